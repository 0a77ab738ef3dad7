"""PMUs on chosen buses: an operating point in, noisy samples out.

The PMU on bus n is the station `BUS n`. Its channels are `V`, `I BRrow` for each branch at the bus, then
`I LOAD` and `I GEN` where the case has them, in primary volts (phase to neutral) and amperes.
"""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.c37118.configuration import group_into_streams
from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Layout, Sample, Station
from nosepoint.errors import InputError
from nosepoint.grid.admittance import branch_currents_pu
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.generate import ASSUMED_BASE_KV

_FIRST_STREAM_ID = 7
START_TIME_NS = 1_767_225_600 * SECOND_NS  # 2026-01-01 00:00 UTC


class SimulatedPmus:
    """`noise` is the rms error of a phasor as a share of its magnitude: 0.001 is 0.1 %."""

    def __init__(
        self,
        network: Network,
        buses: Sequence[int],
        *,
        noise: float = 0.0,
        seed: int = 0,
        frames_per_second: float = 30,
        nominal_hz: float = 60,
        frequency_hz: float | None = None,
        pmus_per_stream: int = 125,
    ) -> None:
        self.channels = channels_on(network, buses)
        self.frames_per_second = frames_per_second
        self.nominal_hz = nominal_hz
        self.frequency_hz = nominal_hz if frequency_hz is None else frequency_hz
        self._noise = noise
        self._random = np.random.default_rng(seed)
        self._base = _channel_bases(network, self.channels)
        self._first_channel = np.searchsorted(self.channels.station, np.arange(len(buses) + 1))
        stations = tuple(map(self._station, range(len(buses))))
        self.stream_stations = _split_into_streams(stations, pmus_per_stream)
        self.layouts = tuple(
            Layout(_FIRST_STREAM_ID + place, frames_per_second, stations[group])
            for place, group in enumerate(self.stream_stations)
        )
        self._last: tuple[OperatingPoint, ComplexArray] | None = None

    def time_ns(self, frame: int, start_ns: int = START_TIME_NS) -> int:
        return start_ns + round(frame * 1e9 / self.frames_per_second)

    def samples(self, point: OperatingPoint, time_ns: int) -> tuple[Sample, ...]:
        """One sample per stream. The point may be on any network with the same rows."""
        return self.pack(self.read_pu(point, time_ns), time_ns)

    def snapshot(self, point: OperatingPoint, time_ns: int) -> Snapshot:
        return Snapshot(time_ns, self.samples(point, time_ns))

    def read_pu(self, point: OperatingPoint, time_ns: int) -> ComplexArray:
        """What each of `channels` reads, with its noise and the rotation of an off-nominal frequency."""
        if self._last is None or self._last[0] is not point:
            self._last = point, true_phasors_pu(point, self.channels)
        turns = (self.frequency_hz - self.nominal_hz) * (time_ns - START_TIME_NS) * 1e-9
        phasors: ComplexArray = self._last[1] * np.exp(2j * np.pi * (turns % 1))
        if self._noise:
            errors = self._random.normal(0, self._noise / np.sqrt(2), 2 * len(phasors))
            phasors *= 1 + errors.view(np.complex128)
        return phasors

    def pack(
        self,
        phasors_pu: ComplexArray,
        time_ns: int,
        frequency_hz: FloatArray | None = None,
        status: IntArray | None = None,
    ) -> tuple[Sample, ...]:
        """Readings, perhaps tampered with, as samples. `frequency_hz` and `status` are per station."""
        count = len(self.channels.stations)
        frequency_hz = np.full(count, float(self.frequency_hz)) if frequency_hz is None else frequency_hz
        status = np.zeros(count, np.int64) if status is None else status
        primary = phasors_pu * self._base
        return tuple(
            Sample(
                layout=layout,
                time_ns=time_ns,
                phasors=primary[self._first_channel[group.start] : self._first_channel[group.stop]],
                frequency_hz=frequency_hz[group],
                rocof_hz_per_s=np.zeros(len(layout.stations)),
                status=status[group],
                analogs=np.zeros(0),
                digital_words=np.zeros(0, np.int64),
            )
            for layout, group in zip(self.layouts, self.stream_stations, strict=True)
        )

    def _station(self, station: int) -> Station:
        names = self.channels.name[self._first_channel[station] : self._first_channel[station + 1]]
        kinds: list[Literal["voltage", "current"]] = [
            "voltage" if name == "V" else "current" for name in names
        ]
        return Station(self.channels.stations[station], 101 + station, self.nominal_hz, names, tuple(kinds))


class SampleEncoder:
    """The samples of several streams as C37.118 frames, back to back."""

    def __init__(self, layouts: Iterable[Layout]) -> None:
        self.streams = {layout: StreamEncoder(layout) for layout in layouts}

    def configuration(self, time_ns: int = START_TIME_NS) -> bytes:
        return b"".join(encoder.configuration(time_ns) for encoder in self.streams.values())

    def data(self, samples: Iterable[Sample]) -> bytes:
        return b"".join(self.streams[sample.layout].data(sample) for sample in samples)


def true_phasors_pu(point: OperatingPoint, channels: Channels) -> ComplexArray:
    """What perfect PMUs would read."""
    voltage = point.voltage_pu[channels.bus]
    power = np.where(
        channels.kind == ChannelKind.LOAD,
        drawn_load_pu(point)[channels.bus],
        point.generation_pu[channels.bus],
    )
    phasors = np.divide(power, voltage, out=np.zeros(len(channels), complex), where=voltage != 0).conj()
    phasors = np.where(channels.kind == ChannelKind.VOLTAGE, voltage, phasors)

    branches, measured = point.network.branches, np.flatnonzero(channels.kind == ChannelKind.BRANCH)
    row = channels.branch[measured]
    at_start, at_end = branch_currents_pu(branches, point.voltage_pu)
    is_at_start = branches.from_bus[row] == channels.bus[measured]
    phasors[measured] = np.where(is_at_start, at_start[row], at_end[row])
    return phasors


def channels_on(network: Network, buses: Sequence[int]) -> Channels:
    if len(set(buses)) != len(buses) or not len(buses):
        raise InputError("Name each bus that has a PMU once, and at least one.")
    positions = [network.bus_position(int(number)) for number in buses]
    branches = network.branches
    rows: list[tuple[str, int, int, int, int]] = []
    for station, bus in enumerate(positions):
        rows.append(("V", station, ChannelKind.VOLTAGE, bus, -1))
        for branch in np.flatnonzero((branches.from_bus == bus) | (branches.to_bus == bus)).tolist():
            rows.append((f"I BR{branch + 1}", station, ChannelKind.BRANCH, bus, branch))
        if network.buses.load_pu[bus] != 0:
            rows.append(("I LOAD", station, ChannelKind.LOAD, bus, -1))
        if bus in network.generators.bus:
            rows.append(("I GEN", station, ChannelKind.GENERATOR, bus, -1))
    names, *columns = zip(*rows, strict=True)
    return Channels(
        tuple(f"BUS {number}" for number in buses),
        np.array(positions, np.int64),
        names,
        *(np.array(column, np.int64) for column in columns),
    )


def _channel_bases(network: Network, channels: Channels) -> FloatArray:
    base_kv = network.buses.base_kv[channels.bus]
    volts = np.where(base_kv > 0, base_kv, ASSUMED_BASE_KV) * 1e3 / np.sqrt(3)
    amperes = network.base_mva * 1e6 / 3 / volts
    return np.asarray(np.where(channels.kind == ChannelKind.VOLTAGE, volts, amperes))


def _split_into_streams(stations: tuple[Station, ...], most_stations: int) -> list[slice]:
    return [
        slice(first + group.start, first + group.stop)
        for first in range(0, len(stations), most_stations)
        for group in group_into_streams(stations[first : first + most_stations])
    ]
