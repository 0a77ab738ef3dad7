"""The least load to shed, and where, to reach a target margin.

Shedding a share s_i of load i, with the plants backing off in proportion, moves the nose by about Σ g_i s_i,
where g comes from the left null vector. The least power for a given gain is a fractional knapsack: take the
buses in order of gain per megawatt. Each plan is traced, and the trace's sensitivities make the next.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.controls import is_governed
from nosepoint.stability.growth import Growth, carried_to, proportional_growth, total_load_pu
from nosepoint.stability.results import Basis, Margin
from nosepoint.stability.sensitivity import by_served_load
from nosepoint.stability.solver import MarginSolver

MOST_ROUNDS = 60
GAIN_PER_ROUND = 0.02  # in λ: about as far as one set of sensitivities holds
LONGEST_STEP = 0.1  # as a share of λ_max
EVEN_ROUNDS = 10
TOLERANCE = 1e-4  # in λ


@dataclass(frozen=True)
class SheddingPlan:
    target_percent: float
    shed_mw: dict[int, float]  # by bus number, the largest first
    margin_percent: float  # after shedding, from a full trace

    @property
    def total_mw(self) -> float:
        return sum(self.shed_mw.values())

    @property
    def reaches_target(self) -> bool:
        return self.margin_percent >= self.target_percent


def advise_shedding(
    solver: MarginSolver,
    point: OperatingPoint,
    target_percent: float,
    growth: Growth | None = None,
    most_share: float | FloatArray = 1.0,
    present: Margin | None = None,
) -> SheddingPlan:
    """`most_share` is how much of each bus's load may go. Out of reach, it gives the best found.

    `present` is the point's margin, where that is known already.
    """
    growth = growth or proportional_growth(point)
    plan = _planned(solver, Basis(point, growth), target_percent, most_share, present)
    return _advice(target_percent, point, plan.shares, plan.margin)


def advise_for_both(
    solver: MarginSolver, now: tuple[Basis, Margin], long_term: tuple[Basis, Margin], target_percent: float
) -> SheddingPlan:
    """Brings the lower margin to the target, and then the other. The megawatts are of the present load."""
    shares = np.zeros(len(now[0].point.load_pu))
    for basis, margin in sorted((now, long_term), key=lambda pair: pair[1].margin_percent):
        present = None if shares.any() else margin
        more = _planned(solver, _lightened(basis, shares), target_percent, 1.0, present).shares
        shares = shares + (1 - shares) * more
    margins = [now[1], long_term[1]]
    if shares.any():
        left = (_lightened(basis, shares) for basis, _ in (now, long_term))
        margins = [solver.margin(basis.point, basis.growth) for basis in left]
    advices = (_advice(target_percent, now[0].point, shares, margin) for margin in margins)
    return min(advices, key=lambda advice: advice.margin_percent)


class _Candidate(NamedTuple):
    shares: FloatArray
    margin: Margin


def _planned(
    solver: MarginSolver,
    basis: Basis,
    target_percent: float,
    most_share: float | FloatArray,
    present: Margin | None,
) -> _Candidate:
    point, growth = basis.point, basis.growth
    network, load_pu = point.network, point.load_pu.real
    plan = _Candidate(np.zeros(len(load_pu)), present or solver.margin(point, growth))
    if total_load_pu(point) > 0:  # the plants back off by shares of it
        allowed = np.where(islands_of(network).main & (load_pu > 0), most_share, 0.0)
        # Shedding brings a grid back to the upper half, so it is the nose itself that has to move.
        search = _Search(solver, point, growth, allowed, 1 + target_percent / 100)
        plan = search.greedy(plan)
        plan = search.topped_up(plan) or plan
    return plan


def _advice(target_percent: float, point: OperatingPoint, shares: FloatArray, margin: Margin) -> SheddingPlan:
    network = point.network
    shed_mw = shares * np.maximum(point.load_pu.real, 0) * network.base_mva
    largest_first = np.argsort(-shed_mw)[: np.count_nonzero(shed_mw)]
    by_bus = {int(network.buses.number[bus]): float(shed_mw[bus]) for bus in largest_first}
    # With nothing shed, a grid that is past the nose stays there.
    return SheddingPlan(
        target_percent, by_bus, 100 * (margin.lambda_max - 1) if by_bus else margin.margin_percent
    )


def _lightened(basis: Basis, shares: FloatArray) -> Basis:
    lighter = shed(basis.point, shares)
    return Basis(lighter, carried_to(lighter, basis.growth))


@dataclass(frozen=True, eq=False)
class _Search:
    solver: MarginSolver
    point: OperatingPoint
    growth: Growth
    allowed: FloatArray  # the share of each load that may go
    target: float  # in λ

    def greedy(self, plan: _Candidate) -> _Candidate:
        # A distant target takes longer steps, or the rounds would run out on the way.
        steady_step, scale = (self.target - plan.margin.lambda_max) / (MOST_ROUNDS / 2), 1.0
        for _ in range(MOST_ROUNDS):
            lambda_max = plan.margin.lambda_max
            if lambda_max >= self.target or scale < 1e-3:
                break
            missing = self.target + TOLERANCE / 2 - lambda_max
            step = max(GAIN_PER_ROUND, min(steady_step, LONGEST_STEP * lambda_max))
            gains, room = shedding_gains(self.point, plan.margin), self.allowed - plan.shares
            more = _cheapest_shares(gains, self.point.load_pu.real, room, scale * min(missing, step))
            trial = self._traced(plan.shares + more)
            if trial and 0 < trial.margin.lambda_max - lambda_max <= missing + TOLERANCE:
                plan, scale = trial, min(1.0, 2 * scale)
            else:
                scale /= 2
        return plan

    def topped_up(self, plan: _Candidate) -> _Candidate | None:
        """Relief for one weak area may be a burden to another, but a lighter grid is a relief to both."""
        for _ in range(EVEN_ROUNDS):
            if plan.margin.lambda_max >= self.target:
                break
            kept = (1 - plan.shares) * plan.margin.lambda_max / (self.target + TOLERANCE / 2)
            if (trial := self._traced(np.minimum(1 - kept, self.allowed))) is None:
                break
            plan = trial
        return plan if plan.margin.lambda_max >= self.target else None

    def _traced(self, shares: FloatArray) -> _Candidate | None:
        lighter = shed(self.point, shares)
        try:
            return _Candidate(shares, self.solver.margin(lighter, carried_to(lighter, self.growth)))
        except NoSolutionError:
            return None


def shed(point: OperatingPoint, shares: FloatArray) -> OperatingPoint:
    """The point without those shares of its loads. Plants back off in proportion, or by their governors."""
    lighter = replace(point, load_pu=point.load_pu * (1 - shares))
    if is_governed(point.network):
        return lighter
    scale = np.where(islands_of(point.network).main, total_load_pu(lighter) / total_load_pu(point), 1.0)
    return replace(lighter, generation_pu=point.generation_pu.real * scale + 1j * point.generation_pu.imag)


def shedding_gains(point: OperatingPoint, margin: Margin) -> FloatArray:
    """dλ_max by the share shed at each bus."""
    return np.asarray(-(by_served_load(point, margin.sensitivity).conj() * point.load_pu).real)


def _cheapest_shares(gains: FloatArray, load_pu: FloatArray, room: FloatArray, wanted: float) -> FloatArray:
    useful = np.flatnonzero((gains > 0) & (room > 0))
    useful = useful[np.argsort(-gains[useful] / load_pu[useful], kind="stable")]
    available = gains[useful] * room[useful]
    shares = np.zeros(len(gains))
    shares[useful] = np.clip(wanted - (available.cumsum() - available), 0, available) / gains[useful]
    return shares
