"""Numbers as spreadsheets write them, with either decimal mark and with or without grouped thousands."""

import math
import re
from collections.abc import Iterable

from nosepoint.wording import quoted

_GAPS = {"", ".", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "bad", "missing"}
_TRUTH = {"true": 1.0, "false": 0.0}
_GOOD = ("good", "ok")
_SPACES = " \u00a0\u202f\u2009'’"
_MARKED_HEXADECIMAL = re.compile(r"0x([0-9a-f]{1,4})|([0-9a-f]{2}) ([0-9a-f]{2})")
_BARE_WORD = re.compile(r"[0-9a-f]{2,4}")
_SURELY_HEXADECIMAL = re.compile(r"0[0-9a-f]{3}|(?=\d*[a-f])[0-9a-f]{4}")


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    thousands = rf"(?:[{grouping}{_SPACES}]\d{{3}})+"
    lakhs = r"(?:,\d\d)+,\d{3}(?=\.|$)"  # 1,32,790
    whole = rf"[1-9]\d{{0,2}}(?:{thousands}|{lakhs})|\d+|(?=[{mark}]\d)"
    return re.compile(rf"[+-]?(?:{whole})(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _cleaned(cell: str) -> str:
    return cell.strip().lstrip("'").replace("−", "-")


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that reads only one way."""
    return next((marks[0] for cell in cells if len(marks := _possible_marks(cell)) == 1), None)


def assumed_mark(cells: Iterable[str], delimiter: str) -> str:
    """For cells that show no mark. Raises ValueError where it would matter, as in `1,234`."""
    for cell in cells:
        if _possible_marks(cell) and ("," in cell or delimiter == ";"):
            raise ValueError(
                f"the mark in {quoted(cell)} may be a decimal mark or may group thousands."
                " Export without grouping, and with more than three decimals."
            )
    return "."


def _possible_marks(cell: str) -> list[str]:
    has_mark = "," in cell or "." in cell
    return [mark for mark, number in _NUMBER.items() if has_mark and number.fullmatch(_cleaned(cell))]


def plain_number(cell: str, mark: str) -> str | None:
    """The cell as Python spells numbers, if it is one."""
    cell = _cleaned(cell)
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return re.sub(f"[{',' if mark == '.' else '.'}{_SPACES}]", "", cell).replace(",", ".")


def read_number(cell: str, mark: str) -> float | None:
    """NaN for a gap, and None for a cell that is neither a gap nor a number."""
    if (plain := plain_number(cell, mark)) is not None:
        return float(plain)
    word = cell.strip().lower()
    if word in _GAPS or word.startswith("#") or word.lstrip("+-") in ("inf", "infinity", "nan"):
        return math.nan
    return _TRUTH.get(word)


def evident_base(cell: str) -> int | None:
    """16 for `0800` or `A000`; 10 for `1000`, unless its column says otherwise; None where it is all one."""
    word = cell.strip().lower()
    if _SURELY_HEXADECIMAL.fullmatch(word):
        return 16
    return 10 if len(word) > 1 and word.isdecimal() else None


def read_word(cell: str, mark: str, base: int) -> float | None:
    """Sixteen bits. `0x8000` and `80 00` are hexadecimal, and bare digits are in their column's base."""
    word = cell.strip().lower()
    if word in _GOOD:
        return 0.0
    if digits := _MARKED_HEXADECIMAL.fullmatch(word):
        return float(int("".join(digits.groups("")), 16))
    if base == 16 and word not in _GAPS and _BARE_WORD.fullmatch(word):
        return float(int(word, 16))
    return None if word in _TRUTH else read_number(cell, mark)
