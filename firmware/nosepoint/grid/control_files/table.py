"""A CSV table with named columns, as people type it and as spreadsheets save it."""

import csv
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from nosepoint.errors import InputError
from nosepoint.numerals import evident_mark, plain_number
from nosepoint.wording import listed, quoted

MAX_TITLE_LINES = 100
_BLANKS = ("", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none")


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]  # those that are not blank
    decimal_mark: str | None  # None where no number in the file shows it

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def require(self, *columns: str, needed_by: str = "every row") -> None:
        if missing := [column for column in columns if column not in self.cells]:
            raise self.error(f"{needed_by} needs {', '.join(missing)}, which this row lacks.")

    def number(self, column: str, least: float = 0.0, most: float = 1e9) -> float:
        """NaN for a blank."""
        if column not in self.cells:
            return math.nan
        text, mark = self.cells[column].lower(), self.decimal_mark or "."
        if self.decimal_mark is None and re.search("[.,]", text):
            raise self.error(f"the mark in {quoted(text)} may group thousands. Write {column} without that.")
        if (plain := plain_number(text, mark)) is None:
            raise self.error(f"{column} must be a number such as 1{mark}5, not {quoted(text)}.")
        if not least <= (value := float(plain)) <= most:
            raise self.error(f"{column} is {value:g}. It must be from {least:g} to {most:g}.")
        return value

    def whole(self, column: str) -> int:
        value = self.number(column, most=2**53)
        if not value.is_integer():
            raise self.error(f"{column} must be a whole number, not {value:g}.")
        return int(value)


def read_rows(text: str, source: str, known: Collection[str], notes: list[str]) -> list[Row]:
    """Headings match whatever their case, spaces and brackets: `Rating (MVA)` is `rating_mva`."""
    lines = text.split("\n")
    start, delimiter, headings = _find_headings(lines, source, known)
    names = {_key(name): name for name in known}
    columns = [names.get(_key(heading)) for heading in headings]
    if twice := [name for name in known if columns.count(name) > 1]:
        raise InputError(f"{source}, line {start}: two columns are named {twice[0]}. Remove one.")
    if unknown := [heading for heading, name in zip(headings, columns, strict=True) if heading and not name]:
        notes.append(f"Ignored in {source}: the columns {listed(map(quoted, unknown))}.")
    rows = {}
    for line, cells in _records(lines, start, delimiter, source):
        if len(cells) < len(headings) - headings.count("") or any(cells[len(headings) :]):
            raise InputError(
                f"{source}, line {line}: {len(cells)} cells, where line {start} names {len(headings)}"
                " columns. Remove a row that is cut short or is not data, and quote any decimal commas."
            )
        named = {name: cell for name, cell in zip(columns, cells, strict=False) if name}
        if re.search(r"\d", "".join(named.values())):  # and so not units, or the headings again
            rows[line] = {name: cell for name, cell in named.items() if cell.lower() not in _BLANKS}
    if not rows:
        raise InputError(f"{source} has no rows below its column names, on line {start}.")
    mark = evident_mark(cell for cells in rows.values() for cell in cells.values())
    return [Row(f"{source}, line {line}", cells, mark) for line, cells in rows.items()]


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading).lower()


def _find_headings(lines: list[str], source: str, known: Collection[str]) -> tuple[int, str, list[str]]:
    keys = set(map(_key, known))
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for delimiter in ",;\t|":
            headings = [cell.strip(' "') for cell in line.split(delimiter)]
            if len(keys.intersection(map(_key, headings))) >= 2:
                return number, delimiter, next(_records([line], 0, delimiter, source), (0, headings))[1]
    raise InputError(
        f"{source} has no row of column names within {MAX_TITLE_LINES} lines. It needs names such as"
        f" {', '.join(list(known)[:6])}."
    )


def _records(lines: list[str], start: int, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            cells = [" ".join(cell.split()).lstrip("'\ufeff") for cell in row]
            if any(cells) and not cells[0].startswith("# "):
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"{source}, line {start + reader.line_num}: {error}. Is a quote not closed?"
        ) from None
