"""The stability boundary in the plane of total P and Q (Su and Liu 2017).

In the direction φ, every growing load adds P and Q in the ratio cos φ : sin φ, in proportion to its present
P. The exact boundary is one continuation for each direction. The paper's takes three directions: a small step
in each gives every load's two-point equivalent, the loads' limits add up to a point, and a parabola Q(P)
joins the three.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.methods.case_indices import two_point_indices
from nosepoint.methods.indices import LoadIndices
from nosepoint.methods.power_margin import step_to_limit_pu
from nosepoint.methods.quadratic import fit_parabolas
from nosepoint.stability.growth import Growth, growth_along, proportional_growth
from nosepoint.stability.solver import MarginSolver
from nosepoint.unknowns import finite_or_none

THREE_DIRECTIONS_DEG = (0.0, 45.0, 90.0)


@dataclass(frozen=True)
class LimitPoint:
    direction_deg: float
    p_mw: float
    q_mvar: float


@dataclass(frozen=True)
class Parabola:
    """Q = aP² + bP + c, in Mvar and MW, through three limit points."""

    points: tuple[LimitPoint, ...]
    a: float
    b: float
    c: float

    def limit_towards(self, start_mva: complex, direction_deg: float) -> LimitPoint | None:
        """Where a ray from `start_mva` passes from under the parabola to over it."""
        step = cmath.rect(1, math.radians(direction_deg))
        p, q = start_mva.real, start_mva.imag
        gap = (self.a * p + self.b) * p + self.c - q
        half_linear = (step.imag - (2 * self.a * p + self.b) * step.real) / 2
        discriminant = half_linear**2 - self.a * step.real**2 * gap
        divisor = half_linear + math.sqrt(discriminant) if discriminant >= 0 else 0.0
        if gap * divisor <= 0:
            return None
        end = start_mva + step * gap / divisor
        return LimitPoint(direction_deg, end.real, end.imag)


@dataclass(frozen=True)
class Boundary:
    """Of the loads that grow."""

    load_mw: float
    load_mvar: float
    exact: tuple[LimitPoint, ...]  # a direction with no nose is left out
    quadratic: Parabola | None  # through the exact limits of the three directions
    estimated: Parabola | None  # through the limits that the two-point equivalents give

    def error_percent(self, parabola: Parabola | None, exact: LimitPoint) -> float | None:
        """How much further than the exact limit a parabola lies from the present load, in that direction."""
        present = complex(self.load_mw, self.load_mvar)
        limit = parabola.limit_towards(present, exact.direction_deg) if parabola else None
        if limit is None:
            return None
        estimated, true = (abs(complex(at.p_mw, at.q_mvar) - present) for at in (limit, exact))
        return 100 * (estimated / true - 1) if true else None


def stability_boundary(
    solver: MarginSolver,
    point: OperatingPoint,
    directions_deg: Sequence[float],
    weights: FloatArray | None = None,
) -> Boundary:
    if not all(math.isfinite(direction) for direction in directions_deg):
        raise InputError("Every direction of the boundary must be a number of degrees.")
    point = solver.power_flow(point)
    size = np.maximum(proportional_growth(point, weights).load_pu.real, 0)
    if not size.any():
        raise NoSolutionError("nothing grows: these buses have no active load")
    base_mva = point.network.base_mva
    present = complex(point.load_pu[size > 0].sum()) * base_mva
    every = sorted({*directions_deg, *THREE_DIRECTIONS_DEG})
    growths = {angle: growth_along(point, size * cmath.rect(1, math.radians(angle))) for angle in every}
    exact = {
        angle: _limit(angle, present + (margin.lambda_max - 1) * growths[angle].load_pu.sum() * base_mva)
        for angle, margin in zip(every, solver.margins(point, list(growths.values())), strict=True)
        if margin is not None
    }
    estimated = [
        _estimated_limit(solver, point, growths[angle], angle, present) for angle in THREE_DIRECTIONS_DEG
    ]
    return Boundary(
        load_mw=present.real,
        load_mvar=present.imag,
        exact=tuple(limit for angle in directions_deg if (limit := exact.get(angle))),
        quadratic=parabola_through([exact.get(angle) for angle in THREE_DIRECTIONS_DEG]),
        estimated=parabola_through(estimated),
    )


def boundary_of_equivalents(indices: LoadIndices, base_mva: float) -> Parabola | None:
    """The paper's parabola for equivalents that are already known, such as the live ones."""
    present = complex(indices.power_pu.sum())
    ends = {angle: (present + _summed_step_pu(indices, angle)) * base_mva for angle in THREE_DIRECTIONS_DEG}
    return parabola_through([_limit(angle, end) for angle, end in ends.items()])


def parabola_through(limits: Sequence[LimitPoint | None]) -> Parabola | None:
    points = tuple(limit for limit in limits if limit)
    if len(points) < 3:
        return None
    fit = fit_parabolas(np.array([[at.p_mw] for at in points]), np.array([[at.q_mvar] for at in points]))
    a = finite_or_none(fit.curvature[0])
    return None if a is None else Parabola(points, a, fit.slope_at(0.0).item(), fit.at(0.0).item())


def _estimated_limit(
    solver: MarginSolver, point: OperatingPoint, growth: Growth, angle_deg: float, present_mva: complex
) -> LimitPoint | None:
    buses, indices = two_point_indices(solver, point, growth)
    if not buses:
        return None
    # A load whose voltage is held shows no equivalent, and is taken to grow as far as the others.
    shown = growth.load_pu[list(map(point.network.bus_position, buses))].sum()
    to_mva = abs(growth.load_pu.sum() / shown) * point.network.base_mva
    return _limit(angle_deg, present_mva + _summed_step_pu(indices, angle_deg) * to_mva)


def _summed_step_pu(indices: LoadIndices, angle_deg: float) -> complex:
    return complex(step_to_limit_pu(indices, cmath.rect(1, math.radians(angle_deg))).sum())


def _limit(angle_deg: float, power_mva: complex) -> LimitPoint | None:
    if not cmath.isfinite(power_mva):
        return None
    return LimitPoint(angle_deg, float(power_mva.real), float(power_mva.imag))
