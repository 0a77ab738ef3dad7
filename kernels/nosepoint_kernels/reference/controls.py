"""What the controls of controls.py change in F and in its derivatives.

Where a plant's output is x = f(P, Q, |V|), with Q what the network takes from it, its reactive equation
becomes (f − x)/f_Q = 0. That scale keeps the equation, and its multiplier, in reactive power.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from nosepoint_kernels.problem import Complexes, Floats, Integers, Pattern, Position, Problem

COMPLEX_STEP = 1e-30
LEAST_OUTPUT_SLOPE = 0.02  # f_Q is 0 where a machine pulls out of step


class Entries(NamedTuple):
    """Of a sparse matrix. Those in one place add up."""

    data: Complexes
    coords: tuple[Integers, Integers]

    def plus(self, data: Complexes, rows: Integers, columns: Integers) -> "Entries":
        coords = np.concatenate([self.coords[0], rows]), np.concatenate([self.coords[1], columns])
        return Entries(np.concatenate([self.data, data]), coords)


class Terms(NamedTuple):
    """F, by bus, and its derivatives."""

    mismatch: Complexes
    by_angle: Entries
    by_magnitude: Entries
    by_output: Entries
    by_loading: Complexes


class ControlTerms:
    def __init__(self, pattern: Pattern, problem: Problem, admittance: sparse.coo_array) -> None:
        self._problem, self._plants, self._admittance = problem, pattern.plant_buses, admittance
        self._controls = controls = problem.controls or pattern.idle_controls
        self.balances = np.arange(len(problem.load)) == controls.balance_bus
        self._regulates = problem.q_share[self._plants] > 0
        moving = np.isin(pattern.taps[:, 2], self._plants[controls.moves_taps & self._regulates])
        self._from, self._to, self._held = pattern.taps[moving].T
        self._tap_admittance = controls.tap_admittance[moving].T
        self._side = np.where(self._held == self._to, 1, -1)

    def admittance(self, at: Position) -> sparse.coo_array:
        """Y at these taps. The diagonal still comes first."""
        given, start, end = self._admittance, self._from, self._to
        if not len(start):
            return given
        ratio = self._inverse_ratio(at)
        changes = (self._tap_admittance * [ratio**2 - 1, ratio - 1, ratio - 1]).ravel()
        places = np.concatenate([start, start, end]), np.concatenate([start, end, start])
        return sparse.coo_array(tuple(Entries(given.data, given.coords).plus(changes, *places)), given.shape)

    def amended(self, terms: Terms, at: Position) -> Terms:
        """`terms` are those of plants that give Q = x, with no shared balance and no tap moving."""
        if self._problem.controls is None:
            return terms
        problem, controls, plants = self._problem, self._controls, self._plants
        added, growth = controls.added_power(at.balance), problem.injection_growth[plants]
        active = problem.injection.real[plants] + (at.loading - 1) * growth + added
        output = at.reactive[plants]
        taken = terms.mismatch.imag[plants] + output
        given, by_output, by_active, by_voltage = self._reactive(output, active, taken, at.magnitude[plants])

        terms.mismatch[plants] -= added + 1j * (given - output)
        terms.by_loading[plants] -= 1j * by_active * growth
        terms.by_output.data[plants] *= by_output
        by_angle = Entries(
            terms.by_angle.data * ~self.balances[terms.by_angle.coords[1]], terms.by_angle.coords
        )
        if self.balances.any():
            by_balance = -(1 + 1j * by_active) * controls.added_power_slope(at.balance)
            by_angle = by_angle.plus(by_balance, plants, np.full(len(plants), controls.balance_bus))
        return terms._replace(
            by_angle=by_angle,
            by_magnitude=terms.by_magnitude.plus(-1j * by_voltage, plants, plants),
            by_output=self._with_taps(terms.by_output, at),
        )

    def _reactive(self, output: Floats, active: Floats, taken: Floats, magnitude: Floats) -> Floats:
        """Rows: the Q that each plant gives, to first order, and its derivatives by x, P and |V|."""
        controls, state = self._controls, np.array([active, taken, magnitude])
        stepped = np.array(
            [controls.output_for(*(state + 1j * COMPLEX_STEP * step[:, None])) for step in np.eye(3)]
        )
        by_active, by_reactive, by_voltage = stepped.imag / COMPLEX_STEP
        scale = 1 / np.maximum(by_reactive, LEAST_OUTPUT_SLOPE)
        rows = np.array(
            [taken + scale * (output - stepped[0].real), scale, -scale * by_active, -scale * by_voltage]
        )
        return np.where(self._regulates & ~controls.moves_taps, rows, 0)

    def _inverse_ratio(self, at: Position) -> Floats:
        return np.asarray(1 + self._side * at.reactive[self._held], np.float64)

    def _with_taps(self, by_output: Entries, at: Position) -> Entries:
        (from_from, from_to, to_from), voltage = self._tap_admittance, at.voltage
        start, end = voltage[self._from], voltage[self._to]
        at_from = start * (2 * self._inverse_ratio(at) * from_from * start + from_to * end).conj()
        at_to = end * (to_from * start).conj()
        by_output = by_output.plus(self._side * at_from, self._from, self._held)
        return by_output.plus(self._side * at_to, self._to, self._held)
