"""Gauss-Newton steps on a linearisation, which is renewed only when it stops working."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nosepoint.arrays import ComplexArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.linearisation import Evaluation, Linearisation, evaluate
from nosepoint.estimation.pacing import WorkBudget
from nosepoint.estimation.problem import Ambiguity, FitProblem
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, REGULATING

_LONGEST_STEP_PU = 0.7
_SHARE_OF_WORST = 0.02  # a fit with gross errors in it need only be good enough to find them
_STEPS_PER_ANCHOR = 6
_ANCHORS, _TRIAL_ANCHORS = 14, 6


@dataclass(frozen=True, eq=False)
class Fit:
    linearisation: Linearisation
    phasor_pu: ComplexArray
    at: Evaluation
    residual: ComplexArray  # per output, in standard deviations of its error
    converged: bool
    problem: FitProblem  # the linearisation's, but for ambiguities that were noted since

    def doubting(self, ambiguity: Ambiguity) -> "Fit":
        """For one that leaves the equations as they are."""
        ambiguities = (*self.problem.assumed.ambiguities, ambiguity)
        return replace(self, problem=self.problem.assuming(ambiguities=ambiguities))

    @cached_property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)

    @cached_property
    def due_limit(self) -> IntArray:
        """Per terminal: the limit that an unseen plant has reached, or has not yet left."""
        problem, at, limit = self.problem, self.at, self.at.state.limit.copy()
        pseudo = problem.pseudo
        plants = np.flatnonzero(pseudo.regulates & ~problem.observed[problem.model.terminals.bus])
        reactive, was = at.power_pu.imag[plants], limit[plants]
        rise = at.magnitude_pu[plants] - pseudo.voltage_pu[plants]
        # The margins keep noise from switching a plant to and fro.
        reached = np.where(reactive > pseudo.q_max_pu[plants] + 0.005, AT_Q_MAX, REGULATING)
        reached[reactive < pseudo.q_min_pu[plants] - 0.005] = AT_Q_MIN
        limit[plants] = np.where(was == REGULATING, reached, np.where(was * rise > 0.002, REGULATING, was))
        return limit

    @property
    def limits_hold(self) -> bool:
        return np.array_equal(self.due_limit, self.at.state.limit)

    @property
    def next_anchor(self) -> StateVector:
        return StateVector(self.at.state.unknowns, self.due_limit)


def refine(problem: FitProblem, linearisation: Linearisation, phasor_pu: ComplexArray, at: Evaluation) -> Fit:
    """Steps until the rows change as the linearisation predicts, which on an ordinary frame is once."""
    buses = problem.model.bus_count
    tolerance = 0.5 * min(problem.assumed.errors.channel / 1e-3, 1)  # in standard deviations
    residual, last_miss = linearisation.residual(phasor_pu, at), np.inf
    for _ in range(_STEPS_PER_ANCHOR):
        step, predicted = linearisation.factors.fit(residual)
        longest = float(np.abs(step[:buses].view(np.float64)).max())
        if not np.isfinite(longest):
            break
        if longest > _LONGEST_STEP_PU:
            step *= _LONGEST_STEP_PU / longest
        at = evaluate(problem, StateVector(at.state.unknowns + step, at.state.limit))
        residual = linearisation.residual(phasor_pu, at)
        miss = float(np.abs((residual - predicted).view(np.float64)).max())
        if (
            miss < max(tolerance, _SHARE_OF_WORST * np.abs(residual.view(np.float64)).max())
            and longest < 0.05
        ):
            return Fit(linearisation, phasor_pu, at, residual, True, problem)
        if longest > 0.1 or miss > last_miss / 2:
            break
        last_miss = miss
    return Fit(linearisation, phasor_pu, at, residual, False, problem)


def fit_afresh(
    problem: FitProblem,
    phasor_pu: ComplexArray,
    start: StateVector,
    budget: WorkBudget,
    anchors: int = _ANCHORS,
) -> Fit:
    """Ends on a linearisation that is anchored near the answer, unless the budget runs out first."""
    if not problem.observed.any():
        raise NoSolutionError("no PMU reports a usable voltage")
    last_changes = np.inf
    while True:
        linearisation = Linearisation(problem, start, phasor_pu)
        budget.spend()
        fit = refine(problem, linearisation, phasor_pu, linearisation.at_anchor)
        anchors -= 1
        if not fit.converged:
            if anchors == 0 or budget.is_overdrawn:
                return fit
            start = fit.at.state
            continue
        # Plants on the edge of a limit can go to and fro for ever, and matter little.
        changes = int(np.count_nonzero(fit.due_limit != start.limit))
        if not 0 < changes < last_changes or anchors <= 1 or not budget.has_to_spare:
            return fit
        start, last_changes = fit.next_anchor, changes


def trial_fit(problem: FitProblem, near: Fit, budget: WorkBudget) -> Fit | None:
    """For a problem that may well be the wrong one, so it is soon given up."""
    try:
        return fit_afresh(problem, near.phasor_pu, near.at.state, budget, _TRIAL_ANCHORS)
    except NoSolutionError:
        return None
