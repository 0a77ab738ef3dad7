"""How outside text, long lists and times appear in a message."""

from collections.abc import Iterable
from datetime import datetime, timezone

_UNITS_S = {"days": 86_400, "h": 3600, "min": 60}


def quoted(text: str, limit: int = 60) -> str:
    """Short, and with its control characters escaped."""
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few, and a count of the rest."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def utc_text(time_s: float) -> str:
    """To the millisecond, as 2026-01-31 14:00:00.033."""
    return datetime.fromtimestamp(round(time_s, 3), timezone.utc).isoformat(" ", "milliseconds")[:-6]


def duration_text(seconds: float) -> str:
    """In the largest unit of which there are two or more, as 90 s, 2.5 min or 31 days."""
    unit, size_s = next((each for each in _UNITS_S.items() if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds / size_s:,.1f}".removesuffix(".0") + f" {unit}"
