"""Parts of an inverse: Z_ii over the buses that are not sources, and the Jacobian's on the pattern of Y."""

from itertools import product

import numpy as np
from scipy.sparse.linalg import splu

from nosepoint_kernels.problem import Complexes, Flags, Floats, Pattern, Problem
from nosepoint_kernels.reference.equations import Equations, admittance_matrix

COLUMNS_AT_ONCE = 64  # so that memory does not grow with buses squared


def driving_point_impedances(pattern: Pattern, problem: Problem, is_source: Flags) -> Complexes | None:
    others = np.flatnonzero(~is_source)
    impedances = np.zeros(len(is_source), complex)
    if not len(others):
        return impedances
    try:
        factors = splu(admittance_matrix(pattern, problem).tocsc()[others][:, others])
    except RuntimeError:  # exactly singular
        return None
    for first in range(0, len(others), COLUMNS_AT_ONCE):
        buses = others[first : first + COLUMNS_AT_ONCE]
        columns = factors.solve(np.eye(len(others), len(buses), -first, dtype=complex))
        impedances[buses] = columns.diagonal(-first)
    return impedances


def responses(pattern: Pattern, problem: Problem) -> Floats:
    equations, (rows, columns) = Equations(pattern, problem), admittance_matrix(pattern, problem).coords
    count, blocks = equations.count, np.full((len(rows), 2, 2), np.nan)
    try:
        factors = equations.factors(equations.first_guess())
    except RuntimeError:  # exactly singular
        return blocks
    for first, part in product(range(0, count, COLUMNS_AT_ONCE), (0, 1)):
        solved = factors.solve(np.eye(2 * count + 1, COLUMNS_AT_ONCE, -first - part * count))
        here = np.flatnonzero((columns >= first) & (columns < first + COLUMNS_AT_ONCE))
        blocks[here, :, part] = solved[rows[here, None] + [0, count], columns[here, None] - first]
    return blocks
