"""Faults, and the slow recovery that stalled motors cause after one.

A sag starts with a sudden fall. Its depth is the largest fall at any healthy PMU from the voltage before.
After a fault the voltage comes back, at once or slowly. In a collapse it sinks further.
"""

from dataclasses import dataclass, field

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.protection.decision import Block
from nosepoint.protection.estimate import Estimate
from nosepoint.protection.readings import Readings, known_or_zero, smoothing_share
from nosepoint.site.sps import BlockingSettings

_ONSET = 0.03
_OVER = 0.02
_DEEP = 0.3  # a fault however long it lasts, unless the estimator finds an outage
_DEEPEST_OUTAGE = 0.5
_RISE = 0.002  # within _RISING_S, for a voltage to count as recovering
_RISING_S = 0.75
_SINKING = 0.01
_SMOOTHING_S = 0.2
_NOSE_PERCENT = 2.0


@dataclass
class SagMemory:
    before_pu: FloatArray | None = None  # None while there is no sag
    age_s: float = 0.0
    faulted: bool = False
    cleared: bool = False  # the sag was a fault, and the voltage has come part of the way back
    depth: float = 0.0  # smoothed
    trough: float = 0.0  # the greatest depth since the voltage last rose
    plateau: float = 0.0  # the depth at which it stopped rising
    rising_s: float = 0.0
    hold_s: float = 0.0
    falling: bool = False  # on the last frame, by as much as a fault
    sliding: bool = False  # on the last frame, by as much as starts a sag
    outages: list[str] = field(default_factory=list)  # when the grid was last free of a fault
    switched: bool = False  # an outage has been found since the fault began


class Sags:
    def __init__(self, settings: BlockingSettings) -> None:
        self._settings, self._sag = settings, settings.sag_percent / 100
        self.memory = SagMemory()

    def update(
        self, readings: Readings, healthy: BoolArray, estimate: Estimate, interval_s: float
    ) -> Block | None:
        memory, outages = self.memory, estimate.outages
        memory.hold_s = max(0.0, memory.hold_s - interval_s)
        self._look_for_onset(readings, float(readings.sag.max(where=healthy, initial=0.0)), estimate)
        switched = outages is not None and outages != memory.outages
        memory.switched |= switched
        explained = memory.switched and not estimate.motors_may_have_stalled
        block = None
        if memory.before_pu is not None:
            fall = known_or_zero(1 - readings.voltage_pu / np.maximum(memory.before_pu, _OVER))
            depth = float(fall.max(where=healthy, initial=0.0)) if healthy.any() else memory.depth
            self._follow(depth, switched, explained, interval_s)
            block = self._judge(depth, explained)
        if outages is not None and not memory.faulted:
            memory.outages = outages
        return Block.FAULT if self.just_cleared and not explained else block

    @property
    def just_cleared(self) -> bool:
        return self.memory.hold_s > 0

    @property
    def is_calm(self) -> bool:
        return self.memory.before_pu is None and not self.just_cleared

    def _look_for_onset(self, readings: Readings, sudden: float, estimate: Estimate) -> None:
        memory = self.memory
        if memory.before_pu is None and sudden > min(_ONSET, self._sag):
            memory.before_pu = readings.recent_voltage_pu
            memory.age_s = memory.rising_s = memory.plateau = 0.0
            memory.depth = memory.trough = sudden
        # Voltages that have been sliding plunge as the margin runs out, and that is no fault.
        at_the_nose = estimate.margin_percent is not None and abs(estimate.margin_percent) < _NOSE_PERCENT
        plunging = at_the_nose and memory.sliding and memory.age_s >= _SMOOTHING_S
        was_falling, memory.falling = memory.falling, sudden > self._sag and not plunging
        memory.sliding = sudden > _ONSET
        if memory.falling and not (was_falling or memory.faulted):
            if not memory.cleared and memory.age_s > _SMOOTHING_S:
                memory.before_pu = readings.recent_voltage_pu  # an earlier, small step is no part of it
                memory.depth = memory.trough = sudden
            memory.faulted, memory.switched, memory.age_s = True, False, 0.0

    def _follow(self, depth: float, switched: bool, explained: bool, interval_s: float) -> None:
        memory, settings = self.memory, self._settings
        memory.age_s += interval_s
        if memory.faulted and depth < memory.trough - self._sag / 2:
            memory.faulted, memory.cleared, memory.hold_s = False, True, settings.hold_s
        elif (switched and depth < _DEEPEST_OUTAGE) or (memory.age_s > settings.fault_s and depth < _DEEP):
            memory.faulted = False  # an outage: found by the estimator, or too long for a fault
        self._follow_trend(depth, interval_s)
        if explained and self.just_cleared and memory.rising_s <= settings.hold_s:
            memory.rising_s = 0.0  # the step of the clearing is no slow recovery
        if depth < min(_OVER, self._sag / 2) or memory.age_s > max(settings.recovery_s, settings.fault_s):
            memory.before_pu, memory.faulted, memory.cleared = None, False, False

    def _judge(self, depth: float, explained: bool) -> Block | None:
        memory = self.memory
        if memory.before_pu is None:
            return None
        if memory.faulted:
            return Block.FAULT
        sinking = memory.depth > memory.plateau + _SINKING
        stalled = memory.cleared and depth > self._sag / 2 and not (sinking or explained)
        return Block.VOLTAGE_RECOVERY if stalled or memory.rising_s > 0 else None

    def _follow_trend(self, depth: float, interval_s: float) -> None:
        memory = self.memory
        stepped = abs(depth - memory.depth) > _OVER
        share = 1.0 if stepped else smoothing_share(interval_s, _SMOOTHING_S)
        memory.depth += share * (depth - memory.depth)
        memory.rising_s = max(0.0, memory.rising_s - interval_s)
        if memory.depth < memory.trough - _RISE:
            memory.rising_s = max(memory.rising_s, self._settings.hold_s if stepped else _RISING_S)
            if not memory.faulted:
                memory.trough = memory.depth
        memory.trough = max(memory.trough, memory.depth)
        if memory.rising_s > 0 or memory.faulted or (stepped and memory.depth < memory.plateau):
            memory.plateau = memory.depth
