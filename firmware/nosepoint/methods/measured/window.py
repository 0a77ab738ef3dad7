"""The recent past of every load, as a few means over blocks of frames.

Each fit is linear in these means, so a block may be long without bending the result. Old blocks go once the
newer ones span enough change, and the closest neighbours merge. So a fast ramp is judged from its last
seconds and a slow one from minutes, in the same memory.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.methods.regression import centred
from nosepoint.saved import Stateful
from nosepoint_kernels.bus.load_sample import Term

BLOCK_S = 0.25
MOST_BLOCKS = 16
_LOADS_PER_BLOCK = 300  # each so many loads put another block between two fits
_SLOWEST_FIT = 8  # blocks
_LEAST_SAG = 1e-3  # across a short line noise alone can swing an estimated load, but not its voltage
_LONGEST_BLOCK = 0.25  # as a share of the window, so that expiry never takes most of it at once
_CLOCK_SLACK_S = 1e-4  # a Unix time as a float is only good to a fraction of a microsecond


class Points(NamedTuple):
    """Means by block, the oldest first, and by load. NaN where a block has no sample."""

    voltage: FloatArray
    voltage_squared: FloatArray
    active: FloatArray
    reactive: FloatArray
    current_squared: FloatArray

    @property
    def used(self) -> BoolArray:
        return np.isfinite(self.voltage)

    def latest(self) -> tuple[ComplexArray, ComplexArray]:
        """Each load's newest voltage and current, against that voltage."""
        newest = -1 - self.used[::-1].argmax(axis=0), np.arange(self.voltage.shape[1])
        voltage = self.voltage[newest].astype(complex)
        return voltage, (self.active[newest] - 1j * self.reactive[newest]) / voltage

    def apparent_deviation(self) -> FloatArray:
        return centred(np.sqrt(self.active**2 + self.reactive**2), self.used)[1]


@dataclass
class _Block:
    start_s: float
    end_s: float
    sums: FloatArray  # by Term and load
    move: float = 0.0  # of the loads, since the block before

    @property
    def power(self) -> ComplexArray:
        summed = self.sums[Term.ACTIVE] + 1j * self.sums[Term.REACTIVE]
        with np.errstate(invalid="ignore"):
            return np.asarray(summed / self.sums[Term.COUNT])


@dataclass
class WindowMemory:
    closed: list[_Block] = field(default_factory=list)
    open: _Block | None = None
    unseen: int = 0  # blocks closed since the last fit


class LoadWindow(Stateful):
    memory: WindowMemory

    def __init__(self, window_s: float, span: float) -> None:
        self._window_s, self._span = window_s, span
        self.memory = WindowMemory()

    def add(self, time_s: float, terms: FloatArray) -> bool:
        """True when it is time to fit again. On a large grid that is less often, to bound the cost."""
        block = self.memory.open
        if block is not None and not block.end_s <= time_s <= block.end_s + self._window_s:
            self.memory.closed, self.memory.open = [], _Block(time_s, time_s, terms.copy())
            return True
        if block is not None and time_s - block.start_s < BLOCK_S - _CLOCK_SLACK_S:
            block.sums = block.sums + terms
            block.end_s = time_s
            return False
        self.memory.open = _Block(time_s, time_s, terms.copy())
        if block is None:
            return False
        self._close(block, time_s)
        self.memory.unseen = (self.memory.unseen + 1) % min(
            math.ceil(terms.shape[1] / _LOADS_PER_BLOCK), _SLOWEST_FIT
        )
        return self.memory.unseen == 0

    def restart(self, loads: IntArray | slice) -> None:
        for block in filter(None, [*self.memory.closed, self.memory.open]):
            block.sums = block.sums.copy()
            block.sums[:, loads] = 0

    def changed_loads(self, least_change: float, least_points: int) -> IntArray:
        """Those whose apparent power has ranged over this share of itself, and whose voltage has moved."""
        if len(self.memory.closed) < least_points:
            return np.zeros(0, np.int64)
        count = self._sums(Term.COUNT)
        with np.errstate(all="ignore"):
            has_moved = _ranges_over(self._sums(Term.VOLTAGE) / count, _LEAST_SAG)
            loads = np.flatnonzero(has_moved & ((count > 0).sum(axis=0) >= least_points))
            summed = np.hypot(self._sums(Term.ACTIVE, loads), self._sums(Term.REACTIVE, loads))
            power = summed / count[:, loads]
        return loads[_ranges_over(power, least_change)]

    def points(self, loads: IntArray) -> Points:
        count = self._sums(Term.COUNT, loads)
        with np.errstate(all="ignore"):
            terms = (Term.VOLTAGE, Term.VOLTAGE_SQUARED, Term.ACTIVE, Term.REACTIVE, Term.CURRENT_SQUARED)
            return Points(*(self._sums(term, loads) / count for term in terms))

    def phasors(self, loads: IntArray) -> tuple[ComplexArray, ComplexArray]:
        """The mean voltages and currents, against the angle reference."""
        count = self._sums(Term.COUNT, loads)

        def mean(real: Term, imaginary: Term) -> ComplexArray:
            summed = self._sums(real, loads) + 1j * self._sums(imaginary, loads)
            with np.errstate(all="ignore"):
                return np.asarray(summed / count, complex)

        return mean(Term.VOLTAGE_REAL, Term.VOLTAGE_IMAG), mean(Term.CURRENT_REAL, Term.CURRENT_IMAG)

    def _sums(self, term: Term, loads: IntArray | None = None) -> FloatArray:
        sums = np.array([block.sums[term] for block in self.memory.closed])
        return sums if loads is None else sums.take(loads, axis=1)

    def _close(self, block: _Block, now_s: float) -> None:
        blocks, power = self.memory.closed, block.power
        if blocks:
            block.move = _relative_move(blocks[-1].power, power)
        blocks.append(block)
        blocks[:] = [kept for kept in blocks if now_s - kept.start_s <= self._window_s + BLOCK_S]
        # A full set of points stays, however far the load has moved: one large step is good data.
        while len(blocks) > MOST_BLOCKS // 2 and _relative_move(blocks[1].power, power) >= self._span:
            del blocks[0]
        if len(blocks) > MOST_BLOCKS:
            self._merge_closest()

    def _merge_closest(self) -> None:
        def loss(place: int) -> tuple[bool, float, float]:
            first, second = self.memory.closed[place : place + 2]
            early, late = first.end_s - first.start_s + BLOCK_S, second.end_s - second.start_s + BLOCK_S
            too_long = second.end_s - first.start_s > _LONGEST_BLOCK * self._window_s
            return too_long, second.move * math.sqrt(early * late / (early + late)), early + late

        place = min(range(len(self.memory.closed) - 2), key=loss)
        kept, merged = self.memory.closed[place], self.memory.closed.pop(place + 1)
        kept.sums = kept.sums + merged.sums
        kept.end_s = merged.end_s
        # The merged block now lies between its parts, and so further from both neighbours.
        kept.move += merged.move / 2
        self.memory.closed[place + 1].move += merged.move / 2


def _ranges_over(values: FloatArray, share: float) -> BoolArray:
    return np.asarray(np.fmin.reduce(values) < (1 - share) * np.fmax.reduce(values))


def _relative_move(before: ComplexArray, after: ComplexArray) -> float:
    """The change of the loads that changed, as a share of those loads."""
    change = np.abs(after - before)
    known = change > 0
    weight = float(change[known] @ np.abs(after[known]))
    return float(change[known] @ change[known]) / weight if weight > 0 else 0.0
