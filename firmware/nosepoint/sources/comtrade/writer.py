"""Writes samples as COMTRADE 2013, in single precision, with the channel marks that `channels` describes."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from nosepoint.arrays import IntArray
from nosepoint.c37118.configuration import digital_bit_names, digital_word_count
from nosepoint.c37118.samples import Sample, Station
from nosepoint.sources.comtrade.configuration import record_type

# The names of the bits, the lowest first.
_STATUS_BITS = (
    "TRG1", "TRG2", "TRG3", "TRG4", "UNLK1", "UNLK2", "SEC1", "SEC2",
    "SEC3", "SEC4", "CFGCH", "PMUTR", "SORT", "SYNC", "PMUERR", "DTVLD",
)  # fmt: skip
_QUALITY_BITS = (
    "TQ_CNT0", "TQ_CNT1", "TQ_CNT2", "TQ_CNT3", "TQ_LSPND", "TQ_LSOCC", "TQ_LSDIR", "TQ_RSV",
    "RESV1", "RESV2", "RESV3", "RESV4", "RESV5", "RESV6", "RESV7", "RESV8",
)  # fmt: skip
_LAST_STAMP = 0xFFFFFFFE
_BUFFER_BYTES = 2**16


def write_comtrade(samples: Iterable[Sample], path: Path, trigger_ns: int | None = None) -> list[Path]:
    """Writes a `.cfg` and a `.dat` for each stream's configuration, and returns the `.cfg` files.

    The first pair is named after `path`, and later ones gain `-2`, `-3` and so on.
    """
    written: list[_Recording] = []
    current: dict[int, _Recording] = {}
    try:
        for sample in samples:
            recording = current.get(sample.layout.stream_id)
            if recording is None or not recording.fits(sample):
                name = path.stem + (f"-{len(written) + 1}" if written else "")
                recording = _Recording(path.with_name(f"{name}.cfg"), sample)
                current[sample.layout.stream_id] = recording
                written.append(recording)
            recording.add(sample)
    finally:
        for recording in written:
            recording.finish(trigger_ns)
    return [recording.path for recording in written]


class _Recording:
    """Time stamps count frames, so that gaps stay gaps and a long recording does not overflow them."""

    def __init__(self, path: Path, first: Sample) -> None:
        self.path = path
        self._layout, self._start_ns = first.layout, first.time_ns
        stations = first.layout.stations
        self._analog_lines = [line for station in stations for line in _analog_lines(station)]
        self._digital_lines = [f"{name},T{bit}," for bit, name in enumerate(_QUALITY_BITS)]
        self._digital_lines += [line for station in stations for line in _digital_lines(station)]
        self._record = np.zeros((), record_type("FLOAT32", len(self._analog_lines), len(self._digital_lines)))
        parts, one = [2 * len(station.phasor_names) for station in stations], [1] * len(stations)
        self._value_order = _by_station(parts, one, one, [len(station.analog_names) for station in stations])
        self._word_order = _by_station([1], one, list(map(digital_word_count, stations)))
        self._count = 0
        self._pending = bytearray()
        path.with_suffix(".dat").write_bytes(b"")

    def _stamp(self, sample: Sample) -> int:
        return round((sample.time_ns - self._start_ns) * self._layout.frames_per_second / 1e9)

    def fits(self, sample: Sample) -> bool:
        same = self._layout is sample.layout or self._layout.holds_the_same_as(sample.layout)
        return same and 0 <= self._stamp(sample) <= _LAST_STAMP

    def add(self, sample: Sample) -> None:
        self._count += 1
        polar = np.column_stack([np.abs(sample.phasors), np.angle(sample.phasors, deg=True)]).ravel()
        values = np.concatenate([polar, sample.frequency_hz, sample.rocof_hz_per_s, sample.analogs])
        words = np.concatenate([[sample.time_quality], sample.status, sample.digital_words])
        self._record["number"], self._record["stamp"] = self._count, self._stamp(sample)
        with np.errstate(over="ignore"):
            self._record["values"] = values[self._value_order]
        self._record["words"] = words[self._word_order]
        self._pending += self._record.tobytes()
        if len(self._pending) > _BUFFER_BYTES:
            self._flush()

    def _flush(self) -> None:
        # Opened only to append, since a site may have more streams than a process may have open files.
        with self.path.with_suffix(".dat").open("ab") as file:
            file.write(self._pending)
        self._pending.clear()

    def finish(self, trigger_ns: int | None) -> None:
        self._flush()
        stations, analogs, digitals = self._layout.stations, self._analog_lines, self._digital_lines
        name = _field(stations[0].name) if len(stations) == 1 else "Nosepoint"
        lines = [
            f"{name},{self._layout.stream_id},2013",
            f"{len(analogs) + len(digitals)},{len(analogs)}A,{len(digitals)}D",
            *(f"{n},{line},1,0,0,-3.4028235E38,3.4028235E38,1,1,P" for n, line in enumerate(analogs, 1)),
            *(f"{n},{line},0" for n, line in enumerate(digitals, 1)),
            f"{stations[0].nominal_hz:g}",
            "0",
            f"0,{self._count}",
            _time(self._start_ns),
            _time(self._start_ns if trigger_ns is None else trigger_ns),
            "FLOAT32",
            repr(1e6 / self._layout.frames_per_second),
            "0,0",
            "0,0",
        ]
        self.path.write_bytes("".join(f"{line}\r\n" for line in lines).encode(errors="replace"))


def _field(text: str) -> str:
    """The format has no quoting, so a comma or a line end in a name would shift every later field."""
    plain = "".join(letter if letter.isprintable() and letter != "," else "_" for letter in text)
    return plain.lstrip("=+-@")  # with which a spreadsheet's formula starts


def _time(time_ns: int) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(microseconds=(time_ns + 500) // 1000):%d/%m/%Y,%H:%M:%S.%f}"


def _channel(station: Station, name: str, phase: str) -> str:
    return f"{_field(f'{station.name}:{name}')},{phase},{_field(station.name)}"


def _analog_lines(station: Station) -> Iterator[str]:
    for name, kind in zip(station.phasor_names, station.phasor_kinds, strict=True):
        yield f"{_channel(station, name, 'Pm')},{'V' if kind == 'voltage' else 'A'}"
        yield f"{_channel(station, name, 'Pa')},deg"
    yield f"{_channel(station, 'Frequency', 'F')},Hz"
    yield f"{_channel(station, 'df/dt', 'dF')},Hz/s"
    for name in station.analog_names:
        yield f"{_channel(station, name, 'An')},NONE"


def _digital_lines(station: Station) -> Iterator[str]:
    for bit, name in enumerate(_STATUS_BITS):
        yield _channel(station, name, f"S{bit:X}")
    for name in digital_bit_names(station):
        yield _channel(station, name, "")


def _by_station(*counts: list[int]) -> IntArray:
    """Values lie kind after kind, and `counts` has how many each station has. The file goes by station."""
    owners = [np.repeat(np.arange(len(count)), count) for count in counts]
    return np.argsort(np.concatenate(owners), kind="stable")
