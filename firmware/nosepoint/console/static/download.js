// A file is fetched before it is saved. A plain link would put a refusal's JSON in the place of the page.
import { button, element, fill } from "./dom.js";
import { fetched } from "./server.js";

const NOTICE_MS = 10_000;
let noticeTimer;

export async function download(path) {
  const notice = document.getElementById("notice");
  fill(notice);
  try {
    const response = await fetched(path);
    const [, name] = response.headers.get("Content-Disposition").match(/filename="(.*)"/);
    const href = URL.createObjectURL(await response.blob());
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    fill(notice, `Nothing was saved: ${error.message}.`);
    clearTimeout(noticeTimer);
    noticeTimer = setTimeout(() => fill(notice), NOTICE_MS);
  }
}

export const csvButton = (panel, name) =>
  button("CSV", () => download(`/api/${name}.csv?${panel.query}`), `${panel.section.dataset.title} as CSV`);
