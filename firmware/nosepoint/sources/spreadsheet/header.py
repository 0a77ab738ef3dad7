"""Finds the heading rows of a CSV file, below any title, and says what each column holds."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

from nosepoint.errors import InputError
from nosepoint.sources.openhistorian import is_classic_phasor_tag, tagged_phasor_part, tagged_scalar
from nosepoint.sources.signal_names import DEGREE, is_unit, phasor_part, scalar_signal, split_part
from nosepoint.sources.signals import (
    MAX_SIGNALS,
    PHASOR_PARTS,
    Role,
    Signal,
    paired_columns,
    with_neighbours_paired,
)
from nosepoint.wording import quoted

MAX_TITLE_LINES = 100
_MAX_NAME_CHARACTERS = 500
_DELIMITERS = ",;\t|"
_UNIT_IN_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]$")
_TIME_NAME = re.compile(
    r"(?:utc|gmt|unix|epoch)?(?:t|ts|time|timestamps?|datetime|dateandtime|epoch|utc)(?:utc|gmt)?"
)
_TIME_UNIT_LAST = re.compile(r"[ _](s|ms|us|ns)$", re.I)
_STATION_NAMES = ("termid", "terminal", "terminalname", "station", "stationname", "pmu", "pmuname", "pmuid")
_JSIS_PHASOR = re.compile(r"([VI])[PABCNZ012]([MA])", re.I)
_JSIS_SCALARS = {
    "F": Role.FREQUENCY,
    "DF": Role.ROCOF,
    "R": Role.ROCOF,
    "STAT": Role.STATUS,
    "D": Role.DIGITAL,
}
_POINT_ID = re.compile(r"^\[\d+\] ")  # openHistorian's, before each tag
_DESCRIBED_PHASOR = re.compile(
    r"(?P<name>.*(?:(?P<voltage>voltage)|current)) (?:(?P<magnitude>magnitude)|phase angle)", re.I
)
# Layouts that fix the unit of their angles without stating it.
_PHASORPOINT_ANGLE = re.compile(r"[vi]_.+_a", re.I)
_SEL_OR_ALSETLAB_ANGLE = re.compile(r".+: ?angle|(?:voltage|current)[ _-]?ang", re.I)


@dataclass(frozen=True)
class Header:
    delimiter: str
    line: int  # of the column names, counted from 1
    last_line: int
    rows: list[list[str]]  # as written, to recognise them where files were joined
    width: int  # up to the last column that is read
    full_width: int  # with any that have a blank heading
    time_columns: list[int]  # a date and a time may have a column each
    time_unit: str
    station_column: int | None  # where terminals take turns, a row each
    signal_columns: list[int]
    signals: list[Signal]


def is_blank(row: Sequence[str]) -> bool:
    return not any(cell.strip() for cell in row)


def find_header(lines: Sequence[str], source: str) -> Header:
    for delimiter in _DELIMITERS:
        rows = [(n, row) for n, line in enumerate(lines, 1) if not is_blank(row := _cells(line, delimiter))]
        for start, (number, names) in enumerate(rows):
            place = f"{source}, line {number}"
            if len(names) > MAX_SIGNALS:
                raise InputError(f"{place}: more columns than the limit of {MAX_SIGNALS:,}.")
            below = [row + [""] * (len(names) - len(row)) for _, row in rows[start + 1 : start + 4]]
            height, units, signals = _interpret(place, names, below)
            if paired_columns(signals):
                return _header(place, delimiter, rows[start : start + height], units, signals)
    raise InputError(
        f"{source} is not a recording that Nosepoint reads: pcap, .c37, COMTRADE or CSV. A CSV file"
        f" needs, within {MAX_TITLE_LINES} lines, a row that names a time and each phasor's two parts:"
        " Time, VA Magnitude [V], VA Angle [deg]"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter not in line:
        return []
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [" ".join(cell[:_MAX_NAME_CHARACTERS].replace("\ufeff", "").split()) for cell in row]


def _split_unit(heading: str) -> tuple[str, str]:
    if found := _UNIT_IN_BRACKETS.search(heading):
        return heading[: found.start()].rstrip(), found[1].strip()
    name, _, last = heading.replace("_", " ").rpartition(" ")
    if is_unit(last) and split_part(name)[1] and len(last) > 1:
        return heading[: len(name)], last
    return heading, ""


def _interpret(place: str, names: list[str], below: list[list[str]]) -> tuple[int, list[str], list[Signal]]:
    """How many rows the heading has, and the unit and the signal of each column."""
    labels, units = map(list, zip(*map(_split_unit, names), strict=True))
    if len(below) >= 2 and sum(bool(_JSIS_PHASOR.fullmatch(cell)) for cell in below[0]) >= 2:
        described = len(below) == 3 and not re.match(r"[-+\d]", below[2][0])
        return (
            3 + described,
            below[1],
            with_neighbours_paired(place, _jsis_signals(names, below[0], below[1])),
        )
    has_unit_row = bool(below) and not any(re.match(r"[-+.]?\d", cell) for cell in below[0])
    tags = [_POINT_ID.sub("", label) for label in labels]
    if tags != labels or any(map(is_classic_phasor_tag, tags)):
        is_described = bool(below) and any(
            _TIME_NAME.fullmatch(tag.lower()) and not cell for tag, cell in zip(tags, below[0], strict=False)
        )
        descriptions = below[0] if is_described else [""] * len(names)
        devices = repeat({tag.rpartition(":")[0] for tag in tags})
        return 1 + is_described, units, list(map(_tagged_signal, tags, units, descriptions, devices))
    if has_unit_row:
        units = [unit or cell.strip("[]()-") for unit, cell in zip(units, below[0], strict=False)]
    return 1 + has_unit_row, units, [_signal(label, unit) for label, unit in zip(labels, units, strict=True)]


def _signal(label: str, unit: str) -> Signal:
    stem, role = split_part(label)
    station, _, name = (part.strip() for part in stem.rpartition(":"))
    if role is None:
        scalar = scalar_signal(name, unit, station)
        # `VALPM:Quality` is no station's own signal.
        return scalar if scalar.role is not Role.ANALOG else scalar_signal(label, unit, role=Role.ANALOG)
    signal = phasor_part(label, role, name, unit, station)
    if role is Role.ANGLE and not unit and _PHASORPOINT_ANGLE.fullmatch(label):
        return replace(signal, scale=1.0)
    if role is Role.ANGLE and not unit and _SEL_OR_ALSETLAB_ANGLE.fullmatch(label):
        return replace(signal, scale=DEGREE)
    return signal


def _tagged_signal(tag: str, unit: str, description: str, devices: set[str]) -> Signal:
    """A site may have its own form of tag. The descriptions that openHistorian gives then say what it is."""
    if tagged := tagged_phasor_part(tag, unit, devices):
        return tagged
    if found := _DESCRIBED_PHASOR.fullmatch(description):
        role = Role.MAGNITUDE if found["magnitude"] else Role.ANGLE
        usual_unit = "deg" if role is Role.ANGLE else "V" if found["voltage"] else "A"
        return phasor_part(tag, role, found["name"], unit or usual_unit, tag.partition(":")[0] * (":" in tag))
    if description.lower().endswith("status flags"):
        return Signal(tag, Role.STATUS, tag.partition(":")[0] * (":" in tag))
    return tagged_scalar(tag)


def _jsis_signals(names: list[str], types: list[str], units: list[str]) -> list[Signal]:
    signals: list[Signal] = []
    uses = Counter(names)
    for label, code, unit in zip(names, map(str.upper, types), units, strict=False):
        if not (phasor := _JSIS_PHASOR.fullmatch(code)):
            role = _JSIS_SCALARS.get(code)
            signals.append(scalar_signal(label, unit, role=role))
            continue
        role = Role.MAGNITUDE if phasor[2] == "M" else Role.ANGLE
        stem, named_role = split_part(label)
        if label.upper().endswith(code):
            name = label[:-1]
        elif named_role is role:
            name = stem
        else:
            name = label if uses[label] == 1 else f"{label}.{code[:2]}"
        signal = phasor_part(label, role, name, unit or ("deg" if role is Role.ANGLE else "?"))
        signals.append(replace(signal, kind="voltage" if phasor[1] == "V" else "current"))
    return signals


def _header(
    place: str, delimiter: str, heading: list[tuple[int, list[str]]], units: list[str], signals: list[Signal]
) -> Header:
    names = heading[0][1]
    labels = [_split_unit(name)[0] for name in names]
    keys = [re.sub(r"[\W_]", "", _TIME_UNIT_LAST.sub("", label)).lower() for label in labels]
    times = [column for column, key in enumerate(keys) if _TIME_NAME.fullmatch(key)][:1]
    times = [column for column, key in enumerate(keys) if key in ("date", "day")][:1] + times
    if not times and "" not in names:
        raise InputError(
            f"{place}: no column is named Time or Timestamp. Rename {quoted(names[0])} if it is one."
        )
    times = times or [names.index("")]
    unit_last = _TIME_UNIT_LAST.search(labels[times[-1]])
    # Either column may name the zone.
    time_units = dict.fromkeys(word for column in times for word in units[column].split())
    station = next((keys.index(name) for name in _STATION_NAMES if name in keys), None)
    columns = [column for column, name in enumerate(names) if name and column not in (*times, station)]
    return Header(
        delimiter=delimiter,
        line=heading[0][0],
        last_line=heading[-1][0],
        rows=[row for _, row in heading],
        width=max(*times, *columns, station or 0) + 1,
        full_width=len(names),
        time_columns=times,
        time_unit=unit_last[1] if unit_last else " ".join(time_units),
        station_column=station,
        signal_columns=columns,
        signals=_lone_parts_as_analogs(place, [signals[column] for column in columns]),
    )


def _lone_parts_as_analogs(place: str, signals: list[Signal]) -> list[Signal]:
    """`Real Power` has no imaginary partner, and is an analog value."""
    paired = {signals[column].key(signals[column].role) for column in paired_columns(signals)}
    if not paired:
        raise InputError(f"{place}: a phasor's column has no name. Give it one.")

    def is_lone(signal: Signal) -> bool:
        return signal.role in PHASOR_PARTS and signal.key(signal.role) not in paired

    return [Signal(signal.label, Role.ANALOG) if is_lone(signal) else signal for signal in signals]
