"""Gauss-Newton steps on a linearisation, which is renewed only when it stops working."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nosepoint.arrays import ComplexArray, IntArray
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.linearisation import Evaluation, Linearisation, evaluate
from nosepoint.estimation.pacing import WorkBudget
from nosepoint.estimation.problem import Ambiguity, FitProblem
from nosepoint.estimation.weighting import sum_of_squares
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, REGULATING

_LONGEST_STEP_PU = 0.7
_SHARE_OF_WORST = 0.02  # a fit with gross errors in it need only be good enough to find them
_FURTHEST_FALL = 0.8  # of the lowest voltage, in one round of limits
_STEPS_PER_ANCHOR = 6
_ANCHORS, _TRIAL_ANCHORS = 20, 6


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
        return sum_of_squares(self.residual)

    @cached_property
    def due_limit(self) -> IntArray:
        """Per terminal: the limit that an unseen plant has reached, or has not yet left."""
        at, pseudo, plants = self.at, self.problem.pseudo, self.problem.unseen_plants
        if not len(plants):
            return at.state.limit
        limit = at.state.limit.copy()
        reactive, was = at.power_pu.imag[plants], limit[plants]
        rise = at.magnitude_pu[plants] - pseudo.voltage_pu[plants]
        # The margins keep noise from switching a plant to and fro.
        over = np.maximum(reactive - pseudo.q_max_pu[plants] - 0.005, 0) * (was == REGULATING)
        under = np.maximum(pseudo.q_min_pu[plants] - 0.005 - reactive, 0) * (was == REGULATING)
        # One side at a time: a plant may only be absorbing what its neighbour cannot really give.
        excess, side = (over, AT_Q_MAX) if over.sum() >= under.sum() else (under, AT_Q_MIN)
        reached = np.where(excess > 0, side, REGULATING)
        limit[plants] = np.where(was == REGULATING, reached, np.where(was * rise > 0.002, REGULATING, was))
        return limit

    @property
    def limits_hold(self) -> bool:
        return self.due_limit is self.at.state.limit or np.array_equal(self.due_limit, self.at.state.limit)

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
        longest = _largest_part(step[:buses])
        if not math.isfinite(longest):
            break
        if longest > _LONGEST_STEP_PU:
            step *= _LONGEST_STEP_PU / longest
        at = evaluate(problem, StateVector(at.state.unknowns + step, at.state.limit))
        residual = linearisation.residual(phasor_pu, at)
        miss = _largest_part(np.subtract(predicted, residual, out=predicted))
        if (miss < tolerance or miss < _SHARE_OF_WORST * _largest_part(residual)) and longest < 0.05:
            return Fit(linearisation, phasor_pu, at, residual, True, problem)
        if longest > 0.1 or miss > last_miss / 2:
            break
        last_miss = miss
    return Fit(linearisation, phasor_pu, at, residual, False, problem)


def _largest_part(values: ComplexArray) -> float:
    parts = values.view(np.float64)
    return float(max(parts.max(), -parts.min()))


def fit_afresh(
    problem: FitProblem,
    phasor_pu: ComplexArray,
    start: StateVector,
    budget: WorkBudget,
    is_trial: bool = False,
) -> Fit:
    """Ends on a linearisation that is anchored near the answer, unless the budget runs out first."""
    if not problem.observed.any():
        raise NoSolutionError("no PMU reports a usable voltage")
    anchors, tried = _TRIAL_ANCHORS if is_trial else _ANCHORS, set[bytes]()
    settled: Fit | None = None  # before the last plants were moved to or from their limits
    while True:
        linearisation = Linearisation(problem, start, phasor_pu)
        budget.spend()
        fit = refine(problem, linearisation, phasor_pu, linearisation.at_anchor)
        anchors -= 1
        if not fit.converged:
            if anchors == 0 or budget.is_overdrawn:
                return settled or fit
            start = fit.at.state
            if settled and fit.at.magnitude_pu.min() < _FURTHEST_FALL * settled.at.magnitude_pu.min():
                start = _halfway(settled.at.state, start.limit)
            continue
        # Plants on the edge of a limit can go to and fro for ever, and matter little.
        tried.add(start.limit.tobytes())
        if fit.due_limit.tobytes() in tried or anchors <= 1 or not budget.has_to_spare:
            return fit
        start, settled = fit.next_anchor, fit
        if not is_trial:  # whose cost is compared with another's
            problem = problem.at_level_of(start)


def _halfway(state: StateVector, limit: IntArray) -> StateVector:
    """With every other plant moved, since so many at once lead to the lower branch of the PV curve."""
    limit = limit.copy()
    kept = np.flatnonzero(limit != state.limit)[1::2]
    limit[kept] = state.limit[kept]
    return StateVector(state.unknowns, limit)


def trial_fit(problem: FitProblem, near: Fit, budget: WorkBudget) -> Fit | None:
    """For a problem that may well be the wrong one, so it is soon given up."""
    try:
        return fit_afresh(problem, near.phasor_pu, near.at.state, budget, is_trial=True)
    except NoSolutionError:
        return None
