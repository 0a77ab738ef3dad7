"""Sparse least squares on a fixed pattern, as the state estimator needs it.

Each unknown and each row is a pair of reals, held as one complex number. An entry of J is therefore a real
2×2 block, held as two complex numbers: the change in its row for a change of 1, and of j, in its unknown.
The normal equations are G = JᵀJ. An unknown that no row touches stays at zero.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from nosepoint_kernels.problem import Complexes, Integers


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Where J has entries, each place once."""

    row: Integers
    column: Integers
    shape: tuple[int, int]
    shared_count: int = 0  # the last unknowns, which touch many rows and are eliminated last


class Factors(Protocol):
    """Arguments are vectors, or have a column for each of several right-hand sides."""

    def fit(self, rows: Complexes) -> tuple[Complexes, Complexes]:
        """The step G⁻¹Jᵀr, and the part of r that it leaves."""

    def influence(self, gradient: Complexes) -> Complexes:
        """J G⁻¹ g: how an error in each row moves the function whose gradient by the unknowns is g."""


class LeastSquares(Protocol):
    """A sparsity, ordered and analysed."""

    def factorise(self, entries: Complexes) -> Factors:
        """`entries` has two columns. Where G is singular the results are not finite, or are very large."""


def elimination_order(sparsity: Sparsity) -> Integers:
    """Minimum degree."""
    count = sparsity.shape[1]
    local = count - sparsity.shared_count
    places = (sparsity.row.astype(np.int32), sparsity.column.astype(np.int32))
    touches = sparse.csc_array((np.ones(len(sparsity.row)), places), sparsity.shape)[:, :local]
    order = np.argsort(symmetric_lu(touches.T @ touches + sparse.eye_array(local), "MMD_AT_PLUS_A").perm_c)
    return np.concatenate([order, np.arange(local, count)])


def symmetric_lu(matrix: sparse.sparray, ordering: str) -> SuperLU:
    """A positive definite matrix needs no pivoting, which would only spoil the order."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(sparse.csc_matrix(matrix), ordering, diag_pivot_thresh=0, relax=1, options=options)
