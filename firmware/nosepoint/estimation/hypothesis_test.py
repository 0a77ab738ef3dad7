"""Would this one cause explain the residuals? Answered on the standing factorisation, with no refit.

A cause changes the rows by A a, for a few known columns A and unknown amounts a. With Ω the projection on to
the residuals, the best amounts and the fall in cost that they bring are

    a = (AᵀΩA)⁻¹ AᵀΩ r        gain = rᵀΩA a

That is a low-rank update, and costs one solve for each column. Random probes give AᵀΩA roughly for every
cause at once, so that only the likeliest need the solves. The estimator and the commissioning check share it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.estimation.weighting import Weighting, mean_squares, squares
from nosepoint_kernels.least_squares import Factors

RIDGE = 1e-4  # no amount is expected to pass 100
_MOST_RANKED = 150
_PROBES = 32


@lru_cache(maxsize=2)
def probes(row_count: int) -> ComplexArray:
    """Random errors of unit variance, by row and probe. They are always the same."""
    signs = 2.0 * np.random.default_rng(0).integers(2, size=(row_count, 2 * _PROBES)) - 1
    return signs.view(np.complex128)


@dataclass(frozen=True, eq=False)
class Responses:
    """To columns of changes in the outputs, each with a real amount."""

    steps: ComplexArray  # by unknown and column: what the state takes up of it
    left: ComplexArray  # by row and column: ΩA
    evidence: FloatArray  # AᵀΩr
    exposure: FloatArray  # AᵀΩA


class HypothesisTest:
    def __init__(
        self, factors: Factors, weighting: Weighting, residual: ComplexArray, probed: ComplexArray
    ) -> None:
        """`probed` has columns of what the fit leaves of random errors."""
        self._factors, self._weighting = factors, weighting
        self.step, self.residual = factors.fit(residual)
        self.cost = float(np.vdot(self.residual, self.residual).real)
        self._probed = probed
        self._unit = self.residual / np.sqrt(self.cost + 1e-300)
        self._overlap = (self._unit.conj() @ probed).real
        self._standing_out = squares(self.residual) / (mean_squares(probed) + 1e-30)

    def rough_gains(self, changes: sparse.sparray, is_real: bool = False) -> FloatArray:
        """For each column of changes in the outputs, times a complex amount unless `is_real`.

        Where there are many, those that touch no outstanding residual get 0.
        """
        changes, gains = changes.tocsc(), np.zeros(changes.shape[1])
        chosen = np.arange(len(gains))
        if len(gains) > _MOST_RANKED:
            touched = np.maximum.reduceat(
                np.append(self._standing_out[changes.indices], 0), changes.indptr[:-1]
            )
            chosen = np.argpartition(-touched, _MOST_RANKED)[:_MOST_RANKED]
            changes = changes[:, chosen]
        # How far a column lies along the residual is known exactly. Probes need only show the rest, and
        # then rank even the causes that nearly explain everything.
        unit = self._unit[changes.indices, None]
        products = self._products(
            changes, np.hstack([unit, self._probed[changes.indices] - unit * self._overlap])
        )
        along, rest = products[:, 0], products[:, 1:]
        if is_real:
            ratio = along.real**2 / (np.mean(rest.real**2, axis=1) + RIDGE)
        else:
            size, skew = mean_squares(rest) + 2 * RIDGE, np.einsum("ij,ij->i", rest, rest) / rest.shape[1]
            ratio = 2 * (size * squares(along) - (skew.conj() * along**2).real)
            ratio /= np.maximum(size**2 - squares(skew), RIDGE * size)
        gains[chosen] = self.cost * ratio / (1 + ratio)
        return gains

    def rough_exposures(self, changes: sparse.sparray) -> FloatArray:
        """aᵀΩa for each column, averaged over the angle of its amount."""
        changes = changes.tocsc()
        return mean_squares(self._products(changes, self._probed[changes.indices])) / 2

    def _products(self, changes: sparse.csc_array, rows: ComplexArray) -> ComplexArray:
        """Of each column with each column of `rows`, which has a row for every entry of `changes`."""
        terms = changes.data.conj()[:, None] * self._weighting.adjoint(rows, changes.indices)
        sums, has_entries = (
            np.zeros((changes.shape[1], rows.shape[1]), np.complex128),
            np.diff(changes.indptr) > 0,
        )
        sums[has_entries] = np.add.reduceat(terms, changes.indptr[:-1][has_entries])
        return sums

    def responses(self, changes: sparse.sparray) -> Responses:
        entries, rows = changes.tocoo(), np.zeros(changes.shape, np.complex128)
        np.add.at(rows, (entries.row, entries.col), self._weighting.rows(entries.data, entries.row))
        steps, left = self._factors.fit(rows)
        reals = left.view(np.float64)
        products = reals.T @ reals
        exposure = products[::2, ::2] + products[1::2, 1::2]
        return Responses(steps, left, (self.residual.conj() @ left).real, exposure)
