"""The cells of a recording: numbers, gaps, and words of sixteen bits."""

import math
import re

from nosepoint.numerals import plain_number

_GAPS = {"", ".", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "nan", "null", "none", "bad", "missing"}
_TRUTH = {"true": 1.0, "false": 0.0}
_GOOD = ("good", "ok")
_MARKED_HEXADECIMAL = re.compile(r"0x([0-9a-f]{1,4})|([0-9a-f]{2}) ([0-9a-f]{2})")
_BARE_WORD = re.compile(r"[0-9a-f]{2,4}")
_SURELY_HEXADECIMAL = re.compile(r"0[0-9a-f]{3}|(?=\d*[a-f])[0-9a-f]{4}")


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
