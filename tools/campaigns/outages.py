"""Every single outage as a batch solves it, against the same outage formulated in full and traced alone.

    python -m tools.campaigns.outages [--trials 4] [--most 400] [--long-term] [--numpy] [CASE ...]

A batch builds the usual outages in the kernels, and takes a shortcut from the intact nose. The first two
trials are the case as it is. Each later one has scattered loads, a random direction of growth, and up to two
outages. Odd trials have no limits. With --long-term the cases get made-up slow controls, and with --numpy the
reference traces each outage, in double precision and short steps. It exits with 1 if any two margins differ
by more than 1e-5, or if only one is known.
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
    other = MarginSolver(network, load_backend("numpy"), trial % 2 == 0) if options.numpy else solver
    for result in OutageStudy(solver, point, growth).solve(chosen):
        batched, alone = result.lambda_max, None
        with suppress(NoSolutionError):
            after = apply_outage(point, result.outage)
            alone = other.margin(after, carried_to(after, growth), upper_half=True).lambda_max
        error = abs(batched - alone) if batched and alone else 0 if batched == alone else np.inf
        if error > TOLERANCE:
            print(network.name, trial, result.outage, batched, alone, file=sys.stderr)
        yield error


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
    parser.add_argument("--numpy", action="store_true")
    options = parser.parse_args()
    print_heading("case", "outages", "differ", "largest difference")
    differing = [compare(name, options) for name in options.cases]
    sys.exit(any(differing))


if __name__ == "__main__":
    main()
