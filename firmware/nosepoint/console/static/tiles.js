// Each tile is a function of the summary that returns { level, value, detail }.
import { fill, lines, small, strong } from "./dom.js";
import { counted, distrust, duration, fixed, megawatts, percent, sentence } from "./format.js";

const SCHEME_LEVELS = { alarm: "warning", timing: "critical", tripped: "critical", blocked: "doubt" };
const MODES = { shadow: "Shadow: no outputs", test: "Test", armed: "Armed" };
const LEVEL_PERCENT = 0.3;
const SOON_S = 600;
const HORIZON_S = 6 * 3600;

const unknown = (why) => ({ level: "doubt", value: ["Unknown"], detail: [sentence(why)] });
const shownPercent = ({ site, status }) => (site.network === null ? status.indicators : status).margin_percent;

export function levelOf(margin, site) {
  if (margin < site.trip_below_percent) return "critical";
  return margin < site.alarm_below_percent ? "warning" : "";
}

function margin(summary) {
  const { site, status } = summary;
  const source = site.network === null ? status.indicators : status;
  if (source.margin_percent === null) return unknown(source.reason ?? "no margin");
  const level = levelOf(source.margin_percent, site) || (summary.margin_alarm ? "warning" : "");
  if (site.network === null) {
    const value = [`≈ ${percent(source.margin_percent)}`, small(megawatts(source.margin_mw))];
    return { level, value, detail: ["An estimate with no model, weakest at ", strong(source.weakest)] };
  }
  const spread = status.uncertainty_percent;
  const size = Math.abs(status.margin_mw / status.margin_percent) || 0;
  const interval = spread === null ? "± unknown" : `± ${fixed(spread, 2)} points, ${megawatts(spread * size)}`;
  let remark = `critical bus ${status.critical_buses[0] ?? "unknown"}`;
  if (status.side === "lower") remark = "past the nose";
  const lacksGeneration = summary.headroom_mw !== null && summary.headroom_mw < status.margin_mw;
  const detail = lines(
    lacksGeneration && [strong("Generation runs out first"), `; collapse is at ${megawatts(status.margin_mw)}`],
    [`${interval} · `, strong(remark)],
  );
  return {
    level: distrust(status) ? "doubt" : level,
    value: [percent(status.margin_percent), small(megawatts(lacksGeneration ? summary.headroom_mw : status.margin_mw))],
    detail: distrust(status) ? [strong(distrust(status))] : detail,
  };
}

function longTerm({ site, status, long_term_distrust_reasons: reasons }) {
  const { long_term_margin_percent: margin, long_term_margin_mw: mw } = status;
  if (margin == null) return unknown(status.reason ?? "no solution");
  const value = [percent(margin), small(megawatts(mw))];
  if (reasons.length) return { level: "doubt", value, detail: [strong(`Not to be trusted: ${reasons.join(", ")}`)] };
  return {
    level: levelOf(margin, site),
    value,
    detail: [margin < 0 ? strong("The load cannot be restored") : "Once the slow controls have acted"],
  };
}

function trend({ trend, status }) {
  if (!trend) return unknown("there is no margin to follow");
  const [change, over] = [fixed(Math.abs(trend.change_percent), 1), duration(trend.over_s)];
  if (trend.direction === "none") {
    if (Math.abs(trend.change_percent) < LEVEL_PERCENT) return { value: ["Level"], detail: [`Over the last ${over}`] };
    return { value: [trend.change_percent < 0 ? "Down" : "Up"], detail: [strong(`${change} points`), ` in the last ${over}`] };
  }
  const rate = Math.abs(trend.percent_per_minute);
  const ahead = { Alarm: trend.to_alarm_s, "Trip threshold": trend.to_trip_s, Collapse: trend.to_collapse_s };
  const coming = Object.entries(ahead).filter(([, seconds]) => seconds !== null && seconds < HORIZON_S);
  return {
    level: status.margin_alarm || coming[0]?.[1] < SOON_S ? "warning" : "",
    value: ["Falling"],
    detail: lines(
      `${fixed(rate, rate < 1 ? 2 : 1)} points a minute`,
      ...coming.slice(0, 2).map(([name, seconds]) => [`${name} in `, strong(duration(seconds))]),
    ),
  };
}

function outage({ site, status, worst_equipment, has_unanswered_outages }) {
  if (!site.contingencies) return { value: ["Off"], detail: ["No outages are swept on this site"] };
  const worst = status.worst_outage;
  if (!worst) return unknown(status.reason ?? "no outage has been solved yet");
  const margin = worst.lower_margin_percent;
  const collapses = margin === null || margin < 0;
  const when = margin === worst.margin_percent ? "" : ", in the long term";
  const partial = worst.outages_solved < worst.outages;
  const verdict = collapses ? "collapse" : status.n1_alarm ? "alarm" : partial ? "so far" : "";
  return {
    level: collapses ? "critical" : status.n1_alarm ? "warning" : "",
    value: margin === null ? ["Collapse"] : [percent(margin), small(verdict)],
    detail: lines(
      strong(sentence(worst_equipment) + (worst.islanding ? ", islanding" : "") + when),
      `${partial ? `${worst.outages_solved} of` : "All"} ${worst.outages} solved · ${duration(worst.age_s)} old`,
      has_unanswered_outages && strong("Some have no answer"),
    ),
  };
}

function scheme({ status, elements }) {
  const running = elements.filter((each) => each.picked_up).map(({ timer_s, delay_s }) => [Math.min(timer_s, delay_s), delay_s]);
  const [timer, delay] = running.sort(([a, aDelay], [b, bDelay]) => aDelay - a - (bDelay - b))[0] ?? [0, 0];
  const extras = { timing: `${fixed(timer, 1)} of ${delay} s`, tripped: `stage ${status.sps_stages.join(", ")}` };
  return {
    level: SCHEME_LEVELS[status.sps],
    value: [sentence(status.sps), small(extras[status.sps] ?? "")],
    detail: lines(
      sentence(status.sps_reason),
      status.block_alarm && strong("Only the backstop protects"),
      status.generation_alarm && strong("The governors cannot cover the demand"),
    ),
  };
}

function data({ status, pmu_count }) {
  const failed = Object.keys(status.failed_pmus).length;
  const troubles = Object.keys(status.alarms).length;
  const changes = status.network_changes;
  const dropped = status.dropped_channels.length;
  const verdict = failed === pmu_count ? "None" : failed || dropped || troubles ? "Degraded" : "Good";
  return {
    level: { None: "doubt", Degraded: "warning" }[verdict],
    value: [verdict],
    detail: lines(
      [strong(`${pmu_count - failed} of ${pmu_count}`), " PMUs in order"],
      dropped && `${counted(dropped, "channel")} dropped`,
      troubles && counted(troubles, "appliance alarm"),
      status.base_case_age_s !== null && `Base case ${duration(status.base_case_age_s)} old`,
      status.model_share >= 0.005 && `${fixed(100 * status.model_share, 0)} % of load modelled`,
      changes.length > 1 ? `${changes.length} changes to the network` : changes.length && sentence(changes[0]),
    ),
  };
}

function showGauge(summary) {
  const { alarm_below_percent: alarm, trip_below_percent: trip } = summary.site;
  const place = (selector, value, text = "") => {
    const node = document.querySelector(`.gauge ${selector}`);
    node.style.setProperty("--at", `${100 * Math.min(Math.max(value / (2.5 * alarm || 10), 0), 1)}%`);
    fill(node, text);
  };
  place("i", (summary.status && shownPercent(summary)) ?? 0);
  place(".trip", trip, `trip ${trip}`);
  place(".alarm", alarm, `alarm ${alarm}`);
}

export function showTiles(summary, stale) {
  const isUntrusted = summary?.status?.margin_percent != null && distrust(summary.status);
  for (const [id, describe] of Object.entries({ margin, "long-term": longTerm, trend, outage, scheme, data })) {
    const tile = document.getElementById(id);
    let { level, value, detail } = summary?.status ? describe(summary) : unknown("no frame yet");
    if (isUntrusted && "derived" in tile.dataset && level !== "doubt" && value[0] !== "Off") {
      [level, detail] = ["doubt", ["From a margin that is not to be trusted"]];
    }
    const isOld = stale && summary?.status;
    tile.className = isOld ? "doubt stale" : (level ?? "");
    fill(tile.querySelector(".value"), ...value);
    fill(tile.querySelector(".detail"), ...(isOld ? ["Stale: the last known value"] : detail));
  }
  if (!summary) return;
  const mode = document.getElementById("mode");
  mode.className = summary.site.mode;
  fill(mode, MODES[summary.site.mode]);
  showGauge(summary);
}
