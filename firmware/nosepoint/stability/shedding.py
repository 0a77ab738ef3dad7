"""The least load to shed, and where, to reach a target margin.

Shedding a share s_i of load i, with the plants backing off in proportion, moves the nose by about Σ g_i s_i,
where g comes from the left null vector. The least power for a given gain is a fractional knapsack: take the
buses in order of gain per megawatt. Each plan is traced, and the trace's sensitivities make the next.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.growth import Growth, carried_to, proportional_growth, total_load_pu
from nosepoint.stability.results import Margin
from nosepoint.stability.solver import MarginSolver

MOST_ROUNDS = 60
GAIN_PER_ROUND = 0.02  # in λ: about as far as one set of sensitivities holds
LONGEST_STEP = 0.1  # as a share of λ_max
TOLERANCE_PERCENT = 0.01


@dataclass(frozen=True)
class Advice:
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
) -> Advice:
    """`most_share` is how much of each bus's load may go. Out of reach, it gives the best found.

    `present` is the point's margin, where that is known already.
    """
    growth = growth or proportional_growth(point)
    network, load_pu = point.network, point.load_pu.real
    allowed = most_share * (islands_of(network).main & (load_pu > 0))
    shares: FloatArray = np.zeros(len(load_pu))
    margin, gain_scale = present or solver.margin(point, growth), 1.0
    # A distant target takes longer steps, or the rounds would run out on the way.
    even_step = (target_percent / 100 + 1 - margin.lambda_max) / (MOST_ROUNDS / 2)
    for _ in range(MOST_ROUNDS if total_load_pu(point) > 0 else 0):  # plants back off by shares of that total
        # Shedding brings a grid back to the upper half, so it is the nose itself that has to move.
        missing = (target_percent + TOLERANCE_PERCENT / 2) / 100 + 1 - margin.lambda_max
        if missing <= TOLERANCE_PERCENT / 200:
            break
        step = max(GAIN_PER_ROUND, min(even_step, LONGEST_STEP * margin.lambda_max))
        wanted = gain_scale * min(missing, step)
        trial = shares + _cheapest_shares(shedding_gains(point, margin), load_pu, allowed - shares, wanted)
        after = _trace_after(solver, point, growth, trial)
        if after and 0 < after.lambda_max - margin.lambda_max <= missing + TOLERANCE_PERCENT / 100:
            shares, margin, gain_scale = trial, after, min(1.0, 2 * gain_scale)
        elif (gain_scale := gain_scale / 2) < 1e-3:
            break
    shed_mw = shares * load_pu * network.base_mva
    largest_first = np.argsort(-shed_mw)[: np.count_nonzero(shed_mw)]
    by_bus = {int(network.buses.number[bus]): float(shed_mw[bus]) for bus in largest_first}
    # With nothing shed, a grid that is past the nose stays there.
    return Advice(target_percent, by_bus, 100 * (margin.lambda_max - 1) if by_bus else margin.margin_percent)


def shed(point: OperatingPoint, shares: FloatArray) -> OperatingPoint:
    """The point without those shares of its loads, and with every plant backed off in proportion."""
    lighter = replace(point, load_pu=point.load_pu * (1 - shares))
    scale = np.where(islands_of(point.network).main, total_load_pu(lighter) / total_load_pu(point), 1.0)
    return replace(lighter, generation_pu=point.generation_pu.real * scale + 1j * point.generation_pu.imag)


def _trace_after(
    solver: MarginSolver, point: OperatingPoint, growth: Growth, shares: FloatArray
) -> Margin | None:
    lighter = shed(point, shares)
    try:
        return solver.margin(lighter, carried_to(lighter, growth))
    except NoSolutionError:
        return None


def shedding_gains(point: OperatingPoint, margin: Margin) -> FloatArray:
    """dλ_max by the share shed at each bus."""
    sensitivity = margin.sensitivity
    backing_off = sensitivity.generation.real @ point.generation_pu.real / total_load_pu(point)
    return np.asarray(-(sensitivity.load.conj() * point.load_pu).real - backing_off * point.load_pu.real)


def _cheapest_shares(gains: FloatArray, load_pu: FloatArray, room: FloatArray, wanted: float) -> FloatArray:
    useful = np.flatnonzero((gains > 0) & (room > 0))
    useful = useful[np.argsort(-gains[useful] / load_pu[useful], kind="stable")]
    available = gains[useful] * room[useful]
    shares = np.zeros(len(gains))
    shares[useful] = np.clip(wanted - (available.cumsum() - available), 0, available) / gains[useful]
    return shares
