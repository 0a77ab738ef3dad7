"""A flow that is linear in the difference across each link, as a DC flow is."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nosepoint.arrays import BoolArray, FloatArray, IntArray


def linear_flow(
    ends: IntArray,
    weight: FloatArray,
    offset: FloatArray,
    injected: FloatArray,
    fixed: BoolArray,
    given: FloatArray,
) -> FloatArray:
    """Solves Σ weight (x_a − x_b − offset) = injected, with x as given where it is fixed.

    `ends` has a row (a, b) for each link. Raises RuntimeError where that is exactly singular.
    """
    count = len(weight)
    places = np.repeat(np.arange(count), 2), ends.ravel()
    incidence = sparse.csr_array((np.tile([1.0, -1.0], count), places), (count, len(fixed)))
    values, free = np.where(fixed, given, 0.0), np.flatnonzero(~fixed)
    known = injected + incidence.T @ (weight * (offset - incidence @ values))
    if len(free):
        matrix = (incidence.T @ sparse.diags_array(weight) @ incidence).tocsc()[free][:, free]
        values[free] = splu(matrix).solve(known[free])
    return values
