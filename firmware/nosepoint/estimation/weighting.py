"""From errors in the outputs to rows of unit variance.

Each output's error has a part along an axis and a part across it. A pair of deviations or of weights is held
as one complex number: along, + j across.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray


def scaled(values: ComplexArray, factors: ComplexArray) -> ComplexArray:
    """Real parts by real parts, and imaginary by imaginary."""
    return (values.view(np.float64) * factors.view(np.float64)).view(np.complex128)


def squares(values: ComplexArray) -> FloatArray:
    return np.asarray(values.real**2 + values.imag**2)


def sum_of_squares(values: ComplexArray | FloatArray) -> float:
    return float(np.vdot(values, values).real)


def mean_squares(columns: ComplexArray) -> FloatArray:
    """Of each row's magnitudes."""
    reals = np.ascontiguousarray(columns).view(np.float64)
    return np.asarray(np.einsum("ij,ij->i", reals, reals) / columns.shape[1])


@dataclass(frozen=True, eq=False)
class Weighting:
    """A change d in an output moves its row by direct × d + mirrored × conj(d)."""

    direct: ComplexArray
    mirrored: ComplexArray

    @classmethod
    def of(cls, weights: ComplexArray, axis: ComplexArray) -> "Weighting":
        return cls((weights.real + weights.imag) / 2 * axis.conj(), (weights.real - weights.imag) / 2 * axis)

    def rows(self, changes: ComplexArray, outputs: slice | np.ndarray = slice(None)) -> ComplexArray:
        """`changes` are in these outputs."""
        return self.direct[outputs] * changes + self.mirrored[outputs] * changes.conj()

    def entries(self, coefficients: ComplexArray, outputs: np.ndarray) -> ComplexArray:
        """The Jacobian's entries, for outputs that change by these coefficients times an unknown."""
        direct, mirrored = self.direct[outputs] * coefficients, self.mirrored[outputs] * coefficients.conj()
        return np.column_stack([direct + mirrored, 1j * (direct - mirrored)])

    def adjoint(self, rows: ComplexArray, outputs: np.ndarray) -> ComplexArray:
        """Columns Λ such that Re(conj(d) Λ) is the product of these columns of rows with a change d."""
        return np.asarray(
            self.direct[outputs, None].conj() * rows + self.mirrored[outputs, None] * rows.conj()
        )
