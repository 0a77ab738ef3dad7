"""The mean of each phasor over a calm stretch, with the rotation of an off-nominal frequency removed.

The network's equations are linear, so they hold for any weighted mean of whole frames.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray

_STRETCH_FRAMES = 30
_ENOUGH_WHOLE_FRAMES = 5


@dataclass(frozen=True, eq=False)
class Steady:
    mean: ComplexArray  # NaN for a phasor that the stretch does not hold
    error: FloatArray  # the standard error of the mean
    middle_frame: int
    merit: tuple[float, ...]  # more phasors, then more frames, then less movement

    @classmethod
    def unknown(cls, count: int) -> "Steady":
        return cls(np.full(count, np.nan, complex), np.full(count, np.nan), 0, (0, 0, 0))


def common_turn(phasors: ComplexArray) -> ComplexArray:
    """Per frame (row), the unit phasor by which most columns have turned since the first frame."""
    turn = np.ones(len(phasors), complex)
    latest: ComplexArray = np.full(phasors.shape[1], np.nan, complex)
    for frame, row in enumerate(phasors):
        steps = row * latest.conj()
        steps = steps[np.abs(steps) > 0]
        if len(steps):
            before = turn[frame - 1]
            turn[frame] = before * np.exp(1j * np.median(np.angle(steps / before)))
        elif frame:
            turn[frame] = turn[frame - 1]
        latest = np.where(np.isnan(row), latest, row / turn[frame])
    return turn


def calmest_stretch(phasors: ComplexArray) -> Steady:
    """`phasors` has a row for each frame, and is already turned back."""
    starts = range(0, max(len(phasors) - _STRETCH_FRAMES, 0) + 1, _STRETCH_FRAMES // 2)
    stretches = (_average(phasors[start : start + _STRETCH_FRAMES], start) for start in starts)
    return max(stretches, key=lambda stretch: stretch.merit)


def _average(phasors: ComplexArray, start: int) -> Steady:
    known = ~np.isnan(phasors)
    # Frames that share no phasor with the fullest one are from another time.
    known &= (known & known[known.sum(axis=1).argmax()]).any(axis=1, keepdims=True)
    phasors = np.where(known, phasors, np.nan)
    held = known.any(axis=0)
    steady = Steady.unknown(phasors.shape[1])
    if not held.any():
        return steady
    whole = known[:, held].all(axis=1)
    used = phasors[whole if whole.sum() >= _ENOUGH_WHOLE_FRAMES else slice(None)][:, held]
    steady.mean[held] = mean = np.nanmean(used, axis=0)
    spread = np.nanstd(used, axis=0)
    steps = np.abs(np.diff(used, axis=0))  # unlike the spread, these are hardly raised by a ramp
    count = np.maximum(np.count_nonzero(~np.isnan(steps), axis=0), 1)
    steady.error[held] = np.sqrt(np.nansum(steps**2, axis=0) / 2) / count
    movement = float(np.mean(spread / (np.abs(mean) + spread + 1e-300)))
    merit = int(held.sum()), int(whole.sum()), -movement
    return Steady(steady.mean, steady.error, start + len(phasors) // 2, merit)
