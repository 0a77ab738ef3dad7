"""The scenarios: ten seconds of rising load that end at a known distance from the nose."""

import itertools
import zlib
from dataclasses import dataclass

import numpy as np

from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import single_outages
from nosepoint.site.margin import GrowthWeights
from nosepoint.stability.contingencies import OutageStudy, worst_first
from nosepoint.stability.growth import growth_weights, proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver
from tools.cases import case_named

TUNING_CASES = ("case14", "case39", "case118")
# Held out from the choice of constants, though one rule was changed after a run on them.
ONCE_SEEN_CASES = ("case_ieee30", "case57", "case300")
UNSEEN_CASES = ("case24_ieee_rts", "case89pegase", "case_ACTIVSg200")
HELD_OUT_CASES = ONCE_SEEN_CASES + UNSEEN_CASES
PATTERNS = ("all", "odd", "even", "random", "outage")
POSITIONS = {"far": 0.5, "near": 0.9}  # the share of the way from the case's load to the nose
RATE = 30
LOADINGS = np.linspace(0.9, 1, 10 * RATE + 1)


@dataclass(frozen=True)
class Ramp:
    name: dict  # case, pattern, q_limits and position
    solver: MarginSolver
    grow: object  # as the site file has it
    growth: object
    points: list  # one for each frame
    margin: object  # at the last

    @property
    def seed(self):
        return seed_of(self.name)


def seed_of(name):
    return zlib.crc32(repr(name).encode())


def ramps_of(case, backend, patterns=PATTERNS):
    network = case_named(case)
    for q_limits, pattern in itertools.product((False, True), patterns):
        solver = MarginSolver(network, backend, q_limits)
        random = np.random.default_rng(seed_of((case, pattern)))
        base, grow = solver.power_flow(stored_point(network)), pattern
        if pattern == "outage":
            base, grow = _after_an_outage(solver, base, random), "all"
        elif pattern == "random":
            weights = random.uniform(0.3, 1.7, len(network.buses))
            grow = GrowthWeights(
                buses=dict(zip(network.buses.number.tolist(), weights.tolist(), strict=True))
            )
        weights = growth_weights(network, grow)
        first_growth = proportional_growth(base, weights)
        room = solver.margin(base, first_growth).lambda_max - 1
        for position, share in POSITIONS.items():
            *_, present = walk(solver, base, first_growth, 1 + np.linspace(0, share * room, 10))
            growth = proportional_growth(present, weights)
            points = list(walk(solver, present, growth, LOADINGS[::-1]))[::-1]
            name = {"case": case, "pattern": pattern, "q_limits": q_limits, "position": position}
            yield Ramp(name, solver, grow, growth, points, solver.margin(present, growth))


def _after_an_outage(solver, base, random):
    """The worst of ten random branch outages that leave the grid whole and with 2 % to spare."""
    outages = [outage for outage in single_outages(base.network) if outage.branches]
    chosen = [outages[place] for place in random.choice(len(outages), 10, replace=False)]
    ranking = worst_first(OutageStudy(solver, base).solve_all(chosen))
    worst = next(each for each in ranking if not each.islanding and (each.lambda_max or 0) > 1.02)
    return solver.power_flow(apply_outage(base, worst.outage))
