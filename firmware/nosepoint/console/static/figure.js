// The server sends whole plotly figures. This draws them. A panel may set `adjust(layout, figure)`, to change
// the layout before each drawing, and `onPlot(plot)`, to listen to the plot once it exists.
import { element } from "./dom.js";

const USUAL_REM_PX = 14;

// Loaded apart from the page, so that the margin is on the screen before 5 MB of script have been read.
const plotly = new Promise((resolve, reject) => {
  const script = element("script", { src: "/static/plotly.js" });
  script.onload = () => resolve(window.Plotly);
  script.onerror = () => reject(new Error("the charts did not load; reload the page"));
  document.head.append(script);
});

// Returns the function that draws a figure, which resolves to the milliseconds that it took.
export function figureIn(panel) {
  const { section, content } = panel;
  const plot = content.appendChild(element("div", { class: "plot" }));
  let latest;
  let isDragged = false;

  async function draw(figure = latest) {
    const Plotly = await plotly;
    if (!(latest = figure) || !content.offsetParent || isDragged) return 0;
    const began = performance.now();
    const layout = structuredClone(figure.layout);
    layout.xaxis.fixedrange = layout.yaxis.fixedrange = true;
    // Drawn at a laptop's size and magnified, so that lines and markers grow with the text.
    const scale = parseFloat(getComputedStyle(content).fontSize) / USUAL_REM_PX;
    Object.assign(layout, { width: content.clientWidth / scale, height: content.clientHeight / scale });
    plot.style.transform = `scale(${scale})`;
    panel.adjust?.(layout, figure);
    const isNew = !plot.on;
    const options = { displayModeBar: false, scrollZoom: !layout.yaxis.fixedrange, doubleClick: false, showTips: false };
    await Plotly.react(plot, figure.data, layout, options);
    if (isNew) panel.onPlot?.(plot);
    return performance.now() - began;
  }

  plot.addEventListener("pointerdown", () => (isDragged = true));
  for (const ending of ["pointerup", "pointercancel"]) window.addEventListener(ending, () => (isDragged = false));
  content.setAttribute("role", "img");
  content.setAttribute("aria-label", section.dataset.title);
  new ResizeObserver(() => draw()).observe(content);
  return draw;
}
