"""The large cases, timing, and tables."""

import os
import time

CASES = ("case1354pegase", "case_ACTIVSg2000", "case2869pegase", "case9241pegase")
# An installed package has its bytecode, so a timed process must be free to keep it.
WITH_BYTECODE = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def best_seconds(work, repeats, clock=time.perf_counter):
    """The least time of several calls, and the last result."""
    times = []
    for _ in range(repeats):
        started = clock()
        result = work()
        times.append(clock() - started)
    return min(times), result


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells):
    print_row(*cells)
    print("|" + "---|" * len(cells))
