import { element, fill, lines, small, strong } from "./dom.js";
import { distrust, megawatts, percent, sentence, utc } from "./format.js";
import { ask } from "./server.js";
import { levelOf } from "./tiles.js";

const LIFE_S = 60;
const MOVED_PERCENT = 0.5;

function question({ outage, mw, mvar, bus }) {
  const number = (input) => (input.value === "" ? null : input.valueAsNumber);
  const hasStep = mw.value !== "" || mvar.value !== "";
  return {
    outage: outage.value.trim() || null,
    load: hasStep ? { mw: number(mw) ?? 0, mvar: number(mvar), bus: number(bus) } : null,
  };
}

function describeStep({ bus, mw, mvar }) {
  const signed = (value, unit) => `${value < 0 ? "" : "+"}${megawatts(value, unit)}`;
  return [strong(`${signed(mw, "MW")} and ${signed(mvar, "Mvar")}`), bus === null ? " over the loads" : ` at bus ${bus}`];
}

function answer({ time, before, after, equipment, load, islanding, load_lost_mw }, warning) {
  const change = `${after.margin_percent < 0 ? "collapse, " : ""}from ${percent(before.margin_percent)}`;
  return [
    element("p", { class: "value" }, percent(after.margin_percent), small(change)),
    ...lines(
      warning && strong(warning),
      equipment && strong(sentence(`${equipment} out`)),
      load && describeStep(load),
      `${megawatts(after.margin_mw)} · critical buses ${after.critical_buses.slice(0, 3).join(", ")}`,
      islanding && `Splits the grid, and cuts off ${megawatts(load_lost_mw)} of load`,
      `On the state of ${utc(time).slice(11)} UTC`,
    ),
  ];
}

function isOutOfDate({ time, before }, status) {
  const moved = Math.abs((status.margin_percent ?? Infinity) - before.margin_percent);
  return Math.abs(status.time - time) > LIFE_S || moved > Math.max(MOVED_PERCENT, status.uncertainty_percent);
}

// Returns the function that is to be told of each summary.
export function startWhatIf() {
  const form = document.querySelector("#what-if form");
  const output = form.querySelector("output");
  let result, expiry; // why the result no longer holds, which is for good
  let turns = 0;

  function show(level, ...children) {
    output.className = `wide ${level}`;
    fill(output, ...children);
  }

  form.addEventListener("input", () => (expiry = "Out of date: the question has changed"));
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const turn = ++turns;
    result = expiry = null;
    show("", "Solving…");
    try {
      const solved = await ask("/api/what-if", { method: "POST", body: JSON.stringify(question(form.elements)) });
      if (turn === turns) result = solved;
    } catch (error) {
      if (turn === turns) show("", strong("No answer. "), sentence(error.message));
    }
  });

  return (summary, stale) => {
    if (!result) return;
    if (stale || isOutOfDate(result, summary.status)) expiry ??= "Out of date: solve it again";
    const warning = expiry || distrust(result) || distrust(summary.status);
    const level = warning ? "doubt" : levelOf(result.after.margin_percent, summary.site);
    show(expiry ? "doubt stale" : level, ...answer(result, warning));
  };
}
