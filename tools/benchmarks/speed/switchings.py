"""Lines to open in a case, and its true state and ranking after that."""

from contextlib import suppress
from itertools import count

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.grid.admittance import branch_currents_pu
from nosepoint.grid.islands import bridges_of
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.stability.contingencies import OutageStudy, worst_first
from nosepoint.stability.outages import apply_outage


def most_loaded_lines(case):
    """The rows of a tenth of the branches. None splits the network."""
    branches = case.network.branches
    flow = np.abs(branch_currents_pu(branches, case.solved.voltage_pu)[0])
    order = np.argsort(-flow * ~bridges_of(case.network) * ~branches.is_transformer)
    return (order[: len(branches) // 10] + 1).tolist()


def without(case, rows):
    return case.solver.power_flow(apply_outage(case.solved, Outage(tuple(rows))))


def ranking_of(case, point):
    return worst_first(OutageStudy(case.solver, point).solve_all(single_outages(point.network)))


def switchings(case, random):
    """Solved states. Even ones lack one to three loaded lines, and odd ones one of the worst branches."""
    loaded, is_bridge = most_loaded_lines(case), bridges_of(case.network)
    worst = [row for each in ranking_of(case, case.solved)[:100] for row in each.outage.branches]
    severe = iter(random.permutation([row for row in worst if not is_bridge[row - 1]]).tolist())
    for trial in count():
        rows = [next(severe)] if trial % 2 else random.choice(loaded, 1 + trial % 3, replace=False).tolist()
        with suppress(NoSolutionError):
            yield without(case, rows)
