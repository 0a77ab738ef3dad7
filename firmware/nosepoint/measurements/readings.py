"""What each PMU sees by itself, and how fast that is changing. Nothing here uses the network model.

Currents are turned to the angle of their own PMU's voltage, and voltage angles are taken against the
median of all PMUs. That removes the rotation of a grid that is off its nominal frequency.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind, Channels

_SMOOTHING_S = 0.15
_USUAL_RISING_S, _USUAL_FALLING_S = 600.0, 3600.0  # a slow collapse must not become the usual level
_NOISE_LEARNING_S = 0.5
_LEAST_NOISE = 5e-4
_FIRST_NOISE = 2e-3
_LEAST_VOLTAGE_PU = 0.05
_CURRENT_WEIGHT = 0.2  # an event moves currents about five times as far as voltages

_Array = TypeVar("_Array", ComplexArray, FloatArray)


@dataclass(frozen=True, eq=False)
class Readings:
    """One entry per PMU. Changes are shares of the value before, and 0 where unknown."""

    smooth: ComplexArray  # per channel, turned to its PMU's voltage; for `Reader.changes`
    reporting: BoolArray
    repeated: BoolArray  # every phasor is the last frame's, bit for bit
    voltage_pu: FloatArray  # the latest known magnitude, else NaN
    recent_voltage_pu: FloatArray  # smoothed, up to the frame before
    sag: FloatArray  # the fall from that voltage
    usual_voltage_pu: FloatArray
    angle_rad: FloatArray  # unwrapped
    turn_rad: FloatArray  # since the last frame
    jump: FloatArray  # the largest change since the last frame
    noise: FloatArray  # the PMU's usual jump
    # Needed only when a voltage has fallen, so worked out on demand:
    unloaded: Callable[[], BoolArray]  # next to no current flows, or none is measured
    current_change: Callable[[], FloatArray]  # of the magnitudes, from their smoothed values


@dataclass
class ReadingsMemory:
    raw: ComplexArray  # per channel
    local: ComplexArray
    smooth: ComplexArray
    angle_rad: FloatArray  # per PMU
    usual_voltage_pu: FloatArray
    noise: FloatArray


def smoothing_share(interval_s: float, time_constant_s: float) -> float:
    return interval_s / (interval_s + time_constant_s)


def known_or_zero(values: FloatArray) -> FloatArray:
    return np.where(np.isnan(values), 0.0, values)


def _followed(mean: _Array, value: _Array, share: float | FloatArray) -> _Array:
    return np.where(np.isnan(mean), value, mean + share * (value - mean))


def _middle(values: FloatArray) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


class Reader(Stateful):
    memory: ReadingsMemory

    def __init__(self, channels: Channels, least_current_pu: float) -> None:
        self._count, self._station = len(channels.stations), channels.station
        self._least_current_pu = least_current_pu
        self._currents = np.flatnonzero(channels.kind != ChannelKind.VOLTAGE)
        self._current_station = channels.station[self._currents]
        voltages = np.flatnonzero(channels.kind == ChannelKind.VOLTAGE)[::-1]
        self._voltage = np.zeros(self._count, np.int64)
        self._voltage[channels.station[voltages]] = voltages
        self._has_voltage = np.bincount(channels.station[voltages], minlength=self._count) > 0
        unknown = np.full(len(channels), np.nan, complex)
        unseen = np.full(self._count, np.nan)
        self.memory = ReadingsMemory(
            unknown, unknown, unknown, unseen, unseen, np.full(self._count, _FIRST_NOISE)
        )

    def read(self, measurements: Measurements, interval_s: float) -> Readings:
        memory, raw, smooth = self.memory, measurements.phasor_pu, self.memory.smooth
        known = np.isfinite(raw)
        reporting = np.bincount(self._station, known, self._count) > 0
        changed = np.bincount(self._station, known & (raw != memory.raw), self._count) > 0
        voltage = np.where(self._has_voltage & known[self._voltage], raw[self._voltage], np.nan)
        local = np.where(known, self._turned(raw, voltage), memory.local)
        magnitude, recent = self._voltages_pu(local), self._voltages_pu(smooth)

        share = smoothing_share(interval_s, _SMOOTHING_S)
        turn_rad = self._follow_angles(voltage)
        voltage_step, current_step = self.changes(memory.local, local)
        jump = np.maximum(np.maximum(voltage_step, np.abs(turn_rad)), _CURRENT_WEIGHT * current_step)
        memory.smooth = _followed(smooth, local, share)
        readings = Readings(
            smooth=memory.smooth,
            reporting=reporting,
            repeated=reporting & ~changed,
            voltage_pu=magnitude,
            recent_voltage_pu=recent,
            sag=known_or_zero((recent - magnitude) / np.maximum(recent, _LEAST_VOLTAGE_PU)),
            usual_voltage_pu=memory.usual_voltage_pu,
            angle_rad=memory.angle_rad,
            turn_rad=turn_rad,
            jump=jump,
            noise=memory.noise,
            unloaded=lambda: self._current_norm(local) < self._least_current_pu,
            current_change=lambda: self._current_change(np.abs(smooth), np.abs(local)),
        )
        # One large event must not teach the PMU that large changes are usual.
        lesson = np.minimum(np.maximum(jump, _LEAST_NOISE), 4 * memory.noise) - memory.noise
        memory.noise = memory.noise + smoothing_share(interval_s, _NOISE_LEARNING_S) * lesson * changed
        usual_s = np.where(magnitude < memory.usual_voltage_pu, _USUAL_FALLING_S, _USUAL_RISING_S)
        memory.usual_voltage_pu = _followed(memory.usual_voltage_pu, magnitude, interval_s / usual_s)
        memory.raw, memory.local = raw, local
        return readings

    def _voltages_pu(self, local: ComplexArray) -> FloatArray:
        return np.where(self._has_voltage, np.abs(local[self._voltage]), np.nan)

    def changes(self, before: ComplexArray, after: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """How far each PMU's voltage and its currents have moved."""
        voltage = self._voltages_pu(before)
        moved = np.abs(self._voltages_pu(after) - voltage) / np.maximum(voltage, _LEAST_VOLTAGE_PU)
        return known_or_zero(moved), self._current_change(before, after)

    def _current_change(self, before: _Array, after: _Array) -> FloatArray:
        size = np.maximum(self._current_norm(before), self._least_current_pu)
        return np.asarray(self._current_norm(after - before) / size)

    def _current_norm(self, values: _Array) -> FloatArray:
        currents = values[self._currents]
        squares = np.fmax((currents * currents.conj()).real, 0.0)
        return np.sqrt(np.bincount(self._current_station, squares, self._count), dtype=np.float64)

    def _turned(self, raw: ComplexArray, voltage: ComplexArray) -> ComplexArray:
        """Magnitudes alone, at a PMU with no voltage to give an angle."""
        magnitude = np.abs(voltage)
        usable = magnitude > _LEAST_VOLTAGE_PU
        turn = voltage.conj() * (1 / np.maximum(magnitude, _LEAST_VOLTAGE_PU))
        turned: ComplexArray = raw * turn[self._station]
        return turned if usable.all() else np.where(usable[self._station], turned, np.abs(raw))

    def _follow_angles(self, voltage: ComplexArray) -> FloatArray:
        """Returns how far each angle has turned against the others since the last frame."""
        memory = self.memory
        angle = np.where(np.abs(voltage) > _LEAST_VOLTAGE_PU, np.angle(voltage), np.nan)
        turn = angle - memory.angle_rad
        followed = np.flatnonzero(~np.isnan(turn))
        common = 0.0
        if len(followed):
            first = float(turn[followed[0]])
            turn = (turn - first + np.pi) % (2 * np.pi) - np.pi
            middle = _middle(turn[followed])
            turn, common = turn - middle, first + middle
        turn = known_or_zero(turn)
        memory.angle_rad = np.where(np.isnan(memory.angle_rad), angle - common, memory.angle_rad + turn)
        return turn
