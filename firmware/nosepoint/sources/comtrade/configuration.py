"""The `.cfg` file of the 1991, 1999 and 2013 editions."""

import math
import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.errors import InputError
from nosepoint.sources.signals import MAX_SIGNALS
from nosepoint.wording import quoted

BINARY_VALUES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}

_UNKNOWN_COUNT = 9_999_999_999  # left by a writer that streams, as openHistorian does
_TIME = re.compile(r"([01]?\d|2[0-3]):([0-5]?\d):([0-5]?\d|60)(?:\.(\d{0,12}))?")
_UTC_OFFSET = re.compile(r"([+-]?)(\d{1,2})(?:[ht](\d\d)?)?", re.I)


@dataclass(frozen=True)
class Channel:
    name: str
    phase: str
    circuit: str


@dataclass(frozen=True)
class AnalogChannel(Channel):
    line: int
    unit: str
    multiplier: float
    offset: float
    to_primary: float


@dataclass(frozen=True)
class CfgFile:
    station: str
    edition: int
    analogs: tuple[AnalogChannel, ...]
    digitals: tuple[Channel, ...]
    nominal_hz: float | None
    frames_per_second: float | None  # None where only the time stamps tell the time
    sample_count: int
    start_ns: int
    stamp_ns: float  # what one count of a time stamp stands for
    data_format: str
    time_quality: int  # of the recorder's clock, coded as in FRACSEC


def record_type(data_format: str, analogs: int, digitals: int) -> np.dtype[np.void]:
    """One sample of a binary `.dat` file."""
    values = ("values", BINARY_VALUES[data_format], (analogs,))
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), values, ("words", "<u2", (-(-digitals // 16),))])


class _Lines:
    def __init__(self, text: str, source: str) -> None:
        numbered = enumerate(text.replace("\x1a", "").split("\n"), 1)
        self._lines = ((number, line) for number, line in numbered if line.strip())
        self._source = source
        self.number = 0

    def error(self, problem: str) -> InputError:
        return InputError(f"{self._source}, line {self.number}: {problem}")

    def optional(self) -> list[str]:
        self.number, line = next(self._lines, (self.number, None))
        return [] if line is None else [field.strip() for field in line.split(",")]

    def take(self, what: str, least: int = 1, most: int = 1) -> list[str]:
        """The fields of the next line, padded to `most`."""
        fields = self.optional()
        if not fields:
            raise self.error(f"the file ends before {what}. Is it a whole COMTRADE configuration?")
        if len(fields) < least or any(fields[most:]):
            raise self.error(
                f"expected {what}, and found {quoted(','.join(fields))}."
                " Check the commas here, and the channel counts on line 2."
            )
        return (fields + [""] * most)[:most]

    def real(self, text: str, what: str, default: float | None = None) -> float:
        try:
            value = float(text) if text or default is None else default
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.error(f"{what} must be a number, not {quoted(text)}.")
        return value


def parse_configuration(text: str, source: str) -> CfgFile:
    lines = _Lines(text, source)
    station, _, year = lines.take("the station, the recorder and the edition", 2, 3)
    edition = int(lines.real(year, "the edition", 1991))
    analog_count, digital_count = _channel_counts(lines)
    analogs = tuple(_analog(lines) for _ in range(analog_count))
    digitals = tuple(_digital(lines) for _ in range(digital_count))
    nominal_hz = lines.real(lines.take("the line frequency")[0], "the line frequency", 0)
    frames_per_second, sample_count = _rates(lines)
    start_ns, in_nanoseconds = _start(lines, edition)
    lines.take("the trigger time", 2, 2)
    data_format = lines.take("the data format")[0].upper()
    if data_format != "ASCII" and data_format not in BINARY_VALUES:
        raise lines.error(
            f"the data format must be ASCII, BINARY, BINARY32 or FLOAT32, not {quoted(data_format)}."
        )
    stamp_multiplier = lines.real(",".join(lines.optional()).rstrip(","), "the time multiplier", 1) or 1
    return CfgFile(
        station=station,
        edition=edition,
        analogs=analogs,
        digitals=digitals,
        nominal_hz=nominal_hz if nominal_hz > 0 else None,
        frames_per_second=frames_per_second,
        sample_count=sample_count,
        start_ns=start_ns - _utc_offset_s(lines) * SECOND_NS,
        stamp_ns=stamp_multiplier * (1 if in_nanoseconds else 1000),
        data_format=data_format,
        time_quality=_time_quality(lines),
    )


def _channel_counts(lines: _Lines) -> tuple[int, int]:
    what = "channel counts such as 12,8A,4D"
    counts = re.fullmatch(r"(\d{1,9}),(\d{1,9}) *A,(\d{1,9}) *D", ",".join(lines.take(what, 3, 3)).upper())
    if not counts or int(counts[1]) != int(counts[2]) + int(counts[3]):
        raise lines.error(f"expected {what}, the first being the sum of the others.")
    if int(counts[2]) + int(counts[3]) // 16 > MAX_SIGNALS:
        raise lines.error(f"more channels than the limit of {MAX_SIGNALS:,}. Export fewer at a time.")
    return int(counts[2]), int(counts[3])


def _analog(lines: _Lines) -> AnalogChannel:
    fields = lines.take("an analog channel", 7, 13)
    _, name, phase, circuit, unit, multiplier, offset, *_, primary, secondary, side = fields
    if side.upper() not in ("", "P", "S"):
        raise lines.error(f"the last field must be P (primary) or S (secondary), not {quoted(side)}.")
    to_primary = 1.0
    if side.upper() == "S":
        ratio = lines.real(primary, "the primary rating"), lines.real(secondary, "the secondary rating")
        if min(ratio) <= 0:
            raise lines.error("secondary values need positive primary and secondary ratings.")
        to_primary = ratio[0] / ratio[1]
    scale = lines.real(multiplier, "the multiplier"), lines.real(offset, "the offset", 0)
    return AnalogChannel(name, phase, circuit, lines.number, unit, *scale, to_primary)


def _digital(lines: _Lines) -> Channel:
    _, name, phase, circuit, normal = lines.take("a digital channel", 2, 5)
    return Channel(name, phase if normal or circuit else "", circuit)


def _rates(lines: _Lines) -> tuple[float | None, int]:
    count = int(lines.real(lines.take("the number of sample rates")[0], "the number of sample rates", 0))
    rates = set()
    for _ in range(max(count, 1)):
        rate, last = lines.take("a sample rate and the last sample's number", 2, 2)
        rates.add(lines.real(rate, "the sample rate", 0))
    fixed = count > 0 and len(rates) == 1 and min(rates) > 0
    sample_count = int(lines.real(last, "the last sample's number", 0))
    return min(rates) if fixed else None, 0 if sample_count == _UNKNOWN_COUNT else sample_count


def _start(lines: _Lines, edition: int) -> tuple[int, bool]:
    """Nanoseconds since 1970 on the recorder's clock, and whether the file counts in nanoseconds."""
    day_text, time_text = lines.take("the first sample's date and time", 2, 2)
    spelling = "dd/mm/yyyy" if edition > 1991 else "mm/dd/yy"
    wrong = lines.error(f"the first sample's time must be {spelling},hh:mm:ss.ssssss in this edition.")
    date_format = ("%d/%m/" if edition > 1991 else "%m/%d/") + ("%y" if day_text[-3:-2] == "/" else "%Y")
    if not (clock := _TIME.fullmatch(time_text)):
        raise wrong
    try:
        days = (datetime.strptime(day_text, date_format) - datetime(1970, 1, 1)).days
    except ValueError:
        raise wrong from None
    seconds = days * 86400 + int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3])
    fraction = clock[4] or ""
    return seconds * SECOND_NS + int(fraction.ljust(9, "0")[:9]), len(fraction) > 6


def _utc_offset_s(lines: _Lines) -> int:
    code = (lines.optional() or [""])[0]
    if code.upper() in ("", "X", "Z", "UT", "UTC"):
        return 0
    offset = _UTC_OFFSET.fullmatch(code)
    if not offset:
        raise lines.error(
            f"the time code must be an offset from UTC such as 0, -4 or +5h30, not {quoted(code)}."
        )
    return (int(offset[2]) * 3600 + int(offset[3] or 0) * 60) * (-1 if offset[1] == "-" else 1)


def _time_quality(lines: _Lines) -> int:
    code = (lines.optional() or [""])[0] or "0"
    if not re.fullmatch("0*[0-9A-Fa-f]|1[0-5]", code):
        raise lines.error(f"the time quality must be one hexadecimal digit, not {quoted(code)}.")
    return int(code, 10 if code.isdecimal() else 16)
