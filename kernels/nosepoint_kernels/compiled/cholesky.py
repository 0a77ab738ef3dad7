"""Least squares by the compiled Cholesky factorisation of src/cholesky.h."""

import ctypes
from itertools import pairwise

import numpy as np

from nosepoint_kernels.compiled.packing import address
from nosepoint_kernels.least_squares import Sparsity, elimination_order
from nosepoint_kernels.problem import Complexes, Integers

WIDEST_PANEL = 8


class CompiledLeastSquares:
    def __init__(self, library: ctypes.CDLL, sparsity: Sparsity) -> None:
        self.library, (self.row_count, self.count) = library, sparsity.shape
        order = elimination_order(sparsity)
        column = np.argsort(order)[sparsity.column]
        self._sorted = np.lexsort((column, sparsity.row))
        row, column = sparsity.row[self._sorted], column[self._sorted]
        row_start = _starts(row, self.row_count)
        lower_start, lower_row = _filled(row_start, column, self.count)
        self.lower_size = len(lower_row)
        # In the order of `Layout` in cholesky.h.
        tables = (
            order,
            *_lines(row_start, column, self.count),
            *_lines(lower_start, lower_row, self.count),
        )
        self._tables = [table.astype(np.int32) for table in tables]
        self._layout = np.array([self.count, self.row_count, *(each.ctypes.data for each in self._tables)])
        self.layout = address(self._layout)

    def factorise(self, entries: Complexes) -> "CompiledFactors":
        return CompiledFactors(self, np.take(entries, self._sorted, axis=0))


class CompiledFactors:
    def __init__(self, plan: CompiledLeastSquares, jacobian: Complexes) -> None:
        self._plan = plan
        self._arrays = (jacobian, np.empty((plan.lower_size, 2), np.complex128))
        self._addresses = (plan.layout, *map(address, self._arrays))
        work = np.zeros((plan.count, 2), np.complex128)
        plan.library.nosepoint_factorise(*self._addresses, address(work))

    def fit(self, rows: Complexes) -> tuple[Complexes, Complexes]:
        rows = np.ascontiguousarray(rows, np.complex128)
        step = np.empty((self._plan.count, *rows.shape[1:]), np.complex128)
        return step, self._solve(address(rows), step)

    def influence(self, gradient: Complexes) -> Complexes:
        return self._solve(None, np.ascontiguousarray(-gradient, np.complex128))

    def _solve(self, rows: ctypes.c_void_p | None, step: Complexes) -> Complexes:
        plan, sides = self._plan, step.size // len(step)
        left = np.empty((plan.row_count, *step.shape[1:]), np.complex128)
        work = np.empty((plan.count, min(sides, WIDEST_PANEL)), np.complex128)
        plan.library.nosepoint_fit(*self._addresses, rows, address(left), address(step), address(work), sides)
        return left


def _starts(labels: Integers, count: int) -> Integers:
    return np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=count))])


def _lines(start: Integers, unknown: Integers, count: int) -> tuple[Integers, ...]:
    """The fields of `Lines` in cholesky.h."""
    entry = np.argsort(unknown, kind="stable")
    return start, unknown, _starts(unknown, count), entry, np.repeat(start[1:], np.diff(start))[entry]


def _filled(row_start: Integers, column: Integers, count: int) -> tuple[Integers, Integers]:
    """The columns of L. Each joins what its rows of J touch with what its children in the tree pass on."""
    below: list[set[int]] = [{each} for each in range(count)]
    starts, columns = row_start.tolist(), column.tolist()
    for first, end in pairwise(starts):
        if first < end:
            below[columns[first]].update(columns[first:end])
    rows: list[int] = []
    for members in below:
        ordered = sorted(members)
        rows += ordered
        if len(ordered) > 1:
            below[ordered[1]].update(ordered[1:])
    return np.cumsum([0, *map(len, below)]), np.array(rows)
