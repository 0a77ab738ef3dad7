"""A campaign's records in a JSON Lines file, so that an interrupted run carries on where it stopped."""

import json

import numpy as np
from rich.console import Console
from rich.progress import track


def collect(path, trials, run):
    """A record for each trial, which is a dictionary of the keys that identify it."""
    # A last line that an interruption cut short is dropped.
    whole = path.read_text().rpartition("\n")[0].splitlines() if path.exists() else []
    keys = list(trials[0])
    found = {tuple(record.get(key) for key in keys): record for record in map(json.loads, whole)}
    left = [trial for trial in trials if tuple(trial.values()) not in found]
    with path.open("a") as file:
        file.truncate(sum(len(line) + 1 for line in whole))
        for trial in track(left, console=Console(stderr=True)):
            record = found[tuple(trial.values())] = trial | run(trial)
            print(json.dumps(record), file=file, flush=True)
    return [found[tuple(trial.values())] for trial in trials]


def table(columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def spread(values):
    """The median, and the 5th to the 95th percentile."""
    if not len(values):
        return "none"
    low, middle, high = np.percentile(values, [5, 50, 95])
    return f"{middle:.1f} ({low:.1f} to {high:.1f})"
