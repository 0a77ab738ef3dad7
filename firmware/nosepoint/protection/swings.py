"""Power swings: angles or voltages that go one way and come back, at more than one PMU.

Speed alone would not do, for a fast collapse moves angles as fast as a swing. But it never turns back.
A move is a change by the threshold. A leg is a run of moves in one direction, and a turn ends it.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.protection.readings import Readings, smoothing_share
from nosepoint.site.sps import BlockingSettings

_VOLTAGE_SWING_PU = 0.02
_LEAST_PMUS = 2
_MOST_LONE_TURNS = 6
_SMOOTHING_S = 0.1
_FIRST_TURN_HOLD_S = 0.5


@dataclass
class SwingMemory:
    """Row 0 follows the angles and row 1 the voltages, each in units of its threshold."""

    last: FloatArray
    value: FloatArray  # smoothed
    highest: FloatArray  # since the last move
    lowest: FloatArray
    leg: FloatArray  # signed; a step counts half, a gradual move whole
    since_move_s: FloatArray
    turns: FloatArray  # in a row
    hold_s: FloatArray


class Swings:
    def __init__(self, settings: BlockingSettings, count: int, sensitivity: float = 1.0) -> None:
        self._swing_s = settings.swing_s
        self._scale = sensitivity / np.array([[np.radians(settings.swing_degrees)], [_VOLTAGE_SWING_PU]])
        self.memory = SwingMemory(*np.full((4, 2, count), np.nan), *np.zeros((4, 2, count)))

    def update(self, readings: Readings, healthy: BoolArray, faulted: bool, interval_s: float) -> bool:
        memory = self.memory
        now = np.array([readings.angle_rad, readings.voltage_pu]) * self._scale
        gradual = np.abs(now - memory.last) < 1  # a step is taken whole, so that it leaves no tail
        share = smoothing_share(interval_s, _SMOOTHING_S)
        value = memory.value = np.where(gradual, memory.value + share * (now - memory.value), now)
        memory.last = now
        # The extremes leak towards the value, so that drift and tap steps never add up to a swing.
        leak = smoothing_share(interval_s, 4 * self._swing_s)
        memory.highest = np.fmax(memory.highest + leak * (value - memory.highest), value)
        memory.lowest = np.fmin(memory.lowest + leak * (value - memory.lowest), value)
        memory.since_move_s = memory.since_move_s + interval_s
        memory.hold_s = memory.hold_s - interval_s
        move = (value > memory.lowest + 1) * 1.0 - (value < memory.highest - 1)
        if faulted:  # a fault's own dip and return are no part of a swing
            memory.leg, memory.turns = np.zeros((2, *value.shape))
        if move.any():
            self._note(move * np.where(gradual, 1.0, 0.5))
        swinging = (memory.hold_s > 0).any(axis=0) & healthy
        return bool(np.count_nonzero(swinging) >= min(_LEAST_PMUS, len(healthy)))

    def is_seen_by_one(self, healthy: BoolArray) -> bool:
        """One plant may swing in sight of one PMU. A PMU that never stops turning is merely noisy."""
        return bool(((self.memory.hold_s > 0) & (self.memory.turns <= _MOST_LONE_TURNS) & healthy).any())

    def _note(self, move: FloatArray) -> None:
        """A leg of one step was a switching. A second turn makes it a swing, and holds longer."""
        memory = self.memory
        moved, lately = move != 0, memory.since_move_s <= self._swing_s
        onwards = (move * memory.leg > 0) & lately
        turned = (move * memory.leg < 0) & lately & (np.abs(memory.leg) >= 1)
        memory.turns = np.where(lately, memory.turns + turned, 0.0)
        # Long enough to see the next turn, if it comes.
        least_s = np.where(memory.turns > 1, self._swing_s / 2, _FIRST_TURN_HOLD_S)
        hold_s = np.clip(2.5 * memory.since_move_s, least_s, self._swing_s)
        memory.hold_s = np.where(turned, np.maximum(hold_s, memory.hold_s), memory.hold_s)
        memory.leg = np.where(moved, move + memory.leg * onwards, memory.leg)
        memory.since_move_s = np.where(moved, 0.0, memory.since_move_s)
        memory.highest = np.where(moved, memory.value, memory.highest)
        memory.lowest = np.where(moved, memory.value, memory.lowest)
