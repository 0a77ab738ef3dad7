"""Every method against the exact margin: python -m tools.campaigns.methods RESULTS.json

It prints the tables of the README beside it, and skips systems that the file already holds. It exits with
status 1 if the pooled nose's median error on the held-out systems is over half the best published one's.
"""

import argparse
import json
import sys
from pathlib import Path

from nosepoint.stability.backends import choose_backend
from tools.campaigns.methods.estimates import estimates_of
from tools.campaigns.methods.plots import draw
from tools.campaigns.methods.ramps import HELD_OUT_CASES, TUNING_CASES, ramps_of
from tools.campaigns.methods.report import GOAL, NOISE, contest_ratio, held_out, report
from tools.campaigns.methods.studies import studies_of


def run_case(case, backend):
    trials = [
        {**ramp.name, "noise": noise, "true": ramp.margin.margin_percent, **estimates_of(ramp, noise)}
        for ramp in ramps_of(case, backend)
        for noise in (0, NOISE)
    ]
    return {"trials": trials, "studies": list(studies_of(case, backend))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--plots", type=Path, metavar="FOLDER")
    parser.add_argument("--backend", default="auto")
    arguments = parser.parse_args()
    backend, path = choose_backend(arguments.backend), arguments.results
    results = json.loads(path.read_text()) if path.exists() else {}
    for case in (*TUNING_CASES, *HELD_OUT_CASES):
        if case not in results:
            print(f"{case} on {backend.name}", file=sys.stderr)
            results[case] = run_case(case, backend)
            path.write_text(json.dumps(results))
    trials = [trial for case in results.values() for trial in case["trials"]]
    studies = [study for case in results.values() for study in case["studies"]]
    print(report(trials, studies))
    if arguments.plots:
        draw(trials, backend, arguments.plots)
    return int(contest_ratio(held_out(trials))[0] > GOAL)


if __name__ == "__main__":
    sys.exit(main())
