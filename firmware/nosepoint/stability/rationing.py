"""A solver that gives up after so many factorisations. Unlike a time limit, that is the same in a replay."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

from nosepoint.errors import NoSolutionError
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.backend import Plan
from nosepoint_kernels.outages import Intact, Loss, Summary
from nosepoint_kernels.problem import Floats, Problem, Trace

LARGE_NETWORK_BUSES = 500  # on a smaller one, even the longest search is short
RATION = 600  # factorisations; a trace takes about 30, and one that must first find a lighter load 300


class RationSpentError(NoSolutionError):
    def __init__(self) -> None:
        super().__init__("no solution has been found yet, and the search goes on")


@dataclass
class _RationedPlan:
    plan: Plan
    left: int

    def trace(self, problems: Sequence[Problem]) -> list[Trace]:
        traces = self.plan.trace([replace(problem, most_factorisations=self.left) for problem in problems])
        self.left -= sum(trace.factorisations for trace in traces)
        if self.left <= 0:
            raise RationSpentError
        return traces

    def outages(self, intact: Intact, losses: Sequence[Loss]) -> list[Summary] | None:
        return self.plan.outages(intact, losses)

    def responses(self, problem: Problem) -> Floats:
        return self.plan.responses(problem)


class _RationedSolver(MarginSolver):
    """It shares the other's analysis."""

    def __init__(self, solver: MarginSolver, factorisations: int) -> None:
        vars(self).update(vars(solver))
        self.starter = copy(solver.starter)
        self.plan = self.starter.plan = _RationedPlan(solver.plan, factorisations)

    def _pivoting(self, problem: Problem) -> Trace:
        raise RationSpentError  # it takes seconds


def rationed(solver: MarginSolver, factorisations: int = RATION) -> MarginSolver:
    """For one question, on a network that `solver` serves."""
    is_large = len(solver.formulation.pattern.regulated_bus) > LARGE_NETWORK_BUSES
    return _RationedSolver(solver, factorisations) if is_large else solver
