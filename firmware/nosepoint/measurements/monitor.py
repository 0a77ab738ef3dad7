"""What the raw phasors say by themselves: the time that has passed, the sound PMUs, and any disturbance."""

from dataclasses import dataclass

from nosepoint.arrays import BoolArray
from nosepoint.measurements.disturbance import Disturbance, DisturbanceDetector
from nosepoint.measurements.frame_clock import FrameClock, Tick
from nosepoint.measurements.pmu_health import PmuHealth, PmuProblem
from nosepoint.measurements.readings import Reader, Readings
from nosepoint.measurements.records import Measurements
from nosepoint.measurements.suspects import Suspects
from nosepoint.saved import Stateful
from nosepoint.site.channels import Channels
from nosepoint.site.sps import BlockingSettings
from nosepoint_kernels import Backend

_LEAST_CURRENT_PU = 0.05
_LEAST_CURRENT_WITHOUT_NETWORK_PU = 1e-6  # such a site may be a low-voltage feeder


@dataclass(frozen=True, eq=False)
class Observation:
    usable: Measurements  # without what is known to be false, though its PMU calls it good
    tick: Tick
    readings: Readings
    healthy: BoolArray  # per PMU
    failed_pmus: tuple[tuple[str, str], ...]  # station and problem
    blocking: tuple[PmuProblem, ...]  # the failures that are new, or that leave too few PMUs
    too_few: bool
    disturbance: Disturbance


class Monitor(Stateful):
    def __init__(
        self, settings: BlockingSettings, channels: Channels, has_network: bool, backend: Backend
    ) -> None:
        count = len(channels.stations)
        self._clock = FrameClock(settings)
        least_current_pu = _LEAST_CURRENT_PU if has_network else _LEAST_CURRENT_WITHOUT_NETWORK_PU
        self.reader = Reader(channels, least_current_pu, backend)
        self._suspects = Suspects(settings, count)
        self._health = PmuHealth(settings, channels)
        self._detector = DisturbanceDetector(settings, count)

    def parts(self) -> dict[str, Stateful | None]:
        return {
            "clock": self._clock,
            "readings": self.reader,
            "suspects": self._suspects,
            "health": self._health,
            "disturbance": self._detector,
        }

    def observe(self, measurements: Measurements, last_margin_percent: float | None) -> Observation:
        """The last frame's margin shows whether a PMU that jumped alone took it along."""
        health, tick = self._health, self._clock.tick(measurements.time_s)
        readings = self.reader.read(measurements, tick.interval_s)
        suspect = self._suspects.update(readings, health.healthy, last_margin_percent, tick.interval_s)
        blocking, too_few = health.update(measurements, readings, suspect, tick.interval_s)
        healthy = health.healthy
        disturbance = self._detector.update(readings, healthy, measurements.frequency_hz, tick)
        usable = health.mask(measurements)
        return Observation(usable, tick, readings, healthy, health.failures(), blocking, too_few, disturbance)
