"""Turns a table of signals, one to a column, into samples. CSV and COMTRADE files are both such tables."""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from itertools import pairwise
from typing import Literal

import numpy as np

from nosepoint.arrays import FloatArray, IntArray
from nosepoint.c37118.samples import Layout, Sample, Station
from nosepoint.c37118.status import DATA_INVALID, DATA_MODIFIED, PMU_ERROR, SORTED_BY_ARRIVAL, SYNC_LOST
from nosepoint.errors import InputError
from nosepoint.wording import quoted

Kind = Literal["voltage", "current"]

MAX_SIGNALS = 100_000
_FIRST_FILE_STREAM_ID = 2**16  # above every IDCODE, so that a table never takes a real stream's place
_CELLS_PER_BLOCK = 2**17
# Bits 16 to 21. Bit 20 marks a frame that came too late for the real-time stream, and is still good.
_HISTORIAN_FLAGS = (PMU_ERROR, SORTED_BY_ARRIVAL, SYNC_LOST, DATA_INVALID, 0, DATA_MODIFIED)


class Role(Enum):
    MAGNITUDE = auto()
    ANGLE = auto()
    REAL = auto()
    IMAGINARY = auto()
    FREQUENCY = auto()
    ROCOF = auto()
    STATUS = auto()
    DIGITAL = auto()  # a word of 16 bits
    ANALOG = auto()


PARTNERS = {Role.MAGNITUDE: Role.ANGLE, Role.REAL: Role.IMAGINARY}
PHASOR_PARTS = frozenset((*PARTNERS, *PARTNERS.values()))


@dataclass(frozen=True)
class Signal:
    label: str  # as the file names it
    role: Role
    station: str = ""  # empty where the file has only one
    name: str = ""  # of the phasor, which its two parts share
    kind: Kind | None = None
    unit: str = ""  # as the file states it
    scale: float = 1.0  # to volts, amperes, radians or hertz
    bit_names: tuple[str, ...] = ()

    def key(self, role: Role) -> tuple[str, str, Role]:
        return self.station.casefold(), self.name.casefold(), role


def phasor_pairs(signals: Sequence[Signal]) -> list[tuple[int, int]]:
    """The columns of each phasor: magnitude and angle, or real and imaginary."""
    columns = {signal.key(signal.role): column for column, signal in enumerate(signals)}
    return [
        (column, columns[partner])
        for column, signal in enumerate(signals)
        if signal.role in PARTNERS and (partner := signal.key(PARTNERS[signal.role])) in columns
    ]


def paired_columns(signals: Sequence[Signal]) -> set[int]:
    return {column for pair in phasor_pairs(signals) for column in pair}


def with_neighbours_paired(place: str, signals: Sequence[Signal]) -> list[Signal]:
    """An angle whose name matches no magnitude belongs to the unmatched magnitude just before it."""
    paired = paired_columns(signals)
    lone = {column: signal for column, signal in enumerate(signals) if column not in paired}
    settled, guessed = list(signals), []
    for column, (before, here) in enumerate(pairwise(signals), 1):
        in_order = (before.role, here.role) == (Role.MAGNITUDE, Role.ANGLE)
        if in_order and here.kind in (None, before.kind) and column - 1 in lone and column in lone:
            settled[column] = replace(here, station=before.station, name=before.name)
            guessed.append(here)
            del lone[column - 1], lone[column]
    # With one of each left over, the file may put its angles first, or all its magnitudes together.
    if guessed and {Role.MAGNITUDE, Role.ANGLE} <= {signal.role for signal in lone.values()}:
        raise InputError(
            f"{place}: which magnitude does {quoted(guessed[0].label)} belong to?"
            " Name the two parts of each phasor alike, as in VA Magnitude and VA Angle."
        )
    return settled


def rows_per_block(columns: int) -> int:
    """Enough rows to find the frame rate from, and few enough to keep memory small."""
    return min(max(_CELLS_PER_BLOCK // columns, 16), 1024)


@dataclass
class _StationColumns:
    pairs: list[tuple[int, int]] = field(default_factory=list)
    single: dict[Role, int] = field(default_factory=dict)  # frequency, ROCOF and status
    words: list[int] = field(default_factory=list)
    analogs: list[int] = field(default_factory=list)


class SampleBuilder:
    """`head` holds the first rows, from which the nominal frequency is judged when the file gives none."""

    def __init__(
        self,
        source: str,
        signals: Sequence[Signal],
        default_station: str,
        frames_per_second: float,
        head: FloatArray,
        nominal_hz: float | None = None,
    ) -> None:
        groups = _group_by_station(source, signals)
        self._scale = np.array([signal.scale for signal in signals])
        pairs = np.array([pair for group in groups.values() for pair in group.pairs], np.int64).reshape(-1, 2)
        self._first, self._second = pairs.T
        self._polar = np.array([signals[column].role is Role.MAGNITUDE for column in self._first], bool)
        self._analogs = [column for group in groups.values() for column in group.analogs]
        self._words = [column for group in groups.values() for column in group.words]
        # `_scaled` appends two columns for stations that lack a signal: unknown, and a clear status word.
        self._frequency, self._rocof, self._status = (
            [group.single.get(role, absent) for group in groups.values()]
            for role, absent in ((Role.FREQUENCY, -2), (Role.ROCOF, -2), (Role.STATUS, -1))
        )
        nominal_hz = nominal_hz or _nominal_hz(self._scaled(head)[:, self._frequency], frames_per_second)
        stations = tuple(
            _station(source, name or default_station, group, signals, nominal_hz)
            for name, group in groups.items()
        )
        # Files that hold the same stations continue one stream.
        digest = zlib.crc32("\n".join(station.name for station in stations).encode(errors="replace"))
        self.layout = Layout(_FIRST_FILE_STREAM_ID + digest // 4, frames_per_second, stations)

    def _scaled(self, values: FloatArray) -> FloatArray:
        scaled = np.zeros((len(values), len(self._scale) + 2))
        with np.errstate(all="ignore"):
            scaled[:, :-2] = values * self._scale
        scaled[:, -2] = np.nan
        scaled[~(np.abs(scaled) < np.finfo(np.float32).max)] = np.nan
        return scaled

    def samples(
        self, times_ns: Sequence[int], values: FloatArray, time_quality: IntArray | None = None
    ) -> Iterator[Sample]:
        scaled = self._scaled(values)
        first, second = scaled[:, self._first], scaled[:, self._second]
        phasors = np.where(self._polar, first * np.exp(1j * second), first + 1j * second)
        # No magnitude is negative, except a mark for a gap such as -9999, or an integer that has wrapped.
        phasors[np.isnan(phasors) | (self._polar & (first < 0))] = complex(math.nan, math.nan)
        frequency, rocof, analogs = (scaled[:, at] for at in (self._frequency, self._rocof, self._analogs))
        status, words = _status_words(scaled[:, self._status]), _words(scaled[:, self._words], 0)
        # A digital word has no value for "unknown", so its row is marked instead: no breaker reads as open.
        status[np.isnan(scaled[:, self._words]).any(axis=1)] |= DATA_INVALID
        for row, time_ns in enumerate(times_ns):
            yield Sample(
                layout=self.layout,
                time_ns=time_ns,
                phasors=phasors[row],
                frequency_hz=frequency[row],
                rocof_hz_per_s=rocof[row],
                status=status[row],
                analogs=analogs[row],
                digital_words=words[row],
                time_quality=0 if time_quality is None else int(time_quality[row]),
            )


def _status_words(values: FloatArray) -> IntArray:
    """openHistorian keeps flags of its own above STAT, and they speak for protocols that have no STAT."""
    flags = np.where((values >= 2**16) & (values < 2**22), values, 0).astype(np.int64) >> 16
    status = _words(values - flags * 2**16, DATA_INVALID)
    for position, bit in enumerate(_HISTORIAN_FLAGS):
        status |= (flags >> position & 1) * bit
    return status


def _words(values: FloatArray, unknown: int) -> IntArray:
    return np.where((values >= -(2**15)) & (values < 2**16), values, unknown).astype(np.int64) & 0xFFFF


def _group_by_station(source: str, signals: Sequence[Signal]) -> dict[str, _StationColumns]:
    _require_distinct(source, signals)
    groups: dict[str, _StationColumns] = defaultdict(_StationColumns)
    for pair in phasor_pairs(signals):
        groups[signals[pair[0]].station].pairs.append(pair)
    paired, first_station = paired_columns(signals), next(iter(groups), "")
    # A status that names no station speaks for all that have none of their own.
    shared_status = next(
        (at for at, s in enumerate(signals) if s.role is Role.STATUS and not s.station), None
    )
    for column, signal in enumerate(signals):
        if column in paired or column == shared_status:
            continue
        group = groups[signal.station or first_station]
        if signal.role is Role.DIGITAL:
            group.words.append(column)
        elif signal.role in (Role.FREQUENCY, Role.ROCOF, Role.STATUS) and signal.role not in group.single:
            group.single[signal.role] = column
        else:
            group.analogs.append(column)
    if shared_status is not None:
        for group in groups.values():
            group.single.setdefault(Role.STATUS, shared_status)
    return dict(groups)


def _require_distinct(source: str, signals: Sequence[Signal]) -> None:
    seen = set()
    for signal in signals:
        if signal.role in PHASOR_PARTS and signal.key(signal.role) in seen:
            raise InputError(f"{source}: two channels are named {quoted(signal.label)}. Rename one.")
        seen.add(signal.key(signal.role))


def _station(
    source: str, name: str, group: _StationColumns, signals: Sequence[Signal], nominal_hz: float
) -> Station:
    kinds: list[Kind] = []
    for first, _ in group.pairs:
        kind = signals[first].kind
        if kind is None:
            raise InputError(
                f"{source}: is {quoted(signals[first].label)} a voltage or a current?"
                " Give its unit: V, kV, A or kA (in a CSV file, in brackets after the name)."
            )
        kinds.append(kind)
    return Station(
        name=name,
        idcode=0,
        nominal_hz=nominal_hz,
        phasor_names=tuple(signals[first].name for first, _ in group.pairs),
        phasor_kinds=tuple(kinds),
        analog_names=tuple(signals[column].label for column in group.analogs),
        digital_names=tuple(bit for column in group.words for bit in signals[column].bit_names),
    )


def _nominal_hz(frequency_hz: FloatArray, frames_per_second: float) -> float:
    plausible = frequency_hz[(frequency_hz > 45) & (frequency_hz < 65)]
    if len(plausible):
        return 50.0 if np.median(plausible) < 55 else 60.0
    return 50.0 if frames_per_second % 25 == 0 else 60.0
