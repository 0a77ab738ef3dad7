"""Least-squares parabolas, many at once.

    y = value + slope (x − centre) + curvature (x − centre)²

A point may be the mean of many samples. It then comes with its own mean of x², and so stays on the parabola
however far x moved meanwhile.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.methods.regression import centred, coverage_factor, dot

# Below this, relative to the spread of x, the points lie on two levels and rounding would set the curvature.
_LEAST_BEND = 1e-6


@dataclass(frozen=True, eq=False)
class Parabolas:
    """One entry per fit. NaN where x took fewer than three distinct values."""

    centre: FloatArray
    value: FloatArray
    slope: FloatArray
    curvature: FloatArray
    slope_doubt: FloatArray  # 95 % half-widths; NaN from exactly three points
    curvature_doubt: FloatArray

    def at(self, x: FloatArray | float) -> FloatArray:
        offset = x - self.centre
        return self.value + offset * (self.slope + offset * self.curvature)

    def slope_at(self, x: FloatArray | float) -> FloatArray:
        return self.slope + 2 * self.curvature * (x - self.centre)

    @property
    def peak(self) -> FloatArray:
        """NaN unless the parabola opens downwards."""
        opening = np.where(self.curvature < 0, self.curvature, np.nan)
        return np.asarray(self.value - self.slope**2 / (4 * opening))


def fit_parabolas(x: FloatArray, y: FloatArray, x_squared: FloatArray | None = None) -> Parabolas:
    """Arrays are by point and fit. A point with a NaN is left out."""
    used = np.isfinite(x) & np.isfinite(y)
    count = used.sum(axis=0)
    with np.errstate(all="ignore"):
        centre, offset = centred(x, used)
        mean_square, square = centred((x**2 if x_squared is None else x_squared) - 2 * centre * x, used)
        mean_y, rise = centred(y, used)
        spread = dot(offset, offset)
        # Taking the straight line out of the square leaves two independent regressions.
        tilt = dot(square, offset) / spread
        bend = square - tilt * offset
        bend_size = dot(bend, bend)
        bend_size[~(bend_size > (_LEAST_BEND * spread) ** 2 + (1e-13 * centre**2) ** 2)] = np.nan
        curvature, line = dot(rise, bend) / bend_size, dot(rise, offset) / spread
        residual = rise - line * offset - curvature * bend
        doubt = coverage_factor(count - 3) * np.sqrt(dot(residual, residual) / (count - 3))
        return Parabolas(
            centre=centre,
            value=mean_y - curvature * (mean_square + centre**2),
            slope=line - curvature * tilt,
            curvature=curvature,
            slope_doubt=doubt * np.sqrt(1 / spread + tilt**2 / bend_size),
            curvature_doubt=doubt / np.sqrt(bend_size),
        )
