"""The frame rate of a recording that does not state one."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nosepoint.c37118.configuration import MAX_FRAMES_PER_SECOND
from nosepoint.errors import InputError

_RATE_OF_A_LONE_ROW = 30.0
_USUAL_RATES = np.array([10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120, 200, 240])


def frame_rate(source: str, times_ns: Sequence[int]) -> float:
    """From the first rows, whose times may be rounded to milliseconds and may have gaps."""
    steps_s = np.array([(later - earlier) / 1e9 for earlier, later in pairwise(times_ns)])
    if not len(steps_s):
        return _RATE_OF_A_LONE_ROW
    if (steps_s < 0).sum() > (steps_s > 0).sum():
        raise InputError(f"{source}: time runs backwards. Sort the rows by time, oldest first.")
    forward = steps_s[steps_s > 0]
    if len(forward) < 0.45 * len(steps_s):
        raise InputError(
            f"{source}: most rows repeat the time of the row before. A spreadsheet may have rounded them:"
            " export the recording again, with milliseconds."
        )
    typical_s = np.quantile(forward, 0.25, method="lower")
    rate = float(1 / forward[np.abs(forward - typical_s) < 0.45 * typical_s].mean())
    usual = float(_USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()])
    if abs(rate - usual) < 0.045 * usual:
        return usual
    return checked_rate(source, float(round(rate)) if rate > 0.75 else 1 / round(1 / rate))


def checked_rate(source: str, frames_per_second: float) -> float:
    if not 1 / 32768 <= frames_per_second <= MAX_FRAMES_PER_SECOND:
        raise InputError(
            f"{source}: {frames_per_second:g} frames a second is past the limits, of {MAX_FRAMES_PER_SECOND}"
            " a second and one in nine hours. Give a recording of phasors, not of waveforms."
        )
    return frames_per_second
