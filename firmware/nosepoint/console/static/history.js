// The History view: a period up to now, two times, or a stretch dragged out on the chart.
import { csvButton } from "./download.js";

const unixTime = (text) => Date.parse(`${text.replace(" ", "T")}${text.length > 10 ? "" : "T00:00"}Z`) / 1000;
const inputText = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 19);

export function startHistory(panel, transfers) {
  const period = panel.header.querySelector("select");
  const inputs = [...panel.header.querySelectorAll("input")];

  function askBetween() {
    const given = inputs.filter((input) => input.value);
    period.selectedIndex = given.length ? -1 : 0;
    const span = Object.fromEntries(given.map((input) => [input.name, unixTime(input.value)]));
    for (const each of [panel, transfers]) each.ask(given.length ? { since: 0, ...span } : { seconds: period.value });
  }

  panel.adjust = (layout) => (layout.xaxis.fixedrange = false);
  panel.onPlot = (plot) =>
    plot.on("plotly_relayout", () => {
      const [since, until] = plot.layout.xaxis.range.map(unixTime);
      [inputs[0].value, inputs[1].value] = [Math.floor(since), Math.ceil(until)].map(inputText);
      askBetween();
    });
  for (const input of inputs) input.addEventListener("change", askBetween);
  period.addEventListener("change", () => {
    for (const input of inputs) input.value = "";
    transfers.ask(panel.query);
  });
  transfers.ask(panel.query);
  panel.header.append(csvButton(panel, "history"));
}
