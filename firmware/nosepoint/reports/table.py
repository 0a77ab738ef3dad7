"""A table that can be shown as JSON, HTML or CSV."""

import codecs
import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

Row = dict[str, Any]  # by column key; `severity`, if there, marks the row as "warning" or "critical"

_NOT_TAKEN_AS_TEXT = re.compile(
    r"""\s*(
        [=+\-@＝＋－＠].*                                                # a formula
      | \d+([-/.,:e]\d+){0,2}%? | true | false                          # a number, a date or a truth value
      | (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[- ]?\d+
    )\s*""",
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    decimals: int | None = None  # shown on a page; None for text
    can_be_unknown: bool = True  # otherwise None means that the column does not apply to the row
    meaning: str | None = None  # one line, where the heading does not say it


def csv_columns(keys: str) -> list[Column]:
    """For a table that is only ever CSV, whose headings are its keys."""
    return [Column(key, key) for key in keys.split()]


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    rows: Sequence[Row]
    remark: str | None = None  # what is left out, or why there are no rows
    totals: dict[str, float] = field(default_factory=dict)  # further keys for its JSON

    def csv(self) -> bytes:
        text = io.StringIO()
        writer = CsvWriter(text, self.columns)
        for row in self.rows:
            writer.write(row)
        # Without the mark, Excel takes UTF-8 for the local code page.
        return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


class CsvWriter:
    """The headings are the columns' keys, numbers keep every digit, and an unknown is an empty cell."""

    def __init__(self, file: TextIO | codecs.StreamWriter, columns: Sequence[Column]) -> None:
        self._keys = [column.key for column in columns]
        # Quoted, a semicolon starts no new cell in the locales where it is the separator.
        self._writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        self._writer.writerow(self._keys)

    def write(self, row: Row) -> None:
        self._writer.writerow([_inert(row[key]) for key in self._keys])


def _inert(cell: object) -> object:
    """A spreadsheet runs or converts such text, quoted or not, unless an apostrophe leads."""
    if isinstance(cell, bool):
        return "true" if cell else "false"
    if not isinstance(cell, str):
        return cell
    text = "".join(character if character.isprintable() else " " for character in cell)
    return f"'{text}" if _NOT_TAKEN_AS_TEXT.fullmatch(text) else text


def rows_of(**columns: Sequence[Any]) -> list[Row]:
    """Columns of equal length as rows, with None for a number that is not finite."""
    known = ([_known(cell) for cell in cells] for cells in columns.values())
    return [dict(zip(columns, cells, strict=True)) for cells in zip(*known, strict=True)]


def _known(cell: object) -> object:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell
