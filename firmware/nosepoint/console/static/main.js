import { showBanner } from "./banner.js";
import { startBusPanels } from "./bus.js";
import { chooseOnClick, startLargeDiagram } from "./diagram.js";
import { fill } from "./dom.js";
import { distrust, percent, sentence, utc } from "./format.js";
import { startHistory } from "./history.js";
import { showLogic } from "./logic.js";
import { Panel } from "./panels.js";
import { ask, follow, signIn } from "./server.js";
import { startTabs } from "./tabs.js";
import { showTiles } from "./tiles.js";
import { startWhatIf } from "./what_if.js";

const panels = [...document.querySelectorAll("[data-figure], [data-table]")].map((section) => new Panel(section));
const panelAt = (selector) => panels.find(({ section }) => section.matches(selector));
const signOut = document.getElementById("sign-out");
let latest = [undefined, { cause: "connecting" }];

function showHeader({ site, status }, stale) {
  const name = [site.name, site.network].filter(Boolean).join(" · ");
  const margin = status?.margin_percent == null ? "" : `${percent(status.margin_percent)}${distrust(status) && "?"} `;
  document.title = `${stale ? "Stale" : margin + sentence(status.sps)} · ${name} · Nosepoint`;
  document.body.classList.toggle("no-model", site.network === null);
  document.body.classList.toggle("has-transfers", Object.keys(status?.transfers ?? {}).length > 0);
  signOut.hidden = !site.needs_token;
  fill(document.getElementById("site"), name);
  fill(document.getElementById("clock"), status ? `${utc(status.time)} UTC · ${status.backend}` : "");
}

function showPanels() {
  for (const panel of panels) panel.tick(...latest);
}

signOut.addEventListener("click", () =>
  ask("/logout", { method: "POST" }).then(signIn, () => alert("No connection: you are still signed in.")),
);
startTabs(showPanels);
startBusPanels(panels, showPanels);
panelAt("#overview [data-figure=network]").onPlot = chooseOnClick;
startLargeDiagram(panelAt("#network [data-figure=network]"));
startHistory(panelAt("#history [data-figure=history]"), panelAt("#history [data-figure=headroom]"));
const showWhatIf = startWhatIf();
follow((summary, stale) => {
  latest = [summary, stale];
  if (summary) showHeader(summary, stale);
  showBanner(summary, stale);
  showTiles(summary, stale);
  showLogic(summary, stale);
  showWhatIf(summary, stale);
  showPanels();
});
