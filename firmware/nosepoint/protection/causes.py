"""Lasting causes of a low margin, which leave no room to suspect a swing of it.

- Load is growing. In a swing the loads follow the voltage, so they never rise while it falls. With few PMUs
  the active load can seem to, but then the reactive load does not.
- An outage took the margin so low that several times its movement since would not bring it back.
- An outage took the grid past the nose at once, where it has stayed, and the voltage is still sinking.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.estimation.state import State
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.protection.estimate import outages_of
from nosepoint.protection.readings import smoothing_share

_SMOOTHING_S = 0.3
_GROWTH = 0.002  # over the smoothed load, which is 0.7 % a second
_UNSEEN_SWINGS = 2.5  # in 0.5 s, a swing of 0.25 Hz goes 1 − cos 45° of its way: 2.4 times that is left


@dataclass
class CauseMemory:
    outages: list[str] | None = None  # None until there is a state
    smoothed_pu: FloatArray | None = None  # the active load, the reactive load and their mean voltage
    highest_percent: float = 0.0  # of the margin, since the start or the last outage
    lowest_percent: float = 0.0
    seen_at_once: bool = False  # no fault came before the outage, so the rotors had yet to move


def _load_and_voltage_pu(point: OperatingPoint) -> FloatArray:
    total_pu, sizes_pu = point.load_pu.sum(), np.abs(point.load_pu)
    voltage_pu = sizes_pu @ np.abs(point.voltage_pu) / (sizes_pu.sum() or 1.0)
    return np.array([total_pu.real, total_pu.imag, voltage_pu])


class Causes:
    def __init__(self, trip_percent: float) -> None:
        self._trip_percent = trip_percent
        self.memory = CauseMemory()

    def update(self, state: State | None, margin_percent: float | None, interval_s: float) -> bool:
        """Whether there is one."""
        memory, outages = self.memory, outages_of(state)
        if state is None or state.point is None or margin_percent is None:
            memory.smoothed_pu = None
            return False
        now_pu = _load_and_voltage_pu(state.point)
        if outages != memory.outages:
            seen_at_once = memory.smoothed_pu is not None
            self.memory = CauseMemory(outages, now_pu, margin_percent, margin_percent, seen_at_once)
            return False
        before_pu = now_pu if memory.smoothed_pu is None else memory.smoothed_pu
        rise_pu = now_pu - before_pu
        growing, sinking = bool((rise_pu > _GROWTH * np.abs(before_pu))[:2].all()), bool(rise_pu[2] < 0)
        memory.smoothed_pu = before_pu + smoothing_share(interval_s, _SMOOTHING_S) * rise_pu
        memory.highest_percent = highest = max(memory.highest_percent, margin_percent)
        memory.lowest_percent = lowest = min(memory.lowest_percent, margin_percent)
        out_of_reach = highest + _UNSEEN_SWINGS * (highest - lowest) < self._trip_percent
        past_the_nose = memory.seen_at_once and highest < 0
        return (sinking and (growing or past_the_nose)) or out_of_reach
