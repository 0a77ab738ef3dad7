// The panels about the chosen bus.
import { chosenBus } from "./address.js";
import { button, fill } from "./dom.js";

export function startBusPanels(panels, onChange) {
  const own = panels.filter(({ section }) => "bus" in section.dataset);

  function show() {
    const bus = chosenBus();
    document.getElementById("network").classList.toggle("has-bus", bus !== null);
    for (const panel of own) {
      panel.section.hidden = bus === null;
      panel.ask({ bus });
      fill(panel.header.querySelector("h2"), `Bus ${bus}: ${panel.section.dataset.title}`);
    }
    for (const panel of panels) if (panel.section.closest("#network") && !own.includes(panel)) panel.draw();
    onChange();
  }

  own.at(-1).header.append(button("×", () => location.assign("#/network"), "Close the bus"));
  window.addEventListener("hashchange", show);
  show();
}
