"""Every single outage as a batch solves it, against the same outage formulated in full and traced alone.

    python -m tools.campaigns.outages [--trials 4] [--seed 1] [--most 400] [--long-term] [CASE ...]

A batch builds the usual outages in the kernels, and takes a shortcut from the intact nose. The first two
trials are the case as it is. Each later one has scattered loads, a random direction of growth, and up to two
outages. Odd trials have no limits. With --long-term the cases get made-up slow controls. It exits with 1 if
any two margins differ by more than 1e-5.
"""

import argparse
import sys
from contextlib import suppress

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import single_outages
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.growth import carried_to, proportional_growth
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend
from tools.benchmarks.speed.common import print_heading, print_row
from tools.campaigns.continuation import CASES, TOLERANCE, random_study
from tools.cases import case_named, with_slow_controls

LARGE_CASES = ("case1354pegase", "case_ACTIVSg2000", "case2383wp", "case2869pegase")


def differences(network, trial, options):
    random = np.random.default_rng([options.seed, trial])
    solver, point = MarginSolver(network, load_backend("native"), trial % 2 == 0), stored_point(network)
    point, growth = random_study(network, random) if trial > 1 else (point, proportional_growth(point))
    point = solver.power_flow(point)
    point = long_term_point(point) if options.long_term else point
    growth, outages = carried_to(point, growth), single_outages(point.network)
    chosen = [outages[place] for place in random.permutation(len(outages))[: options.most]]
    for outage, batched in OutageStudy(solver, point, growth).usual.solve(chosen).items():
        after = apply_outage(point, outage)
        nose = solver.trace_noses([solver.nose_problem(after, carried_to(after, growth))], True)[0].nose
        alone = nose.position.loading if nose else np.inf
        if abs(batched.lambda_max - alone) > TOLERANCE:
            print(network.name, trial, outage, batched.lambda_max, alone, file=sys.stderr)
        yield abs(batched.lambda_max - alone)


def compare(name, options):
    network, found = case_named(name), []
    network = with_slow_controls(network) if options.long_term else network
    for trial in range(options.trials):
        with suppress(NoSolutionError):
            found += differences(network, trial, options)
    differing = sum(error > TOLERANCE for error in found)
    print_row(name, len(found), differing, f"{max(found, default=0):.0e}")
    return differing


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=CASES + LARGE_CASES)
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--most", type=int, default=400, help="outages in a trial")
    parser.add_argument("--long-term", action="store_true")
    options = parser.parse_args()
    print_heading("case", "outages", "differ", "largest difference")
    differing = [compare(name, options) for name in options.cases]
    sys.exit(any(differing))


if __name__ == "__main__":
    main()
