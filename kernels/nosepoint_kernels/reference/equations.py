"""The equations of problem.py in the unknowns x = (angles, levels, λ).

With E = V/|V|, I = YV and T_ij = V_i conj(Y_ij E_j):

    ∂F_i/∂θ_j = −j T_ij |V_j| + δ_ij j V_i conj(I_i)
    ∂F_i/∂|V_j| = T_ij + δ_ij (E_i conj(I_i) + load_i ∘ zip′(|V_i|))

There is one unknown more than there are equations. Pinning one of them borders the Jacobian, which keeps it
regular at the nose.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from nosepoint_kernels.problem import (
    Complexes,
    Floats,
    Pattern,
    Position,
    Problem,
    by_parts,
    net_load,
    zip_factor,
)
from nosepoint_kernels.reference.controls import ControlTerms, Entries, Terms
from nosepoint_kernels.reference.regulators import Regulators

MOST_ITERATIONS = 15
LONGEST_CORRECTION = 0.3  # pu of voltage, or tens of radians
ANGLE_WEIGHT = 0.1
LOADING_WEIGHT = 1e-3
TOLERANCE = 1e-7  # on the last correction, which leaves an error near its square


def admittance_matrix(pattern: Pattern, problem: Problem) -> sparse.coo_array:
    """The diagonal comes first."""
    buses = np.arange(len(problem.load))
    rows = np.concatenate([buses, pattern.links.ravel()])
    columns = np.concatenate([buses, pattern.links[:, ::-1].ravel()])
    values = np.concatenate([problem.self_admittance, problem.mutual_admittance.ravel()])
    return sparse.coo_array((values, (rows, columns)), shape=(len(buses), len(buses)))


class Equations:
    def __init__(self, pattern: Pattern, problem: Problem) -> None:
        self.problem = problem
        self.regulators = Regulators(pattern, problem)
        self.count = count = len(problem.load)
        self.levels = slice(count, 2 * count)
        self.loading = 2 * count
        self.factorisations = 0
        self._regulated_bus = pattern.regulated_bus
        self._controls = ControlTerms(pattern, problem, admittance_matrix(pattern, problem))
        self._solved = np.tile(~problem.is_reference, 2)

    def first_guess(self) -> Floats:
        start = self.problem.start
        angle = np.where(self._controls.balances, start.balance, start.angle)
        return np.concatenate([angle, self.regulators.first_level, [start.loading]])

    def position(self, x: Floats) -> Position:
        regulators, level, balances = self.regulators, x[self.levels], self._controls.balances
        return Position(
            loading=float(x[self.loading]),
            angle=np.where(balances, self.problem.start.angle, x[: self.count]),
            magnitude=np.where(regulators.held, regulators.setpoint + regulators.droop * level, level),
            reactive=regulators.q_fixed - regulators.q_slope * level[self._regulated_bus],
            limit=regulators.limit.copy(),
            balance=float(x[: self.count][balances].sum()),
        )

    def sizes(self, change: Floats, x: Floats) -> Floats:
        """Each part of a change, as a voltage. Reactive demands do not count."""
        loading_weight = LOADING_WEIGHT / max(1, abs(x[self.loading]))
        weights = np.concatenate(
            [np.full(self.count, ANGLE_WEIGHT), self.regulators.magnitude_slope, [loading_weight]]
        )
        return np.asarray(np.abs(change) * weights, np.float64)

    def correct(self, guess: Floats, pinned: int) -> Floats | None:
        """Newton's method within the present segments."""
        x = guess.copy()
        for _ in range(MOST_ITERATIONS):
            try:
                mismatch, factors = self._linearise(x, pinned)
            except RuntimeError:  # exactly singular
                return None
            change = factors.solve(-mismatch)
            size = self.sizes(change, x).max()
            if not np.isfinite(size):
                return None
            x += change * (LONGEST_CORRECTION / max(size, LONGEST_CORRECTION))
            if size < TOLERANCE:
                return x if self.position(x).magnitude.min() > 0 else None
        return None

    def tangent(self, x: Floats, pinned: int) -> Floats:
        """dx by d(the pinned unknown)."""
        return np.asarray(self._linearise(x, pinned)[1].solve(self._last_unit_vector()))

    def gradients(self, x: Floats, pinned: int) -> tuple[Complexes, Floats]:
        """y with dλ = −y · dF, and dλ/d|V|, while the pinned unknown stays put."""
        parts = self._linearise(x, pinned)[1].solve(self._last_unit_vector(), trans="T")
        y = parts[:-1] * self._solved
        values, (rows, columns) = self._terms(self.position(x)).by_magnitude
        products = y[rows] * values.real + y[self.count + rows] * values.imag
        return y[: self.count] + 1j * y[self.levels], -np.bincount(columns, products).astype(np.float64)

    def factors(self, x: Floats) -> SuperLU:
        """Of the Jacobian at a fixed loading."""
        return self._linearise(x, self.loading)[1]

    def _last_unit_vector(self) -> Floats:
        return np.eye(1, self.loading + 1, self.loading).ravel()

    def _terms(self, at: Position) -> Terms:
        problem, admittance = self.problem, self._controls.admittance(at)
        rows, columns = admittance.coords
        unit = np.exp(1j * at.angle)
        voltage = at.magnitude * unit
        own = unit * (admittance @ voltage).conj()
        by_magnitude = voltage[rows] * (admittance.data * unit[columns]).conj()
        by_angle = -1j * by_magnitude * at.magnitude[columns]
        by_angle[: self.count] += 1j * at.magnitude * own
        load = problem.load + (at.loading - 1) * problem.load_growth
        zip_slope = problem.current_share + 2 * problem.impedance_share * at.magnitude
        by_magnitude[: self.count] += own + by_parts(load, zip_slope)
        buses = np.arange(self.count)
        plain = Terms(
            mismatch=at.magnitude * own + net_load(problem, at),
            by_angle=Entries(by_angle, (rows, columns)),
            by_magnitude=Entries(by_magnitude, (rows, columns)),
            by_output=Entries(np.full(self.count, -1j), (buses, buses)),
            by_loading=by_parts(problem.load_growth, zip_factor(problem, at.magnitude))
            - problem.injection_growth,
        )
        return self._controls.amended(plain, at)

    def _linearise(self, x: Floats, pinned: int) -> tuple[Floats, SuperLU]:
        terms, count, regulators = self._terms(self.position(x)), self.count, self.regulators
        by_angle, (by_magnitude, (_, moved)), (by_output, (_, plant)) = terms[1:4]
        row = np.concatenate([*(entries.coords[0] for entries in terms[1:4]), np.arange(count)])
        levels = count + np.concatenate([moved, self._regulated_bus[plant]])
        column = np.concatenate([by_angle.coords[1], levels, np.full(count, self.loading)])
        by_level = by_magnitude * regulators.magnitude_slope[moved], -by_output * regulators.q_slope[plant]
        value = np.concatenate([by_angle.data, *by_level, terms.by_loading]) * self._solved[row]
        fixed = np.flatnonzero(~self._solved)
        entries = np.concatenate([value.real, value.imag, np.ones(len(fixed) + 1)])
        where = (
            np.concatenate([row, count + row, fixed, [self.loading]]),
            np.concatenate([column, column, fixed, [pinned]]),
        )
        jacobian = sparse.csc_array((entries, where), shape=(len(x), len(x)))
        jacobian.eliminate_zeros()
        self.factorisations += 1
        mismatch = np.concatenate([terms.mismatch.real, terms.mismatch.imag]) * self._solved
        return np.append(mismatch, 0), splu(jacobian)
