// A panel fetches its figure or table while it can be seen. It is covered whenever it is not the present
// state, and hatched while the margin behind it is not to be trusted.
import { element, fill } from "./dom.js";
import { figureIn } from "./figure.js";
import { distrust, duration } from "./format.js";
import { ask } from "./server.js";
import { tableIn } from "./table.js";

const REST_MS = 1500;
const REST_PER_DRAWING = 6; // a large figure is drawn less often, to leave the page responsive
const LATE_AFTER_S = 15;

export class Panel {
  query = new URLSearchParams();
  #busy = false;
  #dueAt = 0;
  #view = null; // that it shows
  #error = null;

  constructor(section) {
    const { figure, table, title, limit } = section.dataset;
    this.section = section;
    this.path = figure ? `/figures/${figure}` : `/api/${table}`;
    this.overlay = element("div", { class: "overlay" });
    this.header = element("header", {}, element("h2", {}, title), ...section.children);
    this.warning = element("p", { class: "distrust", hidden: "hidden" });
    this.content = element("div", { class: "content" });
    section.classList.add("panel");
    section.setAttribute("aria-label", title);
    section.append(this.header, this.warning, this.content, this.overlay);
    this.draw = (figure ? figureIn : tableIn)(this);
    if (limit) this.query.set("limit", limit);
    for (const select of this.header.querySelectorAll("select")) {
      this.query.set(select.name, select.value);
      select.addEventListener("change", () => this.ask({ [select.name]: select.value }));
    }
  }

  // Shows something else from now on.
  ask(query) {
    this.query = new URLSearchParams(query);
    [this.#dueAt, this.#view, this.#error] = [0, null, null];
  }

  tick(summary, stale) {
    if (document.hidden || !this.section.offsetParent) return;
    if (!this.#busy && performance.now() >= this.#dueAt) this.#refresh();
    const doubt = this.#doubt(summary, stale);
    const text = doubt ?? (this.#view ? "" : "Loading…");
    this.overlay.hidden = !text;
    this.overlay.classList.toggle("doubt", doubt !== null);
    fill(this.overlay, element("span", {}, text));
    const warning = !text && "margin_trusted" in this.#view && (distrust(summary.status) || distrust(this.#view));
    this.section.classList.toggle("untrusted", Boolean(warning));
    this.warning.hidden = !warning;
    fill(this.warning, warning || "");
  }

  #doubt(summary, stale) {
    const { record, input } = this.section.dataset; // the past stays true, and late data is examined here
    const isExempt = record !== undefined || (input !== undefined && stale?.cause === "late");
    if (stale && !isExempt) return summary?.status ? "Stale" : "No data yet";
    if (this.#error) return `Unknown: ${this.#error}`;
    if (record !== undefined || !this.#view) return null;
    if (this.section.closest("[data-model]") && summary.status.reason) return `Unknown: ${summary.status.reason}`;
    const age = summary.status.time - this.#view.time;
    return age > LATE_AFTER_S ? `Stale: ${duration(age)} old` : null;
  }

  async #refresh() {
    const query = this.query;
    let [view, error, drawingMs] = [this.#view, null, 0];
    this.#busy = true;
    try {
      view = await ask(`${this.path}?${query}`);
      if (query === this.query) drawingMs = await this.draw(view);
    } catch ({ message }) {
      error = message;
    }
    this.#busy = false;
    if (query !== this.query) return;
    [this.#view, this.#error] = [view, error];
    this.#dueAt = performance.now() + Math.min(Math.max(REST_MS, REST_PER_DRAWING * drawingMs), 4 * REST_MS);
  }
}
