"""What each PMU sees by itself, and what is usual for it. Nothing here uses the network model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint_kernels import Backend
from nosepoint_kernels.frame.readings import FOLLOW_PMUS, NO_CHANNEL, PMU_CHANGES, Pmus, current_norms

_SMOOTHING_S = 0.15
_USUAL_RISING_S, _USUAL_FALLING_S = 600.0, 3600.0  # a slow collapse must not become the usual level
_NOISE_LEARNING_S = 0.5
_LEAST_NOISE = 5e-4
_FIRST_NOISE = 2e-3
_LEAST_VOLTAGE_PU = 0.05
_CURRENT_WEIGHT = 0.2  # an event moves currents about five times as far as voltages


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


class Reader(Stateful):
    memory: ReadingsMemory

    def __init__(self, channels: Channels, least_current_pu: float, backend: Backend) -> None:
        count, is_current = len(channels.stations), channels.kind != ChannelKind.VOLTAGE
        voltages, first_voltage = np.flatnonzero(~is_current)[::-1], np.full(count, NO_CHANNEL)
        first_voltage[channels.station[voltages]] = voltages
        limits = _LEAST_VOLTAGE_PU, least_current_pu, _CURRENT_WEIGHT, _LEAST_NOISE
        self._pmus = Pmus(channels.station, is_current, first_voltage, *limits)
        self._follow = backend.bind(FOLLOW_PMUS, self._pmus)
        self.changes = backend.bind(PMU_CHANGES, self._pmus)
        unknown, unseen = np.full(len(channels), np.nan, complex), np.full(count, np.nan)
        self.memory = ReadingsMemory(unknown, unknown, unknown, unseen, unseen, np.full(count, _FIRST_NOISE))

    def read(self, measurements: Measurements, interval_s: float) -> Readings:
        was, raw, pmus = self.memory, measurements.phasor_pu, self._pmus
        now = self._follow(
            *(raw, was.raw, was.local, was.smooth, was.angle_rad, was.noise, was.usual_voltage_pu),
            *(smoothing_share(interval_s, _SMOOTHING_S), smoothing_share(interval_s, _NOISE_LEARNING_S)),
            *(interval_s / _USUAL_RISING_S, interval_s / _USUAL_FALLING_S),
        )
        self.memory = ReadingsMemory(
            raw, now.local, now.smooth, now.angle_rad, now.usual_voltage_pu, now.noise
        )
        return Readings(
            smooth=now.smooth,
            reporting=now.reporting,
            repeated=now.reporting & ~now.changed,
            voltage_pu=now.voltage_pu,
            recent_voltage_pu=now.recent_voltage_pu,
            sag=now.sag,
            usual_voltage_pu=was.usual_voltage_pu,
            angle_rad=now.angle_rad,
            jump=now.jump,
            noise=was.noise,
            unloaded=lambda: current_norms(pmus, now.local) < pmus.least_current_pu,
            current_change=lambda: self.changes(np.abs(was.smooth) + 0j, np.abs(now.local) + 0j).current,
        )
