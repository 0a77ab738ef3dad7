"""A solved state along a transfer, and the way that many are solved in lock step.

Each outage's work is a generator that yields the next problem that it needs solved. `together` gathers those
into batches, so the code reads as if for one outage.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.grid.admittance import branch_admittances
from nosepoint.grid.network import Network, once_per_network
from nosepoint.stability.controls import modelled_taps
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.problem import Goal, Position, Problem, Trace, zip_factor

Result = TypeVar("Result")
Steps = Generator[tuple[MarginSolver, Problem], Trace, Result]

_admittances = once_per_network(lambda network: branch_admittances(network.branches))


def end_powers_pu(
    network: Network, voltage_pu: ComplexArray, inverse_ratios: FloatArray | float = 1.0
) -> tuple[ComplexArray, ComplexArray]:
    """Into each branch, at its from end and at its to end."""
    branches, y = network.branches, _admittances(network)
    start, end = voltage_pu[branches.from_bus] * inverse_ratios, voltage_pu[branches.to_bus]
    return start * np.conj(y.from_from * start + y.from_to * end), end * np.conj(
        y.to_from * start + y.to_to * end
    )


@dataclass(frozen=True, eq=False)
class TransferState:
    solver: MarginSolver
    network: Network  # with the taps and shunts where they stand; `closed` says what is in service
    closed: BoolArray  # by branch
    main: BoolArray  # by bus
    problem: Problem  # its start is the state
    is_rough: bool = False  # enough to screen by, and so is every state that is solved from it

    @property
    def at(self) -> Position:
        return self.problem.start

    @property
    def loading(self) -> float:
        return self.problem.start.loading

    def moved_to(self, at: Position) -> "TransferState":
        return replace(self, problem=replace(self.problem, start=at))

    def solved_at(self, loading: float) -> "Steps[TransferState | None]":
        """By Newton's method from here, with no tap or shunt moving."""
        guess, goal = replace(self.at, loading=loading), Goal.ROUGH_FLOW if self.is_rough else Goal.POWER_FLOW
        found = (yield self.solver, replace(self.problem, goal=goal, start=guess)).start
        return None if found is None else self.moved_to(found)

    def traced(self) -> Steps[Trace]:
        """To the nose, with no tap or shunt moving."""
        problem = replace(self.problem, goal=Goal.NOSE)
        return self.solver.mended(problem, (yield self.solver, problem), upper_half=True)

    @property
    def beyond_source(self) -> float:
        """Above zero once every unit of the source is at its Pmax."""
        return self.at.balance - (self.problem.controls.balance_ceiling if self.problem.controls else np.inf)

    @property
    def sink_yields(self) -> bool:
        """Whether its load depends on the voltage."""
        problem = self.problem
        return bool(
            (problem.current_share.real.astype(bool) | problem.impedance_share.real.astype(bool))
            @ (problem.load_growth != 0)
        )

    @property
    def sink_pu(self) -> float:
        """What the growing loads draw."""
        problem = self.problem
        load_pu = (problem.load + (self.loading - 1) * problem.load_growth).real * (problem.load_growth != 0)
        return float(load_pu @ zip_factor(problem, self.at.magnitude).real)

    @cached_property
    def end_powers_pu(self) -> tuple[ComplexArray, ComplexArray]:
        at_from, at_to = end_powers_pu(self.network, self.at.voltage, self._unseen_taps())
        return at_from * self.closed, at_to * self.closed

    def _unseen_taps(self) -> FloatArray | float:
        """The inverse ratios that the long-term model moves within the kernels."""
        network, taps = self.network, self.network.tap_changers
        if not network.long_term or taps is None:
            return 1.0
        rows, inverse = modelled_taps(network), np.ones(len(network.branches))
        side = np.where(taps.raises_with_ratio[rows], -1, 1)
        inverse[taps.branch[rows]] += side * self.at.reactive[taps.controlled_bus[rows]]
        return inverse


def together(tasks: Sequence[Steps[Result]], give_way: Callable[[], None]) -> list[Result]:
    results: dict[int, Result] = {}
    answers: dict[int, Trace | None] = dict.fromkeys(range(len(tasks)))
    while answers:
        asked: dict[MarginSolver, dict[int, Problem]] = {}
        for index, answer in answers.items():
            give_way()
            try:
                solver, problem = next(tasks[index]) if answer is None else tasks[index].send(answer)
                asked.setdefault(solver, {})[index] = problem
            except StopIteration as stop:
                results[index] = stop.value
        answers = {}
        for solver, problems in asked.items():
            answers.update(zip(problems, solver.plan.trace(list(problems.values())), strict=True))
    return [results[index] for index in range(len(tasks))]
