"""Which outages are likely to be the worst. This sets only the order in which they are solved.

Near the nose, a branch that opens leaves its flows d at its two ends, and takes its part B of the Jacobian
with it. With Z the blocks of the intact Jacobian's inverse at those ends, it acts as the injection

    g = (1 − B Z)⁻¹ d,   which moves the ends by Z g, and the nose by y · g

The multipliers y find what worsens the nearest collapse, and the next. The fall of voltage at an end, and the
angle across the gap, find what starts another. A spur or a unit just takes its power away. The rankings take
turns.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.grid.admittance import branch_admittances
from nosepoint.grid.islands import bridges_of, closed_branches
from nosepoint.grid.network import Network
from nosepoint.grid.outage import Outage
from nosepoint.stability.collapse_modes import collapse_modes
from nosepoint.stability.results import Basis
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.usual_outages import IntactCurve
from nosepoint_kernels.problem import Nose, Position, Problem

NEAR_NOSE = 0.85  # of the margin
# For the two noses, the voltage, the angle and the power lost: a ranking has a turn in so many.
TURNS = np.array([2, 3, 2, 1, 6])
LEAST_DETERMINANT = 1e-12


def screened_ranks(
    solver: MarginSolver, basis: Basis, problem: Problem, curve: IntactCurve, outages: Sequence[Outage]
) -> FloatArray:
    """By outage, the least for the likeliest. `problem` and `curve` are the intact ones."""
    network, (start, nose) = basis.point.network, curve
    loading = start.loading + NEAR_NOSE * (nose.position.loading - start.loading)
    near = solver.starter.raised(problem, start, loading) or start
    is_held = solver.formulation.is_held(problem, near)
    supply = problem.injection + (near.loading - 1) * problem.injection_growth + 1j * near.reactive
    worth = _worth_of_power(solver, basis, nose, supply)
    responses = solver.plan.responses(replace(problem, start=near))
    responses[: len(is_held)][problem.is_reference] = 0
    blocks = np.nan_to_num(responses[solver.formulation.slots])
    harm = np.concatenate(
        [_branch_harm(network, near, blocks, ~is_held, worth), _unit_harm(network, supply, worth)]
    )
    return np.asarray(
        (_ranks(-summed_by_outage(harm, outages, len(network.branches))) * TURNS).min(axis=1), np.float64
    )


def _worth_of_power(solver: MarginSolver, basis: Basis, nose: Nose, supply: ComplexArray) -> ComplexArray:
    """By bus, for the nearest collapse and the next. The other plants make up for lost active power."""
    following = next(islice(collapse_modes(solver, basis.point, basis.growth), 1, None), None)
    later = -following.margin.sensitivity.load if following else nose.multipliers
    worth = np.column_stack([nose.multipliers, later])
    return np.asarray(worth - supply.real @ worth.real / (supply.real.sum() or 1), np.complex128)


def _branch_harm(
    network: Network, at: Position, blocks: FloatArray, is_free: BoolArray, worth: ComplexArray
) -> FloatArray:
    branches, y = network.branches, branch_admittances(network.branches)
    ends, is_bridge = np.column_stack([branches.from_bus, branches.to_bus]), bridges_of(network)
    voltage, slope = at.voltage[ends] * closed_branches(network)[:, None], (is_free / at.magnitude)[ends]
    own = np.abs(voltage) ** 2 * np.column_stack([y.from_from, y.to_to]).conj()
    mutual = voltage * (np.column_stack([y.from_to, y.to_from]) * voltage[:, ::-1]).conj()
    inverse = blocks.reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(-1, 4, 4)

    # By end, and by the angle and the level of either end.
    part = np.zeros((len(ends), 2, 2, 2), complex)
    for end, other in ((0, 1), (1, 0)):
        part[:, end, end, 0], part[:, end, other, 0] = 1j * mutual[:, end], -1j * mutual[:, end]
        part[:, end, end, 1] = (2 * own + mutual)[:, end] * slope[:, end]
        part[:, end, other, 1] = mutual[:, end] * slope[:, other]
    left = np.eye(4) - _as_rows(part.reshape(-1, 2, 4)) @ inverse * ~is_bridge[:, None, None]
    left[np.abs(np.linalg.det(left)) < LEAST_DETERMINANT] = LEAST_DETERMINANT**0.25 * np.eye(4)

    # Of a bridge, only the end that stays counts: the one whose angle is the stiffer.
    stiffness = np.abs(inverse[:, [0, 2], [0, 2]])
    stays = ~is_bridge[:, None] | (stiffness <= stiffness[:, ::-1])
    flows = (own + mutual) * stays
    injection = np.linalg.solve(left, _as_rows(flows[:, :, None]))
    moved = (inverse @ injection)[:, :, 0]
    return np.column_stack(
        [
            -(_as_rows(worth[ends]) * injection).sum(axis=1),
            (-moved[:, 1::2] * is_free[ends] * stays).max(axis=1),
            np.abs(moved[:, 0] - moved[:, 2]) * ~is_bridge,
            np.abs(flows).max(axis=1) * is_bridge,
        ]
    )


def _unit_harm(network: Network, supply: ComplexArray, worth: ComplexArray) -> FloatArray:
    units = network.generators
    size = (np.abs(units.power_pu.real) + 1e-3) * units.in_service
    lost = supply[units.bus] * size / np.maximum(np.bincount(units.bus, size)[units.bus], 1e-3)
    return np.column_stack([(lost[:, None] * worth[units.bus].conj()).real, 0 * size, 0 * size, np.abs(lost)])


def summed_by_outage(harm: FloatArray, outages: Sequence[Outage], branch_count: int) -> FloatArray:
    """`harm` has a row for each branch, and then for each unit."""
    branches = [(place, row - 1) for place, outage in enumerate(outages) for row in outage.branches]
    units = [
        (place, branch_count + row - 1) for place, outage in enumerate(outages) for row in outage.generators
    ]
    places, rows = np.array(branches + units, np.int64).reshape(-1, 2).T
    total = np.zeros((len(outages), harm.shape[1]))
    np.add.at(total, places, harm[rows])
    return total


def _as_rows(values: ComplexArray) -> FloatArray:
    """P and Q of the first end, and then of the second."""
    return np.stack([values.real, values.imag], axis=2).reshape(len(values), 4, -1)


def _ranks(values: FloatArray) -> IntArray:
    return np.argsort(np.argsort(values, axis=0, kind="stable"), axis=0) + 1
