// A table of the JSON interface, with sorting, a filter, pages, and its CSV.
import { busAddress, chosenBus } from "./address.js";
import { button, element, fill } from "./dom.js";
import { csvButton, download } from "./download.js";
import { fixed } from "./format.js";

const PAGE_ROWS = 100;
const collator = new Intl.Collator("en", { numeric: true });

function cellContent(column, value, isBrief) {
  if (value === null) return column.can_be_unknown ? "unknown" : "–";
  if (column.key === "bundle_url") return element("a", { href: value, download: "bundle.zip" }, "Download");
  if (column.key.endsWith("bus")) return element("a", { href: busAddress(value) }, String(value));
  if (column.key === "time_utc" && isBrief) return value.slice(11, 19);
  return column.decimals === null ? value : fixed(value, column.decimals);
}

function rowElement(columns, row, isBrief, chosen) {
  const cells = columns.map((column) => {
    const value = row[column.key];
    const classes = [column.decimals !== null && "number", value === null && column.can_be_unknown && "doubt"];
    const attributes = { class: classes.filter(Boolean).join(" "), "data-key": column.key };
    return element("td", attributes, cellContent(column, value, isBrief));
  });
  return element("tr", { class: row.severity, "aria-current": row.bus === chosen && "true" }, ...cells);
}

// Cell by cell, so that a link keeps its focus while the figures beside it change.
function fillRows(body, rows) {
  const shape = (row) => row.cloneNode().outerHTML + row.children.length;
  if (rows.length !== body.children.length) return body.replaceChildren(...rows);
  rows.forEach((row, index) => {
    const shown = body.children[index];
    if (shape(shown) !== shape(row)) return shown.replaceWith(row);
    [...row.children].forEach((cell, at) => cell.isEqualNode(shown.children[at]) || shown.children[at].replaceWith(cell));
  });
}

// Unknown values come last, whichever way the rest are sorted.
function compare(first, second, sign) {
  if (first === null || second === null) return (first === null) - (second === null);
  return sign * (typeof first === "number" ? first - second : collator.compare(first, second));
}

// Returns the function that shows a table.
export function tableIn(panel) {
  const { section, header, content } = panel;
  const { table: name, title, columns: chosen } = section.dataset;
  const isBrief = "limit" in section.dataset;
  const followsBus = "followsBus" in section.dataset;
  const [head, body, remark, range, meanings] = ["tr", "tbody", "p", "span", "dl"].map((tag) => element(tag));
  const filter = element("input", { type: "search", placeholder: "Filter", "aria-label": `Filter ${title}` });
  const back = button("‹", () => turnTo(page - 1), "Previous page");
  const forward = button("›", () => turnTo(page + 1), "Next page");
  const key = element("details", { hidden: "hidden" }, element("summary", {}, "What the columns mean"), meanings);
  let latest, sorting, followed;
  let columns = [];
  let page = 0;

  function turnTo(number) {
    page = number;
    content.scrollTop = 0;
    if (latest) render();
  }

  function sortBy(key) {
    sorting = { key, sign: sorting?.key === key ? -sorting.sign : 1 };
    turnTo(0);
  }

  function heading({ key, heading, decimals, meaning }) {
    const label = isBrief ? heading : button(heading, () => sortBy(key));
    return element("th", { scope: "col", class: decimals !== null && "number", title: meaning }, label);
  }

  function matchingRows() {
    const sought = filter.value.trim().toLowerCase();
    const searched = columns.filter((column) => column.decimals === null || column.key.endsWith("bus"));
    const rows = latest.rows.filter((row) =>
      searched.some(({ key }) => String(row[key] ?? "").toLowerCase().includes(sought)),
    );
    return sorting ? rows.sort((a, b) => compare(a[sorting.key], b[sorting.key], sorting.sign)) : rows;
  }

  function render() {
    const rows = matchingRows();
    const bus = followsBus ? chosenBus() : null;
    const place = bus === followed ? -1 : rows.findIndex((row) => row.bus === bus);
    if (place >= 0) page = Math.floor(place / PAGE_ROWS);
    followed = bus;
    const pages = Math.ceil(rows.length / PAGE_ROWS);
    page = Math.max(Math.min(page, pages - 1), 0);
    const shown = rows.slice(page * PAGE_ROWS, (page + 1) * PAGE_ROWS);
    fillRows(body, shown.map((row) => rowElement(columns, row, isBrief, bus ?? NaN)));
    if (place >= 0) body.children[place % PAGE_ROWS].scrollIntoView({ block: "nearest" });
    columns.forEach(({ key }, index) => {
      head.children[index].ariaSort = sorting?.key === key ? (sorting.sign > 0 ? "ascending" : "descending") : null;
    });
    fill(remark, latest.remark ?? "");
    fill(range, `${page * PAGE_ROWS + 1}–${page * PAGE_ROWS + shown.length} of ${rows.length}`);
    range.hidden = back.hidden = forward.hidden = pages < 2;
    [back.disabled, forward.disabled] = [page === 0, page === pages - 1];
  }

  content.append(element("table", { "aria-label": title }, element("thead", {}, head), body));
  if (!isBrief) {
    header.append(...("small" in section.dataset ? [] : [filter]), csvButton(panel, name));
    section.append(element("footer", {}, remark, key, range, back, forward));
    content.tabIndex = 0;
    filter.addEventListener("input", () => turnTo(0));
  }

  body.addEventListener("click", (event) => {
    if (!event.target.matches("a[download]")) return;
    event.preventDefault();
    download(event.target.href);
  });

  function isWanted({ key }) {
    if (key === "name" && !latest.rows.some((row) => row.name)) return false; // most cases name no buses
    return chosen ? chosen.split(" ").includes(key) : true;
  }

  return (table = latest) => {
    if (!(latest = table)) return 0;
    const wanted = table.columns.filter(isWanted); // the long-term ones may come and go
    if (table.rows.length && JSON.stringify(wanted) !== JSON.stringify(columns)) {
      columns = wanted;
      head.replaceChildren(...columns.map(heading));
      meanings.replaceChildren();
      for (const { heading, meaning } of columns) {
        if (meaning) meanings.append(element("dt", {}, heading), element("dd", {}, meaning));
      }
      key.hidden = !meanings.children.length;
    }
    render();
    return 0;
  };
}
