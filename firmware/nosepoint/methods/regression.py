"""Pieces of least squares, for many fits at once. Arrays are by point and fit."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from nosepoint.arrays import BoolArray, FloatArray, IntArray

Number = TypeVar("Number", np.float64, np.complex128)

_STUDENT_95 = stdtrit(np.arange(121), 0.975)  # NaN for no degree of freedom


def centred(values: NDArray[Number], used: BoolArray) -> tuple[NDArray[Number], NDArray[Number]]:
    """The mean of the points in use, and each point's distance from it: zero for a point not in use."""
    if used.all():
        mean = values.sum(axis=0) / len(values)
        return mean, values - mean
    mean = np.where(used, values, 0).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    return mean, np.where(used, values - mean, 0)


def dot(first: FloatArray, second: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("kn,kn->n", first, second))


def coverage_factor(freedom: IntArray) -> FloatArray:
    """Standard errors in a 95 % half-width, when the noise is judged from the residuals."""
    return np.asarray(_STUDENT_95[np.clip(freedom, 0, len(_STUDENT_95) - 1)])
