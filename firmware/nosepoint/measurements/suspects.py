"""Catching a PMU that goes wrong where the estimator has no redundancy to notice.

A real event is seen in several places. When one PMU jumps alone and the margin jumps with it, that PMU is
kept out of the estimate. It is tried again later, and stays in if the margin then stays put.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.measurements.readings import Readings
from nosepoint.saved import Stateful
from nosepoint.site.sps import BlockingSettings

_LEAST_JUMP = 0.004
_JUMP_NOISES = 6.0  # times a PMU's usual change from frame to frame
_NOTICEABLE, _LEAST_NOTICEABLE = 4.0, 2.5
_LEAST_BYSTANDERS = 2
_MARGIN_JUMP_PERCENT = 1.0
_WATCH_S = 0.15
_AFTERMATH_S = 0.4  # of an event that several PMUs saw, when the nearest goes on moving alone
_FIRST_WAIT_S = 0.5
_LONGEST_WAIT_S = 60.0


@dataclass
class SuspectsMemory:
    barred: BoolArray
    barred_s: FloatArray
    wait_s: FloatArray  # doubles with each offence
    jumped_again: BoolArray  # and so may have mended
    watch_s: FloatArray
    margin_before: FloatArray  # at the start of the watch
    aftermath_s: float = 0.0


class Suspects(Stateful):
    memory: SuspectsMemory

    def __init__(self, settings: BlockingSettings, count: int) -> None:
        self._sag = settings.sag_percent / 100
        self.memory = SuspectsMemory(
            barred=np.zeros(count, bool),
            barred_s=np.zeros(count),
            wait_s=np.full(count, _FIRST_WAIT_S),
            jumped_again=np.zeros(count, bool),
            watch_s=np.zeros(count),
            margin_before=np.full(count, np.nan),
        )

    def update(
        self, readings: Readings, healthy: BoolArray, last_margin_percent: float | None, interval_s: float
    ) -> BoolArray:
        """The PMUs to keep out of the estimate."""
        memory = self.memory
        margin = float("nan") if last_margin_percent is None else last_margin_percent
        jumped = (readings.jump > _LEAST_JUMP) & (readings.jump > _JUMP_NOISES * readings.noise)
        memory.aftermath_s = max(memory.aftermath_s - interval_s, 0.0)
        if jumped.any() or memory.barred.any() or memory.watch_s.any():
            # Written so that a margin which has become unknown counts as moved.
            moved = ~(np.abs(memory.margin_before - margin) <= _MARGIN_JUMP_PERCENT)
            caught = (memory.watch_s > 0) & moved & ~np.isnan(memory.margin_before)
            memory.watch_s = np.maximum(memory.watch_s - interval_s, 0.0)
            alone = self._alone(jumped, readings, healthy)
            self._watch(alone, margin)
            self._retry(jumped, margin, interval_s)
            self._bar(caught | (alone & (readings.sag > self._sag) & ~readings.unloaded()))
        return memory.barred

    def _alone(self, jumped: BoolArray, readings: Readings, healthy: BoolArray) -> BoolArray:
        present = healthy & readings.reporting
        surprise = readings.jump / readings.noise * present
        # A real change that barely stands out at one PMU stirs the others less still.
        noticeable = np.clip(surprise.max(initial=0.0) / 3, _LEAST_NOTICEABLE, _NOTICEABLE)
        stirred = np.count_nonzero(surprise > noticeable)
        if stirred > 1:
            self.memory.watch_s = np.zeros_like(self.memory.watch_s)  # a real event moves the margin too
        if np.count_nonzero(jumped & present) > 1:
            self.memory.aftermath_s = _AFTERMATH_S
        can_tell = not self.memory.aftermath_s and np.count_nonzero(present) > _LEAST_BYSTANDERS
        return jumped & present & (stirred == 1 and can_tell)

    def _watch(self, pmus: BoolArray, margin: float) -> None:
        memory = self.memory
        memory.margin_before = np.where(pmus & (memory.watch_s == 0), margin, memory.margin_before)
        memory.watch_s = np.where(pmus, _WATCH_S, memory.watch_s)

    def _retry(self, jumped: BoolArray, margin: float, interval_s: float) -> None:
        memory = self.memory
        memory.barred_s = memory.barred_s + interval_s
        # The jump that got a PMU barred may take a few frames.
        memory.jumped_again = memory.jumped_again | (jumped & (memory.barred_s > _WATCH_S))
        wait_s = np.where(memory.jumped_again, memory.wait_s, _LONGEST_WAIT_S)
        due = memory.barred & (memory.barred_s >= wait_s)
        memory.barred = memory.barred & ~due
        self._watch(due, margin)

    def _bar(self, pmus: BoolArray) -> None:
        memory = self.memory
        memory.barred = memory.barred | pmus
        memory.barred_s = np.where(pmus, 0.0, memory.barred_s)
        memory.wait_s = np.where(pmus, np.minimum(2 * memory.wait_s, _LONGEST_WAIT_S), memory.wait_s)
        memory.jumped_again = memory.jumped_again & ~pmus
        memory.watch_s = np.where(pmus, 0.0, memory.watch_s)
