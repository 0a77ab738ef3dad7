"""What the stability stage reports."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.grid.operating_point import OperatingPoint, Sensitivity
from nosepoint.grid.outage import Outage
from nosepoint.stability.growth import Growth

LimitKind = Literal["saddle-node", "limit-induced"]


@dataclass(frozen=True, eq=False)
class Margin:
    """The exact distance to collapse. The loading λ is 1 at the present state."""

    lambda_max: float
    limit: LimitKind
    side: Literal["upper", "lower"]
    growing_load_mw: float
    critical_buses: tuple[int, ...]  # bus numbers, the weakest first
    lambda_voltage_limit: float | None  # the λ at which the first load sinks to its Vmin
    nose_magnitude_pu: FloatArray  # per bus; 0 on a dead one
    nose_angle_rad: FloatArray
    nose_limit: IntArray  # per bus: which plants are at a limit at the nose
    sensitivity: Sensitivity

    @property
    def nose_voltage_pu(self) -> ComplexArray:
        return np.asarray(self.nose_magnitude_pu * np.exp(1j * self.nose_angle_rad), np.complex128)

    @property
    def margin_percent(self) -> float:
        """Negative past the nose, and where the present load has no solution."""
        distance = 100 * (self.lambda_max - 1)
        return distance if self.side == "upper" else -abs(distance)

    @property
    def margin_mw(self) -> float:
        return self.margin_percent / 100 * self.growing_load_mw


@dataclass(frozen=True, eq=False)
class Curve:
    """The P-V curve from the operating point to the nose."""

    loading: FloatArray  # λ, per point
    voltage_pu: FloatArray  # magnitudes, by point and bus
    limits_reached: tuple[tuple[float, int], ...]  # λ and bus number, as each plant reaches a limit


@dataclass(frozen=True, eq=False)
class Thevenin:
    """The multi-node equivalent behind each load bus."""

    bus: IntArray  # positions
    z_th_pu: ComplexArray
    e_th_pu: ComplexArray
    z_load_pu: ComplexArray
    impedance_margin: FloatArray  # 1 − |Z_th|/|Z_L|


def ranking_percent(lambda_max: float | None, holds_present_load: bool) -> float:
    """The margin. An outage with no answer is the worst of all, unless it is known to do no harm."""
    if lambda_max is None:
        return np.inf if holds_present_load else -np.inf
    return 100 * (lambda_max - 1)


@dataclass(frozen=True)
class Contingency:
    """The margin after an outage. λ refers to the load that remains."""

    outage: Outage
    lambda_max: float | None  # None when unknown
    reason: str | None = None  # why it is unknown
    limit: Literal[LimitKind, "source-exhausted"] | None = None
    growing_load_mw: float = 0.0
    islanding: bool = False
    load_lost_mw: float = 0.0
    critical_bus: int | None = None
    impedance_margin: float | None = None  # the smallest over the load buses, after the outage
    weakest_bus: int | None = None  # the one that has it
    holds_present_load: bool = False  # below the nose; or where there is none, at a workable voltage
    governor_headroom_mw: float | None = None  # in the long term; negative where they fall short
    lowest_voltage_pu: float | None = None  # in the long term, at the demand
    long_term: "Contingency | None" = None  # the same outage with the slow controls, where that was asked

    @property
    def ranking_percent(self) -> float:
        return ranking_percent(self.lambda_max, self.holds_present_load)

    @property
    def long_term_ranking_percent(self) -> float:
        return (self.long_term or self).ranking_percent

    @property
    def lower(self) -> "Contingency":
        """Of the two results. The grid has to survive both the first seconds and the minutes after."""
        later = self.long_term
        return later if later and later.ranking_percent < self.ranking_percent else self

    @property
    def is_answered(self) -> bool:
        return self.lambda_max is not None and (self.long_term or self).lambda_max is not None

    def long_term_figures(self) -> dict[str, Any]:
        """By the keys of JSON, tables and records."""
        later = self.long_term or Contingency(self.outage, None)
        return {
            "long_term_margin_percent": later.margin_percent,
            "long_term_margin_mw": later.margin_mw,
            "long_term_critical_bus": later.critical_bus,
            "long_term_lowest_voltage_pu": later.lowest_voltage_pu,
            "long_term_reason": later.reason,
            "governor_headroom_mw": later.governor_headroom_mw,
        }

    @property
    def margin_percent(self) -> float | None:
        return None if self.lambda_max is None else 100 * (self.lambda_max - 1)

    @property
    def margin_mw(self) -> float | None:
        return None if self.lambda_max is None else (self.lambda_max - 1) * self.growing_load_mw


@dataclass(frozen=True, eq=False)
class Sweep:
    """The live N-1 ranking, the worst first."""

    ranking: tuple[Contingency, ...]  # the latest result for each outage solved so far
    outage_count: int  # how many a full sweep holds
    worst: Contingency | None
    worst_age_s: float | None  # since the state on which `worst` was solved

    @property
    def worst_percent(self) -> float | None:
        return self.worst.lower.ranking_percent if self.worst else None


@dataclass(frozen=True, eq=False)
class Basis:
    """What a margin was traced from, with the site's load model and growth: the start for any what-if."""

    point: OperatingPoint
    growth: Growth


@dataclass(frozen=True, eq=False)
class LongTerm:
    """The margin of the equilibrium that the slow controls lead to. With a bare case it is the margin."""

    margin: Margin
    basis: Basis
    uncertainty_percent: float  # also from the limits that no plant has shown yet
    distrust_reasons: tuple[str, ...] = ()
    generation_exhausted: bool = False  # the governors cannot cover the demand


@dataclass(frozen=True, eq=False)
class Assessment:
    time_s: float
    margin: Margin | None  # None when unknown
    reason: str | None = None  # why it is unknown
    uncertainty_percent: float | None = None  # half-width of the 95 % interval, in points of margin
    thevenin: Thevenin | None = None
    lambda_extrapolated: float | None = None  # the spline estimate; never a ground for a trip
    sweep: Sweep | None = None
    basis: Basis | None = None
    distrust_reasons: tuple[str, ...] = ()  # why the margin may be further off than stated, or is unknown
    long_term: LongTerm | None = None  # None when unknown
    unswitched_percent: float | None = None  # the uncertainty if the topology is right
