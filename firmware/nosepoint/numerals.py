"""Numbers as spreadsheets write them, with either decimal mark and with or without grouped thousands."""

import re
from collections.abc import Iterable

_SPACES = " \u00a0\u202f'’"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in (".,", ",.")
}


def plain_number(cell: str, mark: str) -> str | None:
    """The cell as Python spells numbers, if it is one with that decimal mark."""
    cell = cell.strip().lstrip("'").replace("−", "-")
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return re.sub(f"[{',' if mark == '.' else '.'}{_SPACES}]", "", cell).replace(",", ".")


def possible_marks(cell: str) -> list[str]:
    """None for a cell with no mark, and both for the like of `1,234`."""
    return [mark for mark in _NUMBER if plain_number(cell, mark)] if "," in cell or "." in cell else []


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that reads only one way."""
    return next((marks[0] for cell in cells if len(marks := possible_marks(cell)) == 1), None)
