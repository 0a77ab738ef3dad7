"""Gauss-Newton steps on a linearisation, which is renewed only when it stops working."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray, SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import Guess, Wiring
from nosepoint.estimation.linearisation import Evaluation, Linearisation, error_scale, evaluate
from nosepoint.estimation.problem import Problem
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, REGULATING

_LONGEST_STEP_PU = 0.7
_STEPS_PER_ANCHOR = 4
_ANCHORS = 12
_TRIAL_ANCHORS = 4
_LIMIT_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Fit:
    linearisation: Linearisation
    at: Evaluation
    residual: FloatArray  # per row, in standard deviations of its error
    converged: bool

    @property
    def problem(self) -> Problem:
        return self.linearisation.problem

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @cached_property
    def due_limit(self) -> IntArray:
        """Per terminal: the limit that an unseen plant has reached, or has not yet left."""
        problem, at, limit = self.problem, self.at, self.at.guess.limit.copy()
        prior = problem.prior
        plants = np.flatnonzero(prior.regulates & ~problem.observed[problem.circuit.wiring.terminals.bus])
        reactive, was = at.power_pu.imag[plants], limit[plants]
        rise = at.magnitude_pu[plants] - prior.voltage_pu[plants]
        # The margins keep noise from switching a plant to and fro.
        reached = np.where(reactive > prior.q_max_pu[plants] + 0.005, AT_Q_MAX, REGULATING)
        reached[reactive < prior.q_min_pu[plants] - 0.005] = AT_Q_MIN
        limit[plants] = np.where(was == REGULATING, reached, np.where(was * rise > 0.002, REGULATING, was))
        return limit

    def save(self) -> SavedState:
        linearisation = self.linearisation
        return {
            "problem": self.problem.save(),
            "anchor": linearisation.anchor.save(),
            "scale_pu": linearisation.scale_pu,
            "guess": self.at.guess.save(),
            "residual": self.residual,
        }

    @classmethod
    def restored(cls, wiring: Wiring, saved: SavedState) -> "Fit":
        problem = Problem.restored(wiring, saved["problem"])
        linearisation = Linearisation(problem, Guess(**saved["anchor"]), saved["scale_pu"])
        at = evaluate(problem, Guess(**saved["guess"]))
        return cls(linearisation, at, saved["residual"], converged=True)

    @property
    def limits_hold(self) -> bool:
        return np.array_equal(self.due_limit, self.at.guess.limit)


def refine(linearisation: Linearisation, phasor_pu: ComplexArray, at: Evaluation) -> Fit:
    """Steps until the rows change as the linearisation predicts, which on an ordinary frame is once."""
    problem = linearisation.problem
    buses = len(problem.observed)
    tolerance = 1.5 * min(problem.noise / 1e-3, 1)  # in standard deviations
    residual, last_miss = linearisation.residual(phasor_pu, at), np.inf
    for _ in range(_STEPS_PER_ANCHOR):
        step = linearisation.gain.step(residual)
        longest = float(np.abs(step[: 2 * buses]).max())
        if not np.isfinite(longest):
            break
        if longest > _LONGEST_STEP_PU:
            step *= _LONGEST_STEP_PU / longest
        at = evaluate(problem, Guess(at.guess.unknowns + step, at.guess.limit))
        before, residual = residual, linearisation.residual(phasor_pu, at)
        miss = linearisation.miss(before, step, residual)
        if miss < tolerance and longest < 0.05:
            return Fit(linearisation, at, residual, converged=True)
        if longest > 0.1 or miss > last_miss / 2:
            break
        last_miss = miss
    return Fit(linearisation, at, residual, converged=False)


def fit_afresh(problem: Problem, phasor_pu: ComplexArray, guess: Guess, anchors: int = _ANCHORS) -> Fit:
    """Ends on a linearisation that is anchored near the answer, with weights for these readings."""
    if not problem.observed.any():
        raise NoSolutionError("no PMU reports a usable voltage")
    scale = error_scale(phasor_pu)
    limit_rounds = 0
    while True:
        linearisation = Linearisation(problem, guess, scale)
        fit = refine(linearisation, phasor_pu, linearisation.at_anchor)
        guess = fit.at.guess
        if not fit.converged:
            anchors -= 1
            if anchors == 0:
                return fit
        elif fit.limits_hold or limit_rounds == _LIMIT_ROUNDS:
            return fit
        else:
            guess, limit_rounds = Guess(guess.unknowns, fit.due_limit), limit_rounds + 1


def trial_fit(problem: Problem, phasor_pu: ComplexArray, guess: Guess) -> Fit | None:
    """For a problem that may well be the wrong one, so it is soon given up."""
    try:
        return fit_afresh(problem, phasor_pu, guess, _TRIAL_ANCHORS)
    except NoSolutionError:
        return None
