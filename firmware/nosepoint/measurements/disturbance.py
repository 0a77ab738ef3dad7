"""The one disturbance detector. It reads the raw phasors alone, so it works with no model and no estimate.

    step      two PMUs change at once, by more than noise and than they did a frame ago
    fault     a voltage steps down by `sag_percent`; until `hold_s` after it steps up, or `fault_s` at most
    recovery  the voltage that sagged most is climbing back, as in FIDVR; for `recovery_s` at most
    swing     angles or voltages go one way and come back

A run may begin in the middle of a recovery, so its lowest voltage is watched as if it had just sagged.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.measurements.frame_clock import Tick
from nosepoint.measurements.readings import Readings, smoothing_share
from nosepoint.measurements.swings import Swings
from nosepoint.saved import Stateful
from nosepoint.site.sps import BlockingSettings

_LEAST_STEP = 0.005
_STEP_NOISES, _STIR_NOISES = 6.0, 3.0
_STEP_OVER_LAST = 3.0
_SMEARED_S = 0.07  # for which a PMU's filter draws a step out
_LEAST_SAG = 0.03
_RISE_PU, _RISE_S = 0.002, 1.0
_LASTING_SWINGS = 3.0  # times `swing_s`
_WASHOUT_S = 15.0
_NEVER_S = 1e9


class Condition(str, Enum):
    CALM = "calm"
    STEP = "step"
    FAULT = "fault"
    RECOVERY = "recovery"
    SWING = "swing"


@dataclass(frozen=True)
class Disturbance:
    condition: Condition = Condition.CALM
    stepped: bool = False  # on this frame, whatever the condition
    since_step_s: float = _NEVER_S  # a run starts with one
    after_fault: bool = False  # the last sag was a fault that has cleared, or came before the run began
    rising: bool = False  # that voltage has just stepped back up, or is climbing, whatever the condition
    angles_moving: bool = False  # this may be the first half of a swing
    lasting: bool = False  # swings or steps have gone on so long that they are the grid's normal state
    frequency_dip_hz: float = 0.0  # how far the frequency has lately been below its recent mean

    @property
    def is_quiet(self) -> bool:
        """As calm as it is going to be."""
        return self.lasting or self.condition is Condition.CALM


CALM = Disturbance()


@dataclass
class DisturbanceMemory:
    last_jump: float = 0.0
    smeared_s: float = 0.0
    since_step_s: float = 0.0
    fault_s: float | None = None  # its age
    fault_pu: float = 0.0  # the lowest voltage in it
    since_fault_s: float = 0.0
    hold_s: float = 0.0
    watched_pmu: int | None = None  # the one that sagged most, or after a fault the one that stays lowest
    since_sag_s: float = 0.0
    watched_s: float = 0.0  # since the last step
    leading_pu: float = 0.0  # that voltage, smoothed
    trailing_pu: float = 0.0  # and smoothed again
    moving_s: float = 0.0
    unrest_s: float = 0.0
    rest_s: float = 0.0
    mean_hz: float | None = None
    dip_hz: float = 0.0


class DisturbanceDetector(Stateful):
    memory: DisturbanceMemory

    def __init__(self, settings: BlockingSettings, count: int) -> None:
        self._settings, self._sag = settings, settings.sag_percent / 100
        self._lasting_s = _LASTING_SWINGS * settings.swing_s
        self._swings = Swings(settings, count)
        self.memory = DisturbanceMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {"swings": self._swings}

    def update(
        self, readings: Readings, healthy: BoolArray, frequency_hz: FloatArray, tick: Tick
    ) -> Disturbance:
        memory, interval_s = self.memory, tick.interval_s
        stepped = self._has_stepped(readings, healthy, tick)
        memory.since_step_s = 0.0 if stepped else memory.since_step_s + interval_s
        faulted = self._follow_sag(readings, healthy, stepped, interval_s)
        if tick.stepped:  # a fault may have come and gone unseen
            memory.since_fault_s, memory.fault_s, faulted = 0.0, None, False
        recovering = self._is_recovering(readings, stepped or memory.fault_s is not None, interval_s)
        motion = self._swings.update(readings, healthy, stepped or faulted or tick.stepped, interval_s)
        lasting = self._has_lasted(stepped or faulted or motion.swinging, interval_s)
        memory.moving_s = (memory.moving_s + interval_s) * motion.moving
        present = {
            Condition.FAULT: faulted,
            Condition.SWING: motion.swinging,
            Condition.STEP: stepped,
            Condition.RECOVERY: recovering,
        }
        return Disturbance(
            condition=next((condition for condition, holds in present.items() if holds), Condition.CALM),
            stepped=stepped,
            since_step_s=memory.since_step_s,
            after_fault=memory.since_fault_s < self._settings.recovery_s,
            rising=recovering or memory.hold_s > 0,
            angles_moving=motion.moving and not lasting and memory.moving_s < self._lasting_s,
            lasting=lasting,
            frequency_dip_hz=self._dip_hz(frequency_hz[healthy], interval_s),
        )

    def _has_stepped(self, readings: Readings, healthy: BoolArray, tick: Tick) -> bool:
        memory, jump = self.memory, readings.jump * healthy
        if tick.elapsed_s > tick.interval_s > 0:  # the frames between were lost
            jump = jump * (tick.interval_s / tick.elapsed_s)
        largest, last = float(jump.max()), memory.last_jump
        memory.last_jump, memory.smeared_s = largest, memory.smeared_s - tick.interval_s
        if not (jump > np.maximum(_LEAST_STEP, _STEP_NOISES * readings.noise)).any():
            return False
        if np.count_nonzero(jump > _STIR_NOISES * readings.noise) < min(2, len(jump)):
            return False
        if largest > _STEP_OVER_LAST * last:
            memory.smeared_s = _SMEARED_S
            return True
        return memory.smeared_s > 0 or self._has_cleared(readings)

    def _has_cleared(self, readings: Readings) -> bool:
        """The deeper the sag of an outage, the wider the swings in it, and they clear nothing."""
        memory, pmu = self.memory, self.memory.watched_pmu
        if memory.fault_s is None or pmu is None:
            return False
        depth_pu = max(self._sag, readings.usual_voltage_pu[pmu] - memory.fault_pu)
        return bool(readings.voltage_pu[pmu] > memory.fault_pu + depth_pu / 4)

    def _follow_sag(self, readings: Readings, healthy: BoolArray, stepped: bool, interval_s: float) -> bool:
        """Whether a fault is on."""
        memory = self.memory
        memory.since_sag_s, memory.since_fault_s = (
            memory.since_sag_s + interval_s,
            memory.since_fault_s + interval_s,
        )
        memory.hold_s -= interval_s
        if memory.watched_pmu is None and (known := healthy & np.isfinite(readings.voltage_pu)).any():
            memory.watched_pmu = int(np.where(known, readings.voltage_pu, np.inf).argmin())
        if memory.fault_s is not None and memory.watched_pmu is not None:
            voltage_pu = float(readings.voltage_pu[memory.watched_pmu])
            memory.fault_s, memory.fault_pu = memory.fault_s + interval_s, min(memory.fault_pu, voltage_pu)
            if stepped and self._has_cleared(readings):
                memory.fault_s, memory.since_fault_s, memory.hold_s = None, 0.0, self._settings.hold_s
            elif memory.fault_s > self._settings.fault_s:  # no fault lasts so long: it was an outage
                memory.fault_s = None
        elif (
            stepped
            and memory.hold_s <= 0
            and (sag := readings.sag * healthy).max() > min(_LEAST_SAG, self._sag)
        ):
            memory.watched_pmu, memory.since_sag_s, memory.since_fault_s = int(sag.argmax()), 0.0, _NEVER_S
            if sag.max() > self._sag:
                memory.fault_s, memory.fault_pu = 0.0, float(readings.voltage_pu[memory.watched_pmu])
        has_cleared = stepped and memory.hold_s > 0  # and motors may have stalled away from it
        is_lost = memory.watched_pmu is not None and not healthy[memory.watched_pmu] and healthy.any()
        if has_cleared or (is_lost and memory.fault_s is None):
            fall_pu = np.nan_to_num(readings.usual_voltage_pu - readings.voltage_pu)
            memory.watched_pmu, memory.leading_pu = int(np.where(healthy, fall_pu, -np.inf).argmax()), 0.0
        return memory.fault_s is not None or memory.hold_s > 0

    def _is_recovering(self, readings: Readings, abrupt: bool, interval_s: float) -> bool:
        memory, pmu = self.memory, self.memory.watched_pmu
        if pmu is None or memory.since_sag_s > self._settings.recovery_s:
            return False
        voltage_pu = float(readings.voltage_pu[pmu])
        memory.watched_s = 0.0 if abrupt or not memory.leading_pu else memory.watched_s + interval_s
        if memory.watched_s <= _RISE_S / 4:  # a plain mean at first, so that one noisy frame sets no level
            share = smoothing_share(interval_s, memory.watched_s) if memory.watched_s else 1.0
            memory.trailing_pu = memory.leading_pu = memory.leading_pu + share * (
                voltage_pu - memory.leading_pu
            )
        else:
            memory.leading_pu += smoothing_share(interval_s, _RISE_S / 4) * (voltage_pu - memory.leading_pu)
            memory.trailing_pu += smoothing_share(interval_s, _RISE_S) * (
                memory.leading_pu - memory.trailing_pu
            )
        return memory.leading_pu - memory.trailing_pu > max(_RISE_PU, float(readings.noise[pmu]))

    def _dip_hz(self, frequency_hz: FloatArray, interval_s: float) -> float:
        memory, share = self.memory, smoothing_share(interval_s, _WASHOUT_S)
        if len(known_hz := np.sort(frequency_hz[np.isfinite(frequency_hz)])):
            now_hz = float(known_hz[len(known_hz) // 2])
            memory.mean_hz = (memory.mean_hz or now_hz) * (1 - share) + share * now_hz
            memory.dip_hz = max(memory.mean_hz - now_hz, memory.dip_hz * (1 - share))
        return memory.dip_hz

    def _has_lasted(self, unrest: bool, interval_s: float) -> bool:
        memory, swing_s = self.memory, self._settings.swing_s
        memory.rest_s = 0.0 if unrest else memory.rest_s + interval_s
        memory.unrest_s = memory.unrest_s + interval_s if memory.rest_s < swing_s else 0.0
        return memory.unrest_s > self._lasting_s
