// What must be known before any number is read: that the page is stale, or the appliance in trouble.
import { fill } from "./dom.js";
import { duration, sentence, utc } from "./format.js";

const DAY_S = 86_400;

function clockProblem({ site, lag_s }) {
  if (site.late_s === null || (-site.late_s < lag_s && lag_s < DAY_S)) return "";
  const side = lag_s > 0 ? "behind" : "ahead of";
  return `The frames are ${duration(Math.abs(lag_s))} ${side} this computer's clock: a recording, or a wrong clock`;
}

function describe(summary, stale) {
  if (stale?.cause === "connecting") return ["doubt", "NO CONNECTION to the appliance"];
  if (stale?.cause === "starting") return ["doubt", "NO DATA: waiting for the first frame"];
  const { status, pmu_count } = summary;
  if (stale?.cause === "late") {
    return ["doubt", `STALE: the frames are ${duration(stale.age)} late, or this computer's clock is ahead.`];
  }
  if (stale) {
    const cause = stale.cause === "stalled" ? "no frames are being decided" : "no connection to the appliance";
    return ["doubt", `STALE: ${cause}. The last was at ${utc(status.time)} UTC.`];
  }
  const troubles = Object.entries(status.alarms).map(([name, message]) => sentence(`${name}: ${message}`));
  const first = troubles.length ? troubles[0] + (troubles[1] ? ` (and ${troubles.length - 1} more)` : "") : "";
  if (Object.keys(status.failed_pmus).length === pmu_count) {
    return ["doubt", `NO DATA: every PMU is stale or has failed. ${first}`];
  }
  const overloaded = Object.keys(status.transfers).filter((name) => status.transfers[name].alarm);
  const text = [overloaded.length && `Transfer alarm: ${overloaded.join(", ")}`, first].filter(Boolean).join(". ") || clockProblem(summary);
  return text ? ["warning", `▲ ${text}`] : ["", ""];
}

export function showBanner(summary, stale) {
  const banner = document.getElementById("banner");
  const [level, text] = describe(summary, stale);
  banner.className = level;
  fill(banner, ...(text ? [text] : []));
}
