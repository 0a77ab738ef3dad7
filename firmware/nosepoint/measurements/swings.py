"""Power swings: angles or voltages that go one way and come back, at more than one PMU.

Speed alone would not do, for a fast collapse moves angles as fast as a swing. But it never turns back.
A move is a gradual change by half the threshold, and a leg is a run of moves in one direction.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.measurements.readings import Readings, smoothing_share
from nosepoint.saved import Stateful
from nosepoint.site.sps import BlockingSettings
from nosepoint_kernels.frame.readings import known_or_zero

_VOLTAGE_SWING_PU = 0.02
_LEAST_PMUS = 2
_SMOOTHING_S = 0.1
_NOISES = 2.5  # at a noisy PMU a move is larger, by up to twice
_WHOLE_LEG = 2  # moves


class Motion(NamedTuple):
    moving: bool  # an angle has moved lately, as it does in the first half of a swing
    swinging: bool


@dataclass
class SwingMemory:
    """Row 0 follows the angles and row 1 the voltages, each in moves."""

    last: FloatArray  # NaN until a PMU has reported
    lag: FloatArray  # the change that smoothing has yet to pass on
    rise: FloatArray  # from the lowest value since the last move
    fall: FloatArray
    leg: FloatArray  # signed
    last_leg: FloatArray
    since_move_s: FloatArray
    hold_s: FloatArray


class Swings(Stateful):
    memory: SwingMemory

    def __init__(self, settings: BlockingSettings, count: int) -> None:
        self._swing_s = settings.swing_s
        self._scale = _WHOLE_LEG / np.array([[np.radians(settings.swing_degrees)], [_VOLTAGE_SWING_PU]])
        zeros = np.zeros((2, count))
        self.memory = SwingMemory(zeros + np.nan, zeros, zeros, zeros, zeros, zeros, zeros + np.inf, zeros)

    def update(self, readings: Readings, healthy: BoolArray, abrupt: bool, interval_s: float) -> Motion:
        """An `abrupt` change, as at a switching or a fault, is no part of a swing."""
        memory = self.memory
        now = np.array([readings.angle_rad, readings.voltage_pu]) * self._scale
        lag = memory.lag if abrupt else memory.lag + known_or_zero(now - memory.last)
        change = smoothing_share(interval_s, _SMOOTHING_S) * lag
        memory.last, memory.lag = now, lag - change
        # What has built up leaks away, so that drift and tap steps never add up to a move.
        kept = 1 - smoothing_share(interval_s, self._swing_s)
        memory.rise = np.maximum(kept * memory.rise + change, 0)
        memory.fall = np.maximum(kept * memory.fall - change, 0)
        memory.since_move_s, memory.hold_s = memory.since_move_s + interval_s, memory.hold_s - interval_s
        if max(memory.rise.max(), memory.fall.max()) >= 1:
            least = np.clip(_NOISES * readings.noise * self._scale, 1, 2)
            self._note(np.floor(memory.rise / least) - np.floor(memory.fall / least))
        swinging = np.count_nonzero((memory.hold_s > 0).any(axis=0) & healthy)
        moving = ((memory.since_move_s[0] < self._swing_s / 2) & healthy).any()
        return Motion(bool(moving), bool(swinging >= min(_LEAST_PMUS, len(healthy))))

    def _note(self, moves: FloatArray) -> None:
        memory, moved = self.memory, moves != 0
        leg = memory.leg * (memory.since_move_s <= self._swing_s)
        onwards = moves * leg > 0
        memory.last_leg = np.where(moved & ~onwards, leg, memory.last_leg)
        memory.leg = np.where(moved, moves + leg * onwards, memory.leg)
        came_back = moved & (np.minimum(np.abs(memory.leg), np.abs(memory.last_leg)) >= _WHOLE_LEG)
        # A leg that goes on far beyond the one before is a collapse that follows a swing.
        came_back &= np.abs(memory.leg) <= 3 * np.abs(memory.last_leg)
        memory.hold_s = np.where(came_back, self._swing_s, memory.hold_s)
        memory.since_move_s = np.where(moved, 0.0, memory.since_move_s)
        memory.rise, memory.fall = memory.rise * ~moved, memory.fall * ~moved
