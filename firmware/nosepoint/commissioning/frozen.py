"""Finds phasors that repeat one value while they should be moving."""

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray

_LEAST_FRAMES = 10
_LEAST_S = 0.9
_LEAST_TURN_RAD = np.radians(1)
_LEAST_JITTER = 2e-5  # above the rounding of a 32-bit float


def frozen_seconds(
    time_s: FloatArray, phasors: ComplexArray, turn: ComplexArray, deviation_hz: float
) -> FloatArray:
    """Per column, its longest standstill, or 0. Zero itself is an open line, and may stand for good."""
    frozen_s = np.zeros(phasors.shape[1])
    repeats = _repeats(phasors)
    hypotheses = np.flatnonzero(repeats.sum(axis=0) >= _LEAST_FRAMES)
    if not len(hypotheses):
        return frozen_s
    noisy = _is_noisy(np.delete(phasors, hypotheses, axis=1))
    angle_rad = np.unwrap(np.angle(turn))
    for column in hypotheses.tolist():
        frames = np.flatnonzero(~np.isnan(phasors[:, column]))
        for run in np.split(frames, np.flatnonzero(~repeats[frames, column])[1:]):
            duration_s = time_s[run[-1]] - time_s[run[0]]
            if len(run) < _LEAST_FRAMES or duration_s < min(_LEAST_S, 0.9 * np.ptp(time_s)):
                continue
            turned_rad = max(np.ptp(angle_rad[run]), 2 * np.pi * deviation_hz * duration_s)
            if noisy or turned_rad > _LEAST_TURN_RAD:
                frozen_s[column] = max(frozen_s[column], duration_s)
    return frozen_s


def _repeats(phasors: ComplexArray) -> BoolArray:
    """Where a value equals the last one that was known."""
    frame = np.where(np.isnan(phasors), 0, np.arange(len(phasors))[:, None])
    latest = np.take_along_axis(phasors, np.maximum.accumulate(frame, axis=0), axis=0)
    repeats = np.zeros(phasors.shape, bool)
    repeats[1:] = (phasors[1:] == latest[:-1]) & (phasors[1:] != 0)
    return repeats


def _is_noisy(phasors: ComplexArray) -> bool:
    """Simulated data can stand still rightly. They have no noise, which a sixth difference brings out."""
    with np.errstate(invalid="ignore", divide="ignore"):
        jitter = np.abs(np.diff(phasors, 6, axis=0) / phasors[6:]) / 30
    jitter = jitter[np.isfinite(jitter)]
    return len(jitter) > 0 and bool(np.median(jitter) > _LEAST_JITTER)
