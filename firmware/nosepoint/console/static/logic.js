// The trip logic as it stands, drawn from each summary so that a timer can be seen to run.
import { element, fill, strong } from "./dom.js";
import { fixed, sentence } from "./format.js";

function conditions({ trip_below_percent, horizon_s }) {
  return {
    deficit: "The long-term margin is below zero by more than its uncertainty",
    "low-margin": `The long-term margin is below ${trip_below_percent} %`,
    imminent: `It is below ${trip_below_percent} %, and ${horizon_s === null ? "falling" : `at its rate gone within ${horizon_s} s`}`,
    backstop: "Two PMUs see a low voltage that is not recovering. No margin vetoes it",
  };
}

function row(name, condition, state, level, ...more) {
  const cells = [strong(name), condition, element("span", { class: "state" }, state)];
  return element("li", { class: level, "aria-label": name }, ...cells.map((cell) => element("div", {}, cell)), element("div", {}, ...more));
}

function elementRow({ name, picked_up, timer_s, delay_s }, site) {
  const run = Math.min(timer_s, delay_s);
  const timer = element("progress", { value: String(run), max: String(delay_s || 1) });
  const state = picked_up ? "Picked up" : "Dropped out";
  return row(sentence(name), conditions(site)[name] ?? "", state, picked_up && "critical", timer, ` ${fixed(run, 1)} of ${delay_s} s`);
}

function supervision({ status, long_term_distrust_reasons: reasons }) {
  const { long_term_margin_percent: margin, sps_blocks, sps_confirmations } = status;
  const check = (name, condition, holds, level, names) =>
    row(name, condition, holds ? "Yes" : "No", !holds && level, names.join(", "));
  return [
    check("Trusted", "The long-term margin is within its stated interval", margin !== null && !reasons.length, "doubt", reasons),
    check("Confirmed", "Measurements bear a low margin out", sps_confirmations.length, "", sps_confirmations),
    check("Not blocked", "No fault, swing or loss of data", !sps_blocks.length, "doubt", sps_blocks),
  ];
}

function stageRow({ name, shed_mw }, index, latched) {
  const hasTripped = latched.includes(index + 1);
  const what = [name, shed_mw && `${fixed(shed_mw, 0)} MW`].filter(Boolean).join(", ");
  return row(`Stage ${index + 1}`, what, hasTripped ? "Tripped" : "Ready", hasTripped && "critical");
}

export function showLogic(summary, stale) {
  const content = document.querySelector("#logic .content");
  if (!content.offsetParent) return;
  if (stale) return fill(content, element("p", { class: "doubt state" }, summary?.status ? "Stale" : "No data yet"));
  const { site, status, elements } = summary;
  const group = (title, rows) => (rows.length ? [element("h3", {}, title), element("ul", {}, ...rows)] : []);
  const rowsOf = (isWanted) => elements.filter(({ name }) => isWanted(name)).map((each) => elementRow(each, site));
  fill(
    content,
    element("p", {}, strong(sentence(status.sps_reason))),
    ...group("A trip needs one of these to run its timer", rowsOf((name) => name !== "backstop")),
    ...group("and all of these to hold,", supervision(summary)),
    ...group("or else this alone", rowsOf((name) => name === "backstop")),
    ...group("Stages", site.stages.map((stage, index) => stageRow(stage, index, status.sps_stages))),
  );
}
