"""The benchmark's own simulator of the IEEE Nordic system, which shares no code with Nosepoint."""

import importlib
import os
import sys
from collections import deque
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

TICK_S = 0.05
USUAL_S, LONGEST_S = 1800.0, 3600.0
SINKING_PU, SINKING_S = 0.002, 300
POINTS = ("A", "B", *(f"B{mw}" for mw in (25, 50, 100, 250, 275, 350, 400, 500)))


def folder():
    if not (data := os.environ.get("NOSEPOINT_TEST_DATA")):
        sys.exit("Set NOSEPOINT_TEST_DATA to the folder that holds nordic/.")
    return Path(data) / "nordic"


@cache
def module(name):
    sys.dont_write_bytecode = True  # the folder is not ours
    sys.path.append(str(folder() / "simulator"))
    return importlib.import_module(name)


def start(point):
    return module("simulate").Simulation(point if len(point) == 1 else f"B_plus_{point[1:]}")


class StopError(Exception):
    """The simulator has no other way to stop early."""


def run(grid, events, each_tick, rest_s):
    """Runs until a collapse, or until no event, tap changer or limiter has been busy for `rest_s`.

    Some hunt for ever, so a run goes on past half an hour only while its lowest voltage is still sinking.
    """
    busy_s, shed_mw = max((event[0] for event in events), default=0.0), 0.0
    lowest_pu = deque(maxlen=SINKING_S)

    def tick(grid):
        nonlocal busy_s, shed_mw
        each_tick(grid)
        if round(grid.t / TICK_S) % 20 == 0:
            if grid.shed_mw != shed_mw or _is_busy(grid):
                busy_s, shed_mw = max(busy_s, grid.t), grid.shed_mw
            lowest_pu.append(np.abs(grid.V[grid.hv]).min())
            has_levelled = grid.t > USUAL_S and lowest_pu[-1] > lowest_pu[0] - SINKING_PU
            if grid.t > busy_s + rest_s or has_levelled:
                raise StopError

    with suppress(StopError):
        grid.run(LONGEST_S, events, tick)
    return {"collapse_s": grid.collapse, "lowest_pu": round(float(np.abs(grid.V[grid.hv]).min()), 4)}


def _is_busy(grid):
    error, ratio = np.abs(grid.V[grid.tbus]) - grid.target, 100 * grid.tap[grid.trow]
    has_room = np.where(error < 0, ratio > grid.low + 0.5, ratio < grid.high - 0.5)
    overloaded = (grid.M["ifd"] > grid.M["iflim"]) & (grid.M["limited"] == 0) & (grid.M["on"] > 0)
    return bool(((np.abs(error) > grid.band) & has_room).any() or overloaded.any())


def verdict(end):
    """An end between 0.85 and 0.91 pu is neither a collapse nor a grid that needed no help."""
    if end["collapse_s"] is not None or end["lowest_pu"] < 0.85:
        return "unstable"
    return "stable" if end["lowest_pu"] > 0.91 else "no verdict"
