"""A scenario played frame by frame: the grid, its transients and its PMUs. No clock and no socket."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.c37118.status import DATA_INVALID
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.simulation.events import PmuFailure, bus_numbers
from nosepoint.simulation.failures import Failure, RawReadings
from nosepoint.simulation.grid import SimulatedGrid, lowest_voltage_pu
from nosepoint.simulation.pmus import START_TIME_NS, SimulatedPmus
from nosepoint.simulation.scenario import Scenario
from nosepoint.simulation.transients import Transients
from nosepoint.stability.solver import MarginSolver


@dataclass(frozen=True, eq=False)
class Frame:
    time_s: float  # since the start of the scenario
    snapshot: Snapshot
    delays_s: tuple[float, ...]  # how late each sample leaves, when it is served
    point: OperatingPoint  # what the PMUs were looking at
    disturbed: bool  # a fault, swing or delayed recovery is going on

    @property
    def lowest_voltage_pu(self) -> float:
        return lowest_voltage_pu(self.point)


class Simulation:
    """Iterate for the frames. They end with the scenario, or earlier at `collapsed_at_s`.

    Between two frames, call `grid.obey(trip)` to close the loop and `grid.true_margin()` to judge it. The
    solver may be shared between runs on one network, and must be built with the scenario's `q_limits`.
    """

    def __init__(self, scenario: Scenario, network: Network, solver: MarginSolver) -> None:
        model = scenario.pmus
        self.scenario, self.network = scenario, network
        self.start_ns = START_TIME_NS  # the time stamp of the first frame
        self.frame_count = max(1, round(scenario.duration_s * model.frames_per_second))
        self.collapsed_at_s: float | None = None
        try:
            self.grid = SimulatedGrid(scenario, network, solver)
        except NoSolutionError as error:
            raise NoSolutionError(
                f"{network.name} has collapsed before the scenario starts: {error}"
            ) from None
        self.pmus = SimulatedPmus(
            network,
            bus_numbers(network, model.buses),
            noise=model.noise_percent / 100,
            seed=scenario.seed,
            frames_per_second=model.frames_per_second,
            nominal_hz=model.nominal_hz,
            frequency_hz=model.frequency_hz,
            pmus_per_stream=model.per_stream,
        )
        self._transients = Transients(scenario, network)
        self._failures = [Failure(e, network, self.pmus.channels) for e in scenario.events_of(PmuFailure)]
        self._random = np.random.default_rng([scenario.seed, 1])  # apart from the noise, which stays the same

    def __iter__(self) -> Iterator[Frame]:
        last = self.grid.point
        for index in range(self.frame_count):
            time_s = index / self.pmus.frames_per_second
            try:
                settled = self.grid.advance(time_s)
            except NoSolutionError:
                self.collapsed_at_s = time_s
                return
            point = self._transients.overlay(settled, time_s)
            disturbed = point is not settled
            time_ns = self.pmus.time_ns(index, self.start_ns)
            frequency_hz = self._frequency_hz(last, point, disturbed)
            status, delay_s = np.zeros(len(frequency_hz), np.int64), np.zeros(len(frequency_hz))
            readings = RawReadings(self.pmus.read_pu(point, time_ns), frequency_hz, status, delay_s)
            for failure in self._failures:
                if failure.event.active(time_s):
                    failure.apply(readings, time_s, self._random)
            last = point
            yield Frame(time_s, *self._send(readings, time_ns), point, disturbed)

    def _frequency_hz(self, last: OperatingPoint, point: OperatingPoint, disturbed: bool) -> FloatArray:
        """In a transient, each PMU's frequency follows its own voltage's angle."""
        buses = self.pmus.channels.station_bus
        frequency_hz = np.full(len(buses), float(self.pmus.frequency_hz))
        if disturbed:
            turned_rad = np.angle(point.voltage_pu[buses] * last.voltage_pu[buses].conj())
            frequency_hz += turned_rad / (2 * np.pi) * self.pmus.frames_per_second
        return frequency_hz

    def _send(self, readings: RawReadings, time_ns: int) -> tuple[Snapshot, tuple[float, ...]]:
        """A stream whose PMUs are all lost sends nothing. One that waits for a late PMU is late itself."""
        model = self.scenario.pmus
        packed = self.pmus.pack(readings.phasors_pu, time_ns, readings.frequency_hz, readings.status)
        samples, delays_s = [], []
        for sample, stations in zip(packed, self.pmus.stream_stations, strict=True):
            if (sample.status & DATA_INVALID).all():
                continue
            jitter_s = model.jitter_s * self._random.random() if model.jitter_s else 0
            samples.append(sample)
            delays_s.append(model.delay_s + jitter_s + float(readings.delay_s[stations].max()))
        return Snapshot(time_ns, tuple(samples)), tuple(delays_s)
