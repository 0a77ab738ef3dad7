"""The SPS campaign: python -m tools.campaigns.protection RESULTS.jsonl

Each finished trial is appended to the file, so an interrupted run carries on where it stopped. It exits with
status 1 after a false trip or a missed collapse. `--show secure 17` prints one trial's decisions.
"""

import argparse
import sys
from pathlib import Path

from tools.campaigns import results, switches
from tools.campaigns.protection.report import failures, report
from tools.campaigns.protection.trials import KINDS, run_trial

COUNTS = {"secure": 2250, "dynamic": 36, "collapse": 520}


def _show(instant):
    decision = instant.decision
    margin = "unknown" if decision.margin_percent is None else f"{decision.margin_percent:.2f}"
    print(
        f"{decision.time_s % 1000:8.2f} {margin:>8} {decision.state:8} {decision.reason}",
        *decision.failed_pmus[:3],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--show", nargs=2, metavar=("KIND", "NUMBER"))
    for kind in KINDS:
        parser.add_argument(f"--{kind}", type=int, default=COUNTS[kind], help="how many trials of this kind")
    switches.add_option(parser)
    options = parser.parse_args()
    switches.apply(options)
    if options.show:
        print(run_trial(options.show[0], int(options.show[1]), options.seed, _show))
        return 0
    if options.results is None:
        parser.error("name the file for the results")

    # Kinds take turns, so that an unfinished run is a fair sample.
    counts = {kind: getattr(options, kind) for kind in KINDS}
    trials = [
        {"kind": kind, "number": number, "seed": options.seed, "without": options.without}
        for kind in KINDS
        for number in range(counts[kind])
    ]
    trials.sort(key=lambda trial: trial["number"] / counts[trial["kind"]])
    records = results.collect(
        options.results, trials, lambda trial: run_trial(trial["kind"], trial["number"], options.seed)
    )
    chosen = sorted(records, key=lambda record: (record["kind"] != "secure", record["number"]))
    print(report(chosen))
    return int(bool(failures(chosen)))


if __name__ == "__main__":
    sys.exit(main())
