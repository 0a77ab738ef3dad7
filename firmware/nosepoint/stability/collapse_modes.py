"""The next ways in which the grid could collapse, beyond the nearest.

The loads that a mode is most sensitive to stop growing, and the curve is traced again to the next mode. Its
sensitivities s then give back, to first order, what the withheld growth w would have cost it:

    λ − 1 = (λ_traced − 1) / (1 − s · w)
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.growth import Growth, growth_along, proportional_growth
from nosepoint.stability.results import Margin
from nosepoint.stability.solver import MarginSolver

_AREA_SHARE = 0.3  # of the largest sensitivity to reactive load
_LEAST_GROWTH_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class CollapseMode:
    margin: Margin  # as traced, with the earlier modes' areas standing still
    growth: Growth
    gap_percent: float  # beyond the nearest mode, when all loads grow
    scale: float  # of its sensitivities then
    area: BoolArray  # per bus: the loads that drive it


def collapse_modes(solver: MarginSolver, point: OperatingPoint, growth: Growth) -> Iterator[CollapseMode]:
    """The nearest first, for as long as enough load is left to grow."""
    growing, nearest = growth.load_pu != 0, None
    while np.abs(growth.load_pu[growing]).sum() > _LEAST_GROWTH_SHARE * np.abs(growth.load_pu).sum():
        if growth.weights is None:
            partial = growth_along(point, growth.load_pu * growing)
        else:
            partial = proportional_growth(point, growth.weights * growing)
        try:
            margin = solver.margin(point, partial)
        except NoSolutionError:
            return
        nearest = nearest or margin
        by_load = margin.sensitivity.load
        scale = 1 / (1 - min(np.vdot(by_load, growth.load_pu * ~growing).real, 0))
        gap = (margin.lambda_max - 1) * scale - (nearest.lambda_max - 1)
        size = np.abs(by_load.imag if by_load.imag[growing].any() else by_load.real) * growing
        area = growing & (size >= _AREA_SHARE * size.max())
        yield CollapseMode(margin, partial, 100 * max(gap, 0), scale, area)
        growing = growing & ~area
