"""Closed loop on the IEEE Nordic system: python -m tools.campaigns.nordic RESULTS.jsonl

Each finished trial is appended to the file. It exits with status 1 after a false trip, or a collapse that an
undervoltage relay would have caught and Nosepoint did not. `--show 17` prints one trial's decisions, and
`--classic` plays the loss of 4032-4044 at point A.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from tools.campaigns import results, switches
from tools.campaigns.nordic import scenarios, trials
from tools.campaigns.nordic.instruments import START_S
from tools.campaigns.nordic.report import failures, report


def _show(instant):
    decision = instant.decision
    print(f"{decision.time_s - START_S:8.2f} {decision.state:8} {decision.reason}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=2034)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="to share the trials between processes")
    parser.add_argument("--show", type=int, metavar="NUMBER")
    parser.add_argument("--ramps", action="store_true", help="demand rises for a while in every trial")
    parser.add_argument("--classic", action="store_true")
    switches.add_option(parser)
    options = parser.parse_args()
    switches.apply(options)
    if options.classic:
        for choose in ("in_order", "by_sensitivity"):
            print(trials.play(scenarios.classic(choose), np.random.default_rng(options.seed)))
        return 0
    if options.show is not None:
        print(trials.run_trial(options.show, options.seed, _show, options.ramps))
        return 0
    if options.results is None:
        parser.error("name the file for the results")
    numbers = range(options.first, options.first + options.trials)
    wanted = [
        {"number": number, "seed": options.seed, "ramps": options.ramps, "without": options.without}
        for number in numbers
    ]
    records = results.collect(
        options.results,
        wanted,
        lambda trial: trials.run_trial(trial["number"], options.seed, with_ramp=options.ramps),
    )
    print(report(records))
    return int(bool(failures(records)))


if __name__ == "__main__":
    sys.exit(main())
