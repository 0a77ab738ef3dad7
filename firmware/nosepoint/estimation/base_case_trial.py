"""A new base case on trial: a second tracker runs on it, until the PMUs have borne it out or contradicted it.

The estimate in service carries on meanwhile, so that no frame and no trust is lost.
"""

from dataclasses import replace

import numpy as np

from nosepoint.estimation.fit import Fit
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.screening import typical_misfits
from nosepoint.estimation.topology import Topology
from nosepoint.grid.network import Network

LONGEST_TRIAL_FRAMES = 12
_MOST_SWITCHINGS = 4  # since it was solved
_MOST_RELEASED = 0.2  # of the loads and plants in sight
_WORST_MISFIT = 4.5
_WORST_LEVEL = 0.12


def carried_topology(old: FitProblem, case: Network, switched_lately: list[int]) -> Topology:
    """The base case's, but for what the PMUs have lately seen switch, which it may be too old for.

    `switched_lately` counts the branches, and then the buses.
    """
    was, new = old.assumed.topology, Topology.of(case)
    known = np.zeros(len(was.closed) + len(was.stopped), bool)
    known[switched_lately] = True
    branches, buses = np.split(known, [len(was.closed)])
    closed = np.where(branches, was.closed, new.closed)
    return replace(new, closed=closed, stopped=was.stopped & buses, impedance_error=was.impedance_error)


def contradiction(fit: Fit, soft_misfit: float) -> str | None:
    """Why the PMUs rule the base case out, from a fit on it. `soft_misfit` is 0 until its search is over."""
    problem, topology, case = fit.problem, fit.problem.assumed.topology, fit.problem.site.case
    switchings = int((topology.closed != case.branches.in_service).sum() + topology.stopped.sum())
    level = float(fit.at.state.unknowns[-1].real)
    in_sight = ~problem.planned.idle & problem.injection_seen[problem.model.terminals.bus]
    released = int((problem.assumed.released & ~problem.planned.idle).sum())
    if not fit.converged:
        return None
    if switchings > _MOST_SWITCHINGS:
        return f"the PMUs show {switchings} branches and plants in another state"
    if abs(level) > _WORST_LEVEL:
        return f"the PMUs show {100 * abs(level):.0f} % {'more' if level > 0 else 'less'} load"
    if max(soft_misfit, typical_misfits(fit)[1]) > _WORST_MISFIT or released > max(
        _MOST_RELEASED * in_sight.sum(), 3
    ):
        return "the PMUs show other loads and another dispatch"
    return None
