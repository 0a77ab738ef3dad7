// The address holds the view, so a wall display can be pointed at any. The number keys choose one too.
import { chosenView } from "./address.js";
import { button } from "./dom.js";

export function startTabs(onChange) {
  const nav = document.querySelector("nav");
  const views = [...document.querySelectorAll("[data-tab]")];
  const tabs = views.map((view) => {
    const tab = button(view.dataset.tab, () => location.replace(`#/${view.id}`));
    tab.setAttribute("role", "tab");
    tab.setAttribute("aria-controls", view.id);
    tab.toggleAttribute("data-model", "model" in view.dataset);
    view.setAttribute("role", "tabpanel");
    view.setAttribute("aria-label", view.dataset.tab);
    return tab;
  });

  function show() {
    const chosen = Math.max(views.findIndex((view) => view.id === chosenView()), 0);
    views.forEach((view, index) => {
      view.hidden = index !== chosen;
      tabs[index].setAttribute("aria-selected", index === chosen);
      tabs[index].tabIndex = index === chosen ? 0 : -1;
    });
    onChange();
  }

  function onKey(event) {
    if (event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey) return;
    const shown = tabs.filter((tab) => tab.offsetParent);
    const step = nav.contains(event.target) && { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const tab = step ? shown.at((shown.indexOf(event.target) + step) % shown.length) : shown[event.key - 1];
    tab?.focus();
    tab?.click();
  }

  nav.append(...tabs);
  window.addEventListener("hashchange", show);
  document.addEventListener("keydown", onKey);
  show();
}
