"""The fast continuation against the plain one, which takes short steps and meets each limit in turn.

    python -m tools.campaigns.continuation [--trials 40] [--seed 1] [CASE ...]

Each trial has scattered loads and set points, a random direction of growth, and up to two outages. Limits
are on in three trials of four. It exits with 1 if any two answers differ by more than 1e-5.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import single_outages
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend
from tools.benchmarks.speed.common import print_heading, print_row
from tools.cases import matpower_path

CASES = ("case9", "case14", "case24_ieee_rts", "case_ieee30", "case39", "case57", "case60nordic")
CASES += ("case89pegase", "case118", "case_ACTIVSg200", "case300", "case_ACTIVSg500")
TOLERANCE = 1e-5


def random_study(network, random):
    point, count = stored_point(network), len(network.buses)
    point = replace(
        point,
        load_pu=point.load_pu * random.normal(1, 0.03, count),
        setpoint_pu=point.setpoint_pu * random.normal(1, 0.002, count),
    )
    for _ in range(random.integers(3)):
        point = apply_outage(point, random.choice(single_outages(point.network)))
    weights = random.uniform(size=count) * (random.uniform(size=count) < random.choice([0.2, 1]))
    return point, proportional_growth(point, weights)


def compare(name, trials, random):
    network, tally, worst = load_case(matpower_path(name)), Counter(), 0.0
    for trial in range(trials):
        fast, plain = (
            MarginSolver(network, load_backend(each), trial % 4 > 0) for each in ("native", "numpy")
        )
        try:
            problem = fast.nose_problem(*random_study(network, random))
        except NoSolutionError:
            continue
        ours, theirs = (solver.trace_noses([problem], upper_half=True)[0].nose for solver in (fast, plain))
        error = abs(ours.position.loading - theirs.position.loading) if ours and theirs else 0
        differs = error > TOLERANCE or bool(ours) != bool(theirs)
        verdict = "differ" if differs else "same" if ours else "neither"
        tally[verdict] += 1
        worst = max(worst, error)
        if differs:
            print(name, trial, *(nose and nose.position.loading for nose in (ours, theirs)), file=sys.stderr)
    print_row(name, tally["same"], tally["neither"], tally["differ"], f"{worst:.0e}")
    return tally["differ"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print_heading("case", "same nose", "neither has one", "differ", "largest difference")
    differing = [compare(name, options.trials, np.random.default_rng(options.seed)) for name in options.cases]
    sys.exit(any(differing))


if __name__ == "__main__":
    main()
