"""The direction in which the grid is stressed.

Loads grow by `load_pu` for each unit of λ. Every plant but the slack raises its output by the same fraction
as the total load, unless governors share it. Only the main island grows.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.errors import InputError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.site.margin import GrowthPattern, GrowthWeights
from nosepoint.stability.controls import is_governed

LARGEST_WEIGHT = 1e9  # beyond it, λ_max − 1 is lost in rounding


@dataclass(frozen=True, eq=False)
class Growth:
    load_pu: ComplexArray  # at 1 pu voltage
    generation_pu: FloatArray
    weights: FloatArray | None = None  # set when each load grows in proportion to itself


def proportional_growth(point: OperatingPoint, weights: FloatArray | None = None) -> Growth:
    """Each load grows at constant power factor, by its weight times itself."""
    return _proportional(point, 1.0 if weights is None else weights, islands_of(point.network).main)


def growth_along(point: OperatingPoint, load_pu: ComplexArray) -> Growth:
    return _along(point, load_pu, islands_of(point.network).main)


def carried_to(point: OperatingPoint, growth: Growth, main: BoolArray | None = None) -> Growth:
    """The same direction from another point, such as the one after an outage. `main` saves finding it."""
    main = islands_of(point.network).main if main is None else main
    if growth.weights is None:
        return _along(point, growth.load_pu, main)
    return _proportional(point, growth.weights, main)


def total_load_pu(point: OperatingPoint) -> float:
    return float(point.load_pu.real @ islands_of(point.network).main)


def _proportional(point: OperatingPoint, weights: FloatArray | float, main: BoolArray) -> Growth:
    in_force = np.where(main, weights, 0.0)
    load_pu = point.load_pu * in_force
    return Growth(load_pu, _following(point, load_pu, main), in_force)


def _along(point: OperatingPoint, load_pu: ComplexArray, main: BoolArray) -> Growth:
    load_pu = np.asarray(load_pu * main, np.complex128)
    return Growth(load_pu, _following(point, load_pu, main))


def _following(point: OperatingPoint, load_growth_pu: ComplexArray, main: BoolArray) -> FloatArray:
    if is_governed(point.network):
        return np.zeros(len(main))
    total_pu = point.load_pu.real @ main
    fraction = load_growth_pu.real.sum() / total_pu if total_pu else 0.0
    return np.asarray(point.generation_pu.real * main * fraction)


def growth_weights(network: Network, pattern: GrowthPattern) -> FloatArray:
    """A measured direction has all loads growing until the loads have moved enough to show one."""
    buses = network.buses
    if pattern in ("all", "measured"):
        return np.ones(len(buses))
    if isinstance(pattern, str):
        return np.asarray(buses.number % 2 == (pattern == "odd"), np.float64)
    if isinstance(pattern, list):
        pattern = GrowthWeights(buses=dict.fromkeys(pattern, 1.0))
    weights = np.zeros(len(buses))
    groups = (("area", buses.area, pattern.areas), ("zone", buses.zone, pattern.zones))
    for kind, numbers, chosen in (*groups, ("bus", buses.number, pattern.buses)):
        for number, weight in chosen.items():
            if number not in numbers:
                raise InputError(f"{network.name} has no {kind} {number} for the load to grow in.")
            if abs(weight) > LARGEST_WEIGHT:
                raise InputError(f"The weight of {kind} {number} is {weight:g}. Scale the weights to near 1.")
            weights[numbers == number] = weight
    return weights


def parse_growth(text: str) -> GrowthPattern:
    """Reads `all`, `odd`, `even`, or a list such as `7,8=2,area:1,zone:3=0.5`."""
    for word in ("all", "odd", "even"):
        if text.strip().lower() == word:
            return word
    groups: dict[str, dict[int, float]] = {"area": {}, "zone": {}, "bus": {}}
    for part in text.lower().split(","):
        target, _, weight = part.partition("=")
        kind, _, number = target.rpartition(":")
        try:
            groups[kind.strip() or "bus"][int(number)] = value = float(weight or 1)
        except (KeyError, ValueError):
            value = np.nan
        if not np.isfinite(value):
            raise InputError(
                f"Cannot grow {part.strip()!r}. Give all, odd, even, or a list like 7,8=2,area:1,zone:3=0.5."
            )
    return GrowthWeights(areas=groups["area"], zones=groups["zone"], buses=groups["bus"])
