"""Times as people export them. A time that could be read in two ways raises ValueError, saying why."""

import os
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from nosepoint.c37118.frames import END_OF_TIME_NS, SECOND_NS
from nosepoint.numerals import plain_number
from nosepoint.wording import quoted

DATE_ORDER_VARIABLE = "NOSEPOINT_DATE_ORDER"

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_DAY_NS = 86400 * SECOND_NS
_FIRST_EPOCH_NS = 946_684_800 * SECOND_NS  # the year 2000
_SPREADSHEET_DAY_ZERO_NS = -25569 * _DAY_NS
_UNITS_NS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), SECOND_NS),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 10**6),
    **dict.fromkeys(("us", "μs", "microseconds"), 10**3),
    **dict.fromkeys(("ns", "nanoseconds"), 1),
}
_ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_TIME = re.compile(
    r"(?P<day>.{6,40}?)[ T_,]+(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,12}))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>(?!:)\S{0,40})",
    re.I,
)
_DESCRIBES_FORMAT = re.compile(r"\bmm|hmm|yy|epoch|unix|^(?:dd?|am/pm|tt|date.*|time.*|since|1970.*)$", re.I)
_OFFSET = re.compile(r"(?:z|utc|gmt)?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?", re.I)


class Clock:
    """Reads one file's time column. `unit` is what its heading says: a unit of time, a zone, or nothing."""

    def __init__(self, head: Sequence[str], unit: str, mark: str, start_ns: int) -> None:
        self._mark = mark
        self._days: dict[str, date] = {}
        asked = os.environ.get(DATE_ORDER_VARIABLE, "").lower()
        if asked and asked not in _ORDERS:
            raise ValueError(f"{DATE_ORDER_VARIABLE} must be dmy, mdy or ymd, not {quoted(asked)}.")
        self._orders = {asked} if asked else set(_ORDERS)
        # A heading may also spell out the format, as in `Time (hh:mm:ss UTC)`.
        words = [word for word in re.split(r"[\s,]+", unit) if not _DESCRIBES_FORMAT.search(word)]
        stated_ns = next((_UNITS_NS[key] for word in words if (key := word.casefold()) in _UNITS_NS), None)
        self._zone = _zone("".join(word for word in words if word.casefold() not in _UNITS_NS))
        numbers = [number for cell in head if (number := self._number(cell)) is not None]
        self._counting = _counting(numbers, stated_ns, start_ns) if numbers else None

    def _number(self, cell: str) -> Decimal | None:
        plain = plain_number(cell, self._mark)
        return Decimal(plain) if plain and len(plain) < 40 and abs(float(plain)) < 1e20 else None

    def time_ns(self, cell: str) -> int:
        if self._counting and (number := self._number(cell)) is not None:
            zero_ns, unit_ns = self._counting
            time_ns = zero_ns + round(number * unit_ns)
            if unit_ns == _DAY_NS and 0 <= time_ns < END_OF_TIME_NS:  # a spreadsheet shows the wall clock
                time_ns -= _offset_ns(_EPOCH + timedelta(seconds=time_ns // SECOND_NS), self._zone, cell)
        else:
            time_ns = self._calendar_ns(" ".join(cell.split()).lstrip("'"))
        if not 0 <= time_ns < END_OF_TIME_NS:
            raise ValueError(f"the time {quoted(cell)} is not between 1970 and 2106.")
        return time_ns

    def _calendar_ns(self, text: str) -> int:
        found = _DATE_AND_TIME.fullmatch(text)
        if not found:
            raise ValueError(
                f"{quoted(text)} is not a date with a time. Write times as 2024-03-01 14:05:09.033, or in"
                " Unix seconds. If a spreadsheet shortened them, export the recording again."
            )
        hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"] or 0)
        if hour > (12 if found["half"] else 23) or minute > 59 or second > 60:
            raise ValueError(f"{quoted(text)} is not a time of day.")
        if found["half"]:
            hour = hour % 12 + (12 if found["half"].lower() == "p" else 0)
        day, zone = self._day(found["day"]), _zone(found["zone"]) if found["zone"] else self._zone
        wall = datetime(day.year, day.month, day.day, hour, minute, tzinfo=timezone.utc)
        seconds = (wall - _EPOCH) // timedelta(seconds=1) + second
        fraction_ns = int((found["fraction"] or "").ljust(9, "0")[:9])
        return seconds * SECOND_NS + fraction_ns - _offset_ns(wall, zone, text)

    def _day(self, text: str) -> date:
        if text not in self._days:
            self._days = {text: self._read_day(text)}
        return self._days[text]

    def _read_day(self, text: str) -> date:
        numbers = re.findall(r"\d+", text)
        words = [word[:3] for word in re.findall("[a-z]+", text.lower())]
        months = [_MONTHS.index(word) + 1 for word in words if word in _MONTHS]
        if len(months) == 1 and len(numbers) == 2:
            numbers.insert(1, str(months[0]))
            orders = {"ymd" if len(numbers[0]) == 4 else "dmy"}
        elif numbers and len(numbers[0]) == 4:
            orders = {"ymd"}
        else:
            orders = {"dmy"} if "." in text and len(self._orders) > 1 else self._orders
        readings = {order: day for order in orders if (day := _date(order, numbers))}
        if not readings:
            raise ValueError(
                f"{quoted(text)} is not a date, or not in the order of the others. Write it as 2024-03-01."
            )
        if len(days := sorted(set(readings.values()))) > 1:
            raise ValueError(
                f"the date {quoted(text)} may be {' or '.join(map(str, days))}. Write dates year first,"
                f" or set {DATE_ORDER_VARIABLE} to {' or '.join(sorted(readings))}."
            )
        if orders is self._orders:
            self._orders = set(readings)
        return days[0]


def _offset_ns(wall: datetime, zone: tzinfo, text: str) -> int:
    """How far the zone is ahead of UTC when its clocks show this."""
    offset = wall.replace(tzinfo=zone).utcoffset() or timedelta()
    if offset != wall.replace(tzinfo=zone, fold=1).utcoffset():
        raise ValueError(f"{quoted(text)} falls in the hour when the clocks change. Export the times in UTC.")
    return offset // timedelta(seconds=1) * SECOND_NS


def _date(order: str, numbers: list[str]) -> date | None:
    parts = dict(zip(order, numbers, strict=False))
    if len(numbers) != 3 or len(parts["y"]) not in (2, 4) or len(parts["m"] + parts["d"]) > 4:
        return None
    year = int(parts["y"]) + (2000 if len(parts["y"]) == 2 else 0)
    try:
        return date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _zone(text: str) -> tzinfo:
    if offset := _OFFSET.fullmatch(text):
        shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    # Abbreviations are refused: CST alone is three different zones.
    if "/" in text and (name := next((n for n in _zone_names() if n.lower() == text.lower()), None)):
        return ZoneInfo(name)
    raise ValueError(
        f"the time zone {quoted(text)} is unclear. Give UTC, an offset such as -05:00, or Europe/Oslo."
    )


_zone_names = cache(available_timezones)


def _counting(numbers: Sequence[Decimal], stated_ns: int | None, start_ns: int) -> tuple[int, int]:
    """The zero and the unit of a column of numbers. Since the year 2000, size alone tells the unit."""
    first = numbers[0]
    for unit_ns in [stated_ns] if stated_ns else [SECOND_NS, 10**6, 10**3, 1]:
        if _FIRST_EPOCH_NS <= first * unit_ns < END_OF_TIME_NS:
            return 0, unit_ns
    mean_step = (numbers[-1] - first) / max(len(numbers) - 1, 1)
    if not stated_ns and 36526 < first < 75000 and 0 < mean_step < Decimal("0.0005"):
        return _SPREADSHEET_DAY_ZERO_NS, _DAY_NS
    all_whole = len(numbers) > 1 and all(number == number.to_integral_value() for number in numbers)
    if not stated_ns and (first > 10**6 or all_whole):
        raise ValueError(
            f"the time {first} is not Unix time, and its unit is unclear. If it counts from the start of the"
            " recording, head the column 'Time [s]' or 'Time [ms]'."
        )
    return start_ns, stated_ns or SECOND_NS
