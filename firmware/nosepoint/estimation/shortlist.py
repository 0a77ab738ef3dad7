"""The likeliest hypotheses for one fit, scored alone and together by low-rank updates.

Switching says more than that one row is wrong: the current of an opened branch or a tripped plant must then
be zero, and a closed branch must obey Ohm's law. Each such condition is one more pair of rows in the score.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypotheses import (
    REAL,
    Cause,
    Hypothesis,
    charging_effects,
    effects,
    possible,
    switched_rows,
)
from nosepoint.estimation.hypothesis_test import RIDGE, HypothesisTest
from nosepoint.estimation.measurement_model import unit_columns

Members = tuple[int, ...]  # positions in the shortlist

_LENGTHS = {Cause.BRANCH: 8, Cause.CHANNEL: 4, Cause.TERMINAL: 4, Cause.PLANT: 3}
_USUAL_LENGTH = 2
_LEAST_ROUGH_GAIN = 8.0
_NONLINEARITY = 0.05  # of what a switching changes, the share that a linear update may get wrong
_CHARGING_SIGMA = 0.15
_LEAST_SHARE = 0.02  # of the first cause's gain: less may be only its nonlinearity
_MOST_TOGETHER = 5


@dataclass(frozen=True, eq=False)
class Score:
    value: float  # the fall in cost, less the penalties
    gain: float  # the fall in cost without the conditions
    amounts: FloatArray  # per column
    sigmas: FloatArray


def hypothesis_test_of(fit: Fit) -> HypothesisTest:
    linearisation = fit.linearisation
    probed = linearisation.spread.residuals
    return HypothesisTest(linearisation.factors, linearisation.weighting, fit.residual, probed)


def likeliest(fit: Fit, test: HypothesisTest, causes: frozenset[Cause]) -> list[Hypothesis]:
    """The rough gains of a gross error are much alike, so no one cause may crowd out the others."""
    found = []
    for cause in (each for each in Cause if each in causes):
        indices = np.flatnonzero(possible(fit, cause))
        if len(indices):
            gains = test.rough_gains(effects(fit, cause, indices), cause in REAL)
            best = np.argsort(-gains, kind="stable")[: _LENGTHS.get(cause, _USUAL_LENGTH)]
            found += [
                Hypothesis(cause, int(indices[at]), gains[at]) for at in best if gains[at] > _LEAST_ROUGH_GAIN
            ]
    return found


class Shortlist:
    def __init__(self, fit: Fit, test: HypothesisTest, hypotheses: Sequence[Hypothesis]) -> None:
        self.fit, self.hypotheses, self._test = fit, hypotheses, test
        self._rows = [switched_rows(fit.problem, each) for each in hypotheses]
        changes = list(map(self._changes, hypotheses, self._rows))
        ends = np.cumsum([each.shape[1] for each in changes])
        self._columns = np.split(np.arange(ends[-1]), ends[:-1])
        self._responses = test.responses(sparse.hstack(changes))
        self._conditions = list(map(self._conditions_of, hypotheses, self._rows, self._columns))
        self.score: Callable[[Members], Score] = cache(self._score)

    def stated(self, members: Members) -> list[Hypothesis]:
        """With their amounts."""
        score, firsts = self.score(members), [self._columns[member][0] for member in members]
        return [
            replace(self.hypotheses[member], amount=score.amounts[first], amount_sigma=score.sigmas[first])
            for member, first in zip(members, firsts, strict=True)
        ]

    def together(self, background: float) -> Members:
        """The best hypothesis, then each other that still pays, less any that later ones make needless."""
        members: Members = ()
        every, least = range(len(self.hypotheses)), 0.0
        while len(members) < _MOST_TOGETHER:
            extended = [(*members, other) for other in every if not self._overlaps(other, members)]
            best = max(extended, key=lambda each: self.score(each).value, default=None)
            if best is None:
                break
            extra = self.hypotheses[best[-1]].penalty * (1.5 * background - 1) if members else 0
            if self.score(best).value - self.score(members).value <= max(least, extra):
                break
            members, least = best, least or _LEAST_SHARE * self.score(best).gain
        for member in members[:-1]:
            fewer = tuple(other for other in members if other != member)
            members = fewer if self.score(fewer).value > self.score(members).value else members
        return members

    def replacements(self, members: Members, member: int) -> list[Members]:
        """Without that member, and with each other hypothesis in its place."""
        rest = tuple(other for other in members if other != member)
        others = (other for other in range(len(self.hypotheses)) if other != member)
        return [rest, *((*rest, other) for other in others if not self._overlaps(other, rest))]

    def load_shifts_pu(self, members: Members) -> ComplexArray:
        """Per bus: the change of load that would give the unchanged network the same voltages."""
        problem, amounts, voltage = self.fit.problem, self.score(members).amounts, self.fit.at.voltage_pu
        model, branches = problem.model, problem.circuit.network.branches
        change = problem.circuit.matrix @ (self._responses.steps @ amounts)
        drawn = np.zeros(model.bus_count, np.complex128)
        np.add.at(drawn, model.terminals.bus, change[model.terminal_rows])
        for member in members:
            rows, columns = self._rows[member], self._columns[member]
            series = amounts[columns[: len(rows)]] + 1j * amounts[columns[len(rows) : 2 * len(rows)]]
            np.add.at(drawn, branches.from_bus[rows], series)
            np.add.at(drawn, branches.to_bus[rows], -series)
        return np.asarray(voltage[: model.bus_count] * drawn.conj())

    def _overlaps(self, other: int, members: Members) -> bool:
        return any(other == member or set(self._rows[other]) & set(self._rows[member]) for member in members)

    def _score(self, members: Members) -> Score:
        amounts, sigmas = np.zeros((2, len(self._responses.evidence)))
        if not members:
            return Score(0.0, 0.0, amounts, sigmas)
        columns = np.concatenate([self._columns[member] for member in members])
        conditions = np.concatenate([self._conditions[member] for member in members])
        wanted, slopes = conditions[:, -1], conditions[:, columns]
        exposure = self._responses.exposure[np.ix_(columns, columns)] + RIDGE * np.eye(len(columns))
        evidence = self._responses.evidence[columns]
        pulled, covariance = evidence + wanted @ slopes, np.linalg.inv(exposure + slopes.T @ slopes)
        amounts[columns], sigmas[columns] = covariance @ pulled, np.sqrt(np.abs(covariance.diagonal()))
        fall = pulled @ amounts[columns] - wanted @ wanted
        penalty = sum(self.hypotheses[member].penalty for member in members)
        return Score(fall - penalty, evidence @ np.linalg.solve(exposure, evidence), amounts, sigmas)

    def _changes(self, hypothesis: Hypothesis, rows: IntArray) -> sparse.sparray:
        """A switched branch's row is freed, by an amount that is a current. Its charging comes last."""
        if not len(rows):
            effect = effects(self.fit, hypothesis.cause, np.array([hypothesis.index]))
            return effect if hypothesis.cause in REAL else sparse.hstack([effect, 1j * effect])
        model, branches = self.fit.problem.model, self.fit.problem.circuit.network.branches
        per_current = np.where(branches.in_service[rows], branches.impedance_pu[rows], -1)
        freed = unit_columns(model.branch_rows.start + rows, model.shape[0], per_current)
        charging = charging_effects(self.fit, rows) @ sparse.csc_array(np.ones((len(rows), 1)))
        return sparse.hstack([freed, 1j * freed, charging])

    def _conditions_of(self, hypothesis: Hypothesis, rows: IntArray, columns: IntArray) -> FloatArray:
        """Rows of unit variance: their slopes by every column, then the value that they should make up."""
        problem, count = self.fit.problem, len(self._responses.evidence)
        model, branches = problem.model, problem.circuit.network.branches
        conditions = [np.zeros((0, count + 1))]
        for row in rows.tolist():
            current = model.currents.start + row
            if branches.in_service[row]:
                conditions.append(self._being_zero([current], [1]))
            else:
                ends, admittance = (
                    (branches.from_bus[row], branches.to_bus[row]),
                    1 / branches.impedance_pu[row],
                )
                ohms_law = [admittance / branches.tap[row], -admittance, -1]
                conditions.append(self._being_zero([*ends, current], ohms_law))
        if len(rows):
            conditions.append(np.isin(np.arange(count + 1), [columns[-1], count])[None] / _CHARGING_SIGMA)
        if hypothesis.cause is Cause.PLANT and not problem.pseudo.idle[hypothesis.index]:
            conditions.append(
                self._being_zero([model.source_currents.start + hypothesis.index - model.bus_count], [1])
            )
        return np.concatenate(conditions)

    def _being_zero(self, unknowns: list[int], coefficients: list[complex]) -> FloatArray:
        fit = self.fit
        value = (fit.at.state.unknowns[unknowns] + self._test.step[unknowns]) @ coefficients
        probed = coefficients @ fit.linearisation.spread.steps[unknowns]
        parts, slopes = (
            np.array([probed.real, probed.imag]),
            np.append(coefficients @ self._responses.steps[unknowns], value),
        )
        covariance = parts @ parts.T / len(probed) + (abs(_NONLINEARITY * value) ** 2 + 1e-8) * np.eye(2)
        return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), [slopes.real, slopes.imag]))
