// The network's diagram: a click chooses a bus. The large one also pans, zooms and finds.
import { busAddress, chosenBus } from "./address.js";
import { button, element, fill } from "./dom.js";
import { ask } from "./server.js";

const PAN_KEYS = { ArrowLeft: [-0.2, 0], ArrowRight: [0.2, 0], ArrowUp: [0, 0.2], ArrowDown: [0, -0.2] };
const NEIGHBOURHOOD = 3; // in branches
const ALL_LEGIBLE_UP_TO = 120; // buses

export function chooseOnClick(plot) {
  plot.on("plotly_click", ({ points: [point] }) => {
    if (point.data.name === "buses") location.assign(busAddress(point.customdata));
  });
}

export function startLargeDiagram(panel) {
  let plot, centredOn;
  let sight = null; // the ranges that the operator has chosen: { x, y }
  const ranges = () => ({ x: plot.layout.xaxis.range, y: plot.layout.yaxis.range });

  panel.onPlot = (made) => {
    chooseOnClick((plot = made));
    plot.on("plotly_relayout", () => (sight = ranges()));
  };

  panel.adjust = (layout, figure) => {
    layout.xaxis.fixedrange = layout.yaxis.fixedrange = false;
    const buses = figure.data.find((trace) => trace.name === "buses");
    const index = buses.customdata.indexOf(chosenBus());
    if (index >= 0) {
      const [x, y] = [buses.x[index], buses.y[index]];
      const around = (middle) => [middle - NEIGHBOURHOOD, middle + NEIGHBOURHOOD];
      const needsCentring = centredOn !== chosenBus() && (sight || buses.x.length > ALL_LEGIBLE_UP_TO);
      if (needsCentring) sight = { x: around(x), y: around(y) };
      layout.annotations.push({ ...layout.annotations[0], x, y, text: `Bus ${chosenBus()}`, ax: 0, ay: -35 });
    }
    centredOn = chosenBus();
    if (!sight) return;
    [layout.xaxis.range, layout.yaxis.range] = [[...sight.x], [...sight.y]];
    if (buses.x.length > ALL_LEGIBLE_UP_TO / 2) {
      const inSight = buses.x.filter((x, at) => isWithin(x, sight.x) && isWithin(buses.y[at], sight.y));
      buses.mode = inSight.length <= ALL_LEGIBLE_UP_TO / 2 ? "markers+text" : "markers";
    }
  };

  function move(scale, [right, up] = [0, 0]) {
    if (!plot) return;
    const moved = ([low, high], shift) =>
      [-0.5, 0.5].map((side) => (low + high) / 2 + (shift + side * scale) * (high - low));
    sight = { x: moved(ranges().x, right), y: moved(ranges().y, up) };
    panel.draw();
  }

  function showAll() {
    sight = null;
    panel.draw();
  }

  const zoomButtons = [button("+", () => move(0.6), "Zoom in"), button("−", () => move(1 / 0.6), "Zoom out")];
  panel.header.append(finder(), ...zoomButtons, button("All", showAll, "Show all"));
  panel.content.tabIndex = 0;
  panel.content.addEventListener("keydown", (event) => {
    if (!(event.key in PAN_KEYS)) return;
    event.preventDefault();
    move(1, PAN_KEYS[event.key]);
  });
}

const isWithin = (value, [low, high]) => low <= value && value <= high;

// The server is asked, so the answer does not depend on what has been drawn so far.
function finder() {
  const options = element("datalist", { id: "found-buses" });
  const search = element("input", { list: options.id, placeholder: "Find bus", "aria-label": "Find bus" });
  const form = element("form", { autocomplete: "off" }, search, options);

  async function suggest() {
    const text = search.value;
    const { buses } = await ask(`/api/find?${new URLSearchParams({ text })}`);
    if (text === search.value) fill(options, ...buses.map(({ bus, name }) => element("option", { value: `${bus}` }, name)));
    return buses;
  }

  async function find(event) {
    event.preventDefault();
    let problem = "";
    try {
      const buses = await suggest();
      if (buses.length === 1) location.assign(busAddress(buses[0].bus));
      else problem = buses.length ? `Several match: ${buses.slice(0, 6).map(describe).join(", ")}` : "There is no such bus.";
    } catch (error) {
      problem = `Cannot search: ${error.message}.`;
    }
    search.setCustomValidity(problem);
    search.reportValidity();
  }

  search.addEventListener("input", () => {
    search.setCustomValidity("");
    suggest().catch(() => {});
  });
  form.noValidate = true;
  form.addEventListener("submit", find);
  return form;
}

const describe = ({ bus, name }) => `${bus} ${name}`;
