"""One line of a RAW file, as fields."""

import math
import re
from dataclasses import dataclass

from nosepoint.errors import InputError
from nosepoint.wording import quoted

# A name may hold a quote, as in 'A' B'. So the one that closes it is the first that a field may follow.
_FIELD_FOLLOWS = r"""(?=\s*(?:[,/]|$)|\s+[-+.\d][\w.+-]*(?:[\s,/]|$)|\s+['"](?!\s*(?:,|$)))"""
_FIELD = re.compile(
    rf"""\s*(?:(['"])(.{{0,200}}?)\1{_FIELD_FOLLOWS}|(['"])(.{{0,200}}?)\3|([^\s,/]+)|(?=,))\s*,?"""
)
_LARGEST = 1e15
_NO_LIMIT = re.compile(r"[-+]?(?:inf(?:inity)?|[1-9]\.?\d*[ed]\+?0*(?:1[5-9]|[2-9]\d|[1-9]\d\d))", re.I)


def split_fields(text: str) -> list[str]:
    """Commas or blanks separate fields, two commas leave one out, and a slash starts a comment."""
    fields, position = [], 0
    while found := _FIELD.match(text, position):
        fields.append((found[2] or found[4] or found[5] or "").strip())
        position = found.end()
    return fields


@dataclass(frozen=True)
class Record:
    """Fields are asked for by position and by the name that the manual gives them. Most have a default."""

    source: str
    line: int
    fields: list[str]

    @property
    def place(self) -> str:
        return f"{self.source}, line {self.line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index] if index < len(self.fields) else "") or default

    def real(self, index: int, name: str, default: float | None = 0.0) -> float:
        text = self.text(index)
        if not text and default is not None:
            return default
        try:
            value = float(text.lower().replace("d", "e"))  # Fortran writes 1.0D-3
        except ValueError:
            value = math.nan
        if not abs(value) < _LARGEST:
            raise self._wrong(index, name, "a number")
        return value if abs(value) > 1 / _LARGEST else 0.0

    def limit(self, index: int, name: str, default: float) -> float:
        """Some writers give the largest float, or Infinity, where there is no limit."""
        if _NO_LIMIT.fullmatch(self.text(index)):
            return -math.inf if self.text(index).startswith("-") else math.inf
        return self.real(index, name, default)

    def positive(self, index: int, name: str, default: float) -> float:
        """For a base or a rating, which writers set to 0 when they mean the default."""
        value = self.real(index, name)
        if value < 0:
            raise self._wrong(index, name, "positive")
        return value or default

    def whole(self, index: int, name: str, default: int | None = 0) -> int:
        value = self.real(index, name, default)
        if value != int(value):
            raise self._wrong(index, name, "a whole number")
        return int(value)

    def code(self, index: int, name: str, allowed: range, default: int = 1) -> int:
        value = self.whole(index, name, default)
        if value not in allowed:
            raise self._wrong(index, name, f"from {allowed[0]} to {allowed[-1]}")
        return value

    def is_on(self, index: int, name: str) -> bool:
        return self.code(index, name, range(2)) == 1

    def _wrong(self, index: int, name: str, expected: str) -> InputError:
        return self.error(
            f"{name} (field {index + 1}) must be {expected}, not {quoted(self.text(index))}. Correct it, or"
            " check the version on line 1, the decimal points, and that each section above ends with a 0."
        )
