"""A report: one HTML file that holds its own styles, script and data, and may load nothing else."""

import base64
import hashlib
import json
import time
from collections.abc import Iterable, Mapping
from html import escape
from importlib.metadata import version
from pathlib import Path

from nosepoint.reports.drawing import Figure, plotly_script
from nosepoint.reports.table import Column, Table
from nosepoint.wording import utc_text

_SHOWN_ROWS = 200
_HERE = Path(__file__).parent


class Page:
    """Every string that it is given is text, never markup."""

    def __init__(self, title: str, verdict: str, severity: str | None = None) -> None:
        self._title = title
        self._parts = [_tag("h1", title), _tag("p", verdict, f"verdict {severity or ''}")]

    def facts(self, facts: Mapping[str, str]) -> None:
        pairs = (f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>" for name, value in facts.items())
        self._parts.append(f"<dl>{''.join(pairs)}</dl>")

    def notes(self, heading: str, notes: Iterable[str]) -> None:
        if items := "".join(_tag("li", note) for note in notes):
            self._parts.append(f"{_tag('h2', heading)}<ul>{items}</ul>")

    def figure(self, heading: str, figure: Figure, caption: str) -> None:
        data = json.dumps(figure, allow_nan=False).replace("<", "\\u003c")
        plot = f'<div class="plot" role="img" aria-label="{escape(heading)}"></div>'
        script = f'<script type="application/json">{data}</script>'
        self._parts.append(
            f"<figure>{_tag('h2', heading)}{plot}{script}{_tag('figcaption', caption)}</figure>"
        )

    def table(self, heading: str, table: Table, when_empty: str | None = None) -> None:
        """Of a long one it shows the first rows and the marked ones. Its CSV holds them all."""
        if not table.rows:
            self._parts += [_tag("h2", heading), _tag("p", when_empty, "remark")] if when_empty else []
            return
        shown = [row for place, row in enumerate(table.rows) if place < _SHOWN_ROWS or row.get("severity")]
        columns = [c for c in table.columns if any(row[c.key] != "" for row in shown)]
        head = "".join(_tag("th", column.heading, _alignment(column)) for column in columns)
        body = "\n".join(
            f'<tr class="{row.get("severity") or ""}">{"".join(_cell(c, row[c.key]) for c in columns)}</tr>'
            for row in shown
        )
        name, content = escape(heading.lower().replace(" ", "-")), base64.b64encode(table.csv()).decode()
        link = f'<a download="{name}.csv" href="data:text/csv;base64,{content}">CSV</a>'
        is_cut = len(shown) < len(table.rows)
        cut = f"{len(shown):,} of {len(table.rows):,} rows; the CSV holds all." if is_cut else ""
        self._parts += [
            f"<h2>{escape(heading)} {link}</h2>",
            f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>',
            _tag("p", f"{table.remark or ''} {cut}".strip(), "remark"),
        ]
        if meanings := [f"{column.heading}: {column.meaning}." for column in columns if column.meaning]:
            self._parts.append(f'<ul class="remark">{"".join(_tag("li", text) for text in meanings)}</ul>')

    def html(self) -> str:
        scripts = [path.read_text("utf-8") for path in (plotly_script(), _HERE / "report.js")]
        allowed = " ".join(f"'sha256-{_digest(script)}'" for script in scripts)
        policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; script-src {allowed}"
        made = f"Nosepoint {version('nosepoint')}, {utc_text(time.time())[:16]} UTC"
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
                _tag("title", self._title),
                f"<style>{(_HERE / 'report.css').read_text('utf-8')}</style>\n</head>\n<body>",
                *self._parts,
                _tag("footer", made),
                *(f"<script>{script}</script>" for script in scripts),
                "</body>\n</html>\n",
            ]
        )


def _tag(name: str, text: str, classes: str = "") -> str:
    attribute = f' class="{classes.strip()}"' if classes else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _alignment(column: Column) -> str:
    return "" if column.decimals is None else "number"


def _cell(column: Column, value: object) -> str:
    if value is None:
        text = "unknown" if column.can_be_unknown else "–"
    else:
        text = str(value) if column.decimals is None else format(value, f".{column.decimals}f")
    return _tag("td", text, _alignment(column))


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
