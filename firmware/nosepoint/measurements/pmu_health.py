"""Which PMUs have a say. A failure blocks for a moment; then the others carry on without that PMU."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.measurements.readings import Readings
from nosepoint.measurements.records import Measurements, PmuState
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.sps import BlockingSettings

_DEAD_PU = 0.2
_LIVE_PU = 0.8
_STEADY_CURRENT = 0.03
_MOST_FUSES_AT_ONCE = 2
_RECURRING_S = 10.0  # a PMU that fails again this soon blocks nothing, or flapping would block for ever


class PmuProblem(IntEnum):
    NONE = 0
    MISSING = 1
    TIME_SYNC = 2
    STALE_DATA = 3
    FUSE_FAILURE = 4
    DEAD_BUS = 5
    SUSPECT_PMU = 6

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


@dataclass
class HealthMemory:
    problem: IntArray
    silent_s: FloatArray
    repeated_s: FloatArray
    ever_changed: BoolArray
    fuse_mended_pu: FloatArray  # the voltage at which a blown fuse counts as replaced; else 0
    since_failure_s: FloatArray
    hold_s: FloatArray


class PmuHealth(Stateful):
    memory: HealthMemory

    def __init__(self, settings: BlockingSettings, channels: Channels) -> None:
        self._settings, self._channels = settings, channels
        count = len(channels.stations)
        self._least_healthy = max(min(2, count), settings.healthy_percent / 100 * count)
        self.memory = HealthMemory(
            problem=np.zeros(count, np.int64),
            silent_s=np.full(count, np.inf),
            repeated_s=np.zeros(count),
            ever_changed=np.zeros(count, bool),
            fuse_mended_pu=np.zeros(count),
            since_failure_s=np.full(count, _RECURRING_S),
            hold_s=np.zeros(count),
        )

    @property
    def healthy(self) -> BoolArray:
        return np.equal(self.memory.problem, PmuProblem.NONE.value)

    def update(
        self, measurements: Measurements, readings: Readings, suspect: BoolArray, interval_s: float
    ) -> tuple[tuple[PmuProblem, ...], bool]:
        """The failures that block, and whether too few PMUs are healthy."""
        memory = self.memory
        stale = self._stale(measurements, readings, interval_s)
        memory.silent_s = np.where(readings.reporting, 0.0, memory.silent_s + interval_s)
        voltageless = readings.voltage_pu < _DEAD_PU
        dead = voltageless & readings.unloaded() if voltageless.any() else voltageless
        problem = np.zeros(len(suspect), np.int64)
        for kind, found in (  # the later overrides the earlier
            (PmuProblem.DEAD_BUS, dead),
            (PmuProblem.SUSPECT_PMU, suspect),
            (PmuProblem.FUSE_FAILURE, self._blown_fuses(readings, voltageless & ~dead)),
            (PmuProblem.STALE_DATA, stale),
            (PmuProblem.MISSING, memory.silent_s > self._settings.gap_s),
            (PmuProblem.TIME_SYNC, measurements.pmu_state == PmuState.UNSYNCHRONISED.value),
        ):
            problem[found] = kind.value
        memory.problem = problem
        return self._blocks(interval_s)

    def failures(self) -> tuple[tuple[str, str], ...]:
        problem, stations = self.memory.problem, self._channels.stations
        return tuple((stations[pmu], PmuProblem(problem[pmu]).label) for pmu in problem.nonzero()[0].tolist())

    def mask(self, measurements: Measurements) -> Measurements:
        """Blanks what is known to be false although its PMU reports it as good."""
        problem, channels = self.memory.problem, self._channels
        if not problem.any():
            return measurements
        per_channel, is_voltage = problem[channels.station], channels.kind == ChannelKind.VOLTAGE.value
        false = (per_channel == PmuProblem.SUSPECT_PMU.value) | (per_channel == PmuProblem.STALE_DATA.value)
        false |= (per_channel == PmuProblem.FUSE_FAILURE.value) & is_voltage
        return replace(measurements, phasor_pu=np.where(false, np.nan, measurements.phasor_pu))

    def _stale(self, measurements: Measurements, readings: Readings, interval_s: float) -> BoolArray:
        memory = self.memory
        fresh = readings.reporting & ~readings.repeated
        memory.ever_changed = memory.ever_changed | (fresh & (memory.silent_s == 0))
        memory.repeated_s = np.where(fresh, 0.0, memory.repeated_s + interval_s * readings.repeated)
        stale = memory.repeated_s >= self._settings.stale_s
        if stale.any():
            # Only a test set holds still, and then from the start and at exactly the nominal frequency.
            stale &= memory.ever_changed | ~np.isin(measurements.frequency_hz, (50.0, 60.0))
        return stale

    def _blown_fuses(self, readings: Readings, live_without_voltage: BoolArray) -> BoolArray:
        """A voltage that falls while the currents beside it do not move, or that starts out absent."""
        memory, sag = self.memory, self._settings.sag_percent / 100
        mended_pu = np.where(readings.voltage_pu >= memory.fuse_mended_pu, 0.0, memory.fuse_mended_pu)
        fallen = readings.sag > sag
        if 0 < np.count_nonzero(fallen) <= _MOST_FUSES_AT_ONCE:
            currents_hold = ~readings.unloaded() & (readings.current_change() < _STEADY_CURRENT)
            # `sag` lingers after a real fall, for longer than the change in the currents does.
            blown = fallen & (readings.jump > sag / 4) & currents_hold & (mended_pu == 0)
            mended_pu[blown] = (1 - sag / 2) * readings.recent_voltage_pu[blown]
        mended_pu[live_without_voltage & np.isnan(readings.recent_voltage_pu)] = _LIVE_PU
        if mended_pu.any():
            # The way back from a wild high reading looks like a fall, but a usual voltage is no blown fuse.
            usual_pu = (1 - sag / 2) * np.maximum(readings.usual_voltage_pu, _LIVE_PU)
            mended_pu[readings.voltage_pu >= usual_pu] = 0
        memory.fuse_mended_pu = mended_pu
        return mended_pu > 0

    def _blocks(self, interval_s: float) -> tuple[tuple[PmuProblem, ...], bool]:
        memory = self.memory
        failed = memory.problem > PmuProblem.MISSING.value
        new = failed & (memory.since_failure_s >= _RECURRING_S)
        memory.since_failure_s = np.where(failed, 0.0, memory.since_failure_s + interval_s)
        memory.hold_s = np.where(new, self._settings.hold_s, memory.hold_s - interval_s)
        too_few = np.count_nonzero(self.healthy) < self._least_healthy
        if not (too_few or failed.any()):
            return (), False
        blocking = failed if too_few else new | (failed & (memory.hold_s > 0))
        return tuple(map(PmuProblem, np.unique(memory.problem[blocking]).tolist())), bool(too_few)
