"""A frame's readings on their way into the estimator: screened, turned, and compared with the last."""

from typing import Annotated, NamedTuple

import numpy as np

from nosepoint_kernels.frame.passes import ChannelFlags, ChannelFloats, ChannelPhasors, FramePass
from nosepoint_kernels.problem import Complexes, Integers


class Plausible(NamedTuple):
    voltages: Annotated[Integers, "voltage"]  # their channels
    largest_pu: ChannelFloats  # that is a reading at all
    lowest_pu: float  # of a voltage
    highest_pu: float
    highest_usual_pu: float
    dead_pu: float


class Screened(NamedTuple):
    phasor_pu: ChannelPhasors  # 0 where not present
    present: ChannelFlags
    implausible: ChannelFlags
    has_voltage: bool
    mostly_high: bool
    deepest_fall: float  # as a share, among the voltages that are not dead


def screen_phasors(
    plausible: Plausible, raw: ChannelPhasors, expected: Annotated[Complexes, "voltage"]
) -> Screened:
    """Off nominal frequency all angles turn together. They are turned back to `expected`, which may be 0."""
    size, voltages, was = np.abs(raw), plausible.voltages, np.abs(expected)
    present, magnitude = size < plausible.largest_pu, size[voltages]
    is_read = present[voltages]
    present[voltages] = (magnitude > plausible.lowest_pu) & (magnitude < plausible.highest_pu)
    phasors = np.where(present, raw, 0)
    fall = np.where(is_read & (was > 0), 1 - magnitude / was, 0)
    high_count = np.count_nonzero(magnitude[is_read] > plausible.highest_usual_pu)
    return Screened(
        phasor_pu=phasors * np.exp(-1j * np.angle(np.vdot(expected, phasors[voltages]))),
        present=present,
        implausible=~present & ~np.isnan(raw),
        has_voltage=bool(present[voltages].any()),
        mostly_high=bool(2 * high_count > np.count_nonzero(is_read)),
        deepest_fall=float(fall.max(where=magnitude > plausible.dead_pu, initial=0)),
    )


class JumpLimits(NamedTuple):
    least_pu: ChannelFloats
    sigmas: float
    least_scale_pu: float  # a small current is no more accurate than one of this size
    restless_rate: float


class Compared(NamedTuple):
    latest_pu: ChannelPhasors
    change_pu: ChannelPhasors
    restlessness: ChannelFloats  # the mean square of its changes
    moved: bool  # some channel, by more than its noise
    jumped: bool  # and not by its last change over again, as on a ramp


def compare_channels(
    limits: JumpLimits,
    phasor_pu: ChannelPhasors,
    usable: ChannelFlags,
    last_pu: ChannelPhasors,
    last_change_pu: ChannelPhasors,
    restlessness: ChannelFloats,
    anchor_scale_pu: ChannelFloats,
    noise: float,
) -> Compared:
    change = np.where(usable & ~np.isnan(last_pu), phasor_pu - last_pu, 0)
    scale_pu = np.maximum(np.hypot(np.abs(phasor_pu), limits.least_scale_pu), anchor_scale_pu)
    limit = limits.sigmas * np.maximum(noise * scale_pu, np.sqrt(restlessness / 2)) + limits.least_pu
    moved, is_new = (
        np.abs(change) > limit,
        np.abs(change - last_change_pu) > limit + np.abs(last_change_pu) / 2,
    )
    square = np.minimum(np.abs(change), limit / 2) ** 2
    return Compared(
        latest_pu=np.where(usable, phasor_pu, last_pu),
        change_pu=change,
        restlessness=restlessness + limits.restless_rate * (square - restlessness),
        moved=bool(moved.any()),
        jumped=bool((moved & is_new).any()),
    )


SCREEN_PHASORS, COMPARE_CHANNELS = FramePass(screen_phasors), FramePass(compare_channels)
