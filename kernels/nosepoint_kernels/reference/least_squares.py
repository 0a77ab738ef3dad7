"""Least squares by SuperLU on the normal equations, in reals."""

import numpy as np
from scipy import sparse

from nosepoint_kernels.least_squares import Sparsity, elimination_order, symmetric_lu
from nosepoint_kernels.problem import Complexes, Floats, Integers

RIDGE = 1e-14  # of each diagonal entry: keeps rounding from making a pivot negative


class NumpyLeastSquares:
    def __init__(self, sparsity: Sparsity) -> None:
        self._sparsity, self._order = sparsity, elimination_order(sparsity)

    def factorise(self, entries: Complexes) -> "NumpyFactors":
        sparsity, place = self._sparsity, np.argsort(self._order)
        rows = 2 * sparsity.row[:, None] + [0, 1, 0, 1]
        columns = 2 * place[sparsity.column, None] + [0, 0, 1, 1]
        values = np.ascontiguousarray(entries).view(np.float64)
        shape = (2 * sparsity.shape[0], 2 * sparsity.shape[1])
        jacobian = sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
        return NumpyFactors(jacobian, self._order)


class NumpyFactors:
    def __init__(self, jacobian: sparse.csr_array, order: Integers) -> None:
        self._jacobian, self._order, self._place = jacobian, order, np.argsort(order)
        gain = jacobian.T @ jacobian
        diagonal = gain.diagonal()
        self._lu = symmetric_lu(gain + sparse.diags_array(RIDGE * diagonal + (diagonal == 0)), "NATURAL")

    def fit(self, rows: Complexes) -> tuple[Complexes, Complexes]:
        step = self._lu.solve(self._jacobian.T @ _reals(rows))
        return _pairs(step)[self._place], rows - _pairs(self._jacobian @ step)

    def influence(self, gradient: Complexes) -> Complexes:
        return _pairs(self._jacobian @ self._lu.solve(_reals(gradient[self._order])))


def _reals(pairs: Complexes) -> Floats:
    return np.stack([pairs.real, pairs.imag], axis=1).reshape(2 * len(pairs), *pairs.shape[1:])


def _pairs(reals: Floats) -> Complexes:
    return np.asarray(reals[::2] + 1j * reals[1::2], np.complex128)
