"""What each PMU sees by itself, and how fast that is changing. Changes are shares, and 0 where unknown.

Currents are turned to the angle of their own PMU's voltage, and voltage angles are taken against the
median of all PMUs. That removes the rotation of a grid that is off its nominal frequency.
"""

from typing import Annotated, NamedTuple, TypeVar

import numpy as np

from nosepoint_kernels.frame.passes import ChannelFlags, ChannelIntegers, ChannelPhasors, FramePass
from nosepoint_kernels.problem import Complexes, Flags, Floats, Integers

NO_CHANNEL = -1

PmuFloats = Annotated[Floats, "PMU"]
PmuFlags = Annotated[Flags, "PMU"]
_Values = TypeVar("_Values", Complexes, Floats)


class Pmus(NamedTuple):
    station: ChannelIntegers
    is_current: ChannelFlags
    voltage_channel: Annotated[Integers, "PMU"]  # or NO_CHANNEL
    least_voltage_pu: float  # that gives an angle
    least_current_pu: float
    current_weight: float  # in a jump
    least_noise: float


class Changes(NamedTuple):
    voltage: PmuFloats
    current: PmuFloats


class Followed(NamedTuple):
    local: ChannelPhasors  # the latest known value, turned to its PMU's voltage
    smooth: ChannelPhasors
    reporting: PmuFlags
    changed: PmuFlags  # some phasor is not the last frame's, bit for bit
    voltage_pu: PmuFloats
    recent_voltage_pu: PmuFloats  # smoothed, up to the frame before
    sag: PmuFloats  # the fall from that voltage
    angle_rad: PmuFloats  # unwrapped
    turn_rad: PmuFloats  # since the last frame
    jump: PmuFloats  # the largest change since the last frame
    noise: PmuFloats  # the usual jump
    usual_voltage_pu: PmuFloats


def follow_pmus(
    pmus: Pmus,
    raw: ChannelPhasors,
    last_raw: ChannelPhasors,
    last_local: ChannelPhasors,
    last_smooth: ChannelPhasors,
    last_angle_rad: PmuFloats,
    last_noise: PmuFloats,
    last_usual_pu: PmuFloats,
    smoothing_share: float,
    noise_share: float,
    rising_share: float,
    falling_share: float,
) -> Followed:
    known, count = np.isfinite(raw), len(last_angle_rad)
    voltage = _voltages(pmus, np.where(known, raw, np.nan))
    magnitude = np.abs(voltage)
    has_angle = magnitude > pmus.least_voltage_pu
    turned = raw * (voltage.conj() / magnitude)[pmus.station]
    local = np.where(known, np.where(has_angle[pmus.station], turned, np.abs(raw)), last_local)
    angle_rad, turn_rad = _unwrapped(np.where(has_angle, np.angle(voltage), np.nan), last_angle_rad)
    present, recent = _magnitudes(pmus, local), _magnitudes(pmus, last_smooth)
    changes = pmu_changes(pmus, last_local, local)
    jump = np.max([changes.voltage, np.abs(turn_rad), pmus.current_weight * changes.current], axis=0)
    changed = np.bincount(pmus.station, known & (raw != last_raw), count) > 0
    # One large event must not teach the PMU that large changes are usual.
    lesson = np.minimum(np.maximum(jump, pmus.least_noise), 4 * last_noise) - last_noise
    usual_share = np.where(present < last_usual_pu, falling_share, rising_share)
    return Followed(
        local=local,
        smooth=_followed(last_smooth, local, smoothing_share),
        reporting=np.bincount(pmus.station, known, count) > 0,
        changed=changed,
        voltage_pu=present,
        recent_voltage_pu=recent,
        sag=known_or_zero((recent - present) / np.maximum(recent, pmus.least_voltage_pu)),
        angle_rad=angle_rad,
        turn_rad=turn_rad,
        jump=jump,
        noise=last_noise + noise_share * lesson * changed,
        usual_voltage_pu=_followed(last_usual_pu, present, usual_share),
    )


def pmu_changes(pmus: Pmus, before: ChannelPhasors, after: ChannelPhasors) -> Changes:
    """How far each PMU's voltage and its currents have moved."""
    was, now = _magnitudes(pmus, before), _magnitudes(pmus, after)
    size = np.maximum(current_norms(pmus, before), pmus.least_current_pu)
    return Changes(
        known_or_zero(np.abs(now - was) / np.maximum(was, pmus.least_voltage_pu)),
        current_norms(pmus, after - before) / size,
    )


def current_norms(pmus: Pmus, values: Complexes) -> Floats:
    squares = known_or_zero(values.real**2 + values.imag**2)[pmus.is_current]
    sums = np.bincount(pmus.station[pmus.is_current], squares, len(pmus.voltage_channel))
    return np.sqrt(sums, dtype=np.float64)


def known_or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _followed(mean: _Values, value: _Values, share: float | Floats) -> _Values:
    return np.where(np.isnan(mean), value, mean + share * (value - mean))


def _voltages(pmus: Pmus, values: Complexes) -> Complexes:
    return np.append(values, np.nan)[pmus.voltage_channel]


def _magnitudes(pmus: Pmus, values: Complexes) -> Floats:
    return np.abs(_voltages(pmus, values))


def _unwrapped(angle: Floats, last: Floats) -> tuple[Floats, Floats]:
    """Each angle against the others, and how far it has turned since the last frame."""
    turn, common = angle - last, 0.0
    if len(known := np.flatnonzero(~np.isnan(turn))):
        first = turn[known[0]]
        turn = (turn - first + np.pi) % (2 * np.pi) - np.pi
        middle = np.median(turn[known])
        turn, common = turn - middle, first + middle
    turn = known_or_zero(turn)
    return np.where(np.isnan(last), angle - common, last + turn), turn


FOLLOW_PMUS, PMU_CHANGES = FramePass(follow_pmus), FramePass(pmu_changes)
