"""Equivalents and indices for the loads of a solved case."""

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu
from nosepoint.methods.indices import LoadIndices, compute_indices, multi_node_indices
from nosepoint.stability.growth import Growth, proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.thevenin import TheveninReducer

_SMALL_STEP = 1e-3  # in λ
_HELD_PU = 1e-7  # a voltage that moves less than this is held by a generator


def case_indices(
    solver: MarginSolver, point: OperatingPoint, two_point: bool = False
) -> tuple[list[int], LoadIndices]:
    """Bus numbers and indices, on the multi-node equivalents or on two-point ones as all loads grow."""
    if two_point:
        return two_point_indices(solver, point, proportional_growth(point))
    thevenin = TheveninReducer(point.network, solver.backend, solver).reduce(point)
    return point.network.buses.number[thevenin.bus].tolist(), multi_node_indices(solver.backend, thevenin)


def two_point_indices(
    solver: MarginSolver, point: OperatingPoint, growth: Growth
) -> tuple[list[int], LoadIndices]:
    """For the growing loads whose voltage moves: Z_th = (V₁ − V₂)/(I₂ − I₁), from a small step back."""
    earlier = next(walk(solver, point, growth, [1 - _SMALL_STEP]))
    moves = np.abs(np.abs(point.voltage_pu) - np.abs(earlier.voltage_pu)) > _HELD_PU
    buses = np.flatnonzero((growth.load_pu != 0) & (point.load_pu.real > 0) & moves)

    def phasors(at: OperatingPoint) -> tuple[ComplexArray, ComplexArray]:
        return at.voltage_pu[buses], (drawn_load_pu(at)[buses] / at.voltage_pu[buses]).conj()

    (first_voltage, first_current), (voltage, current) = phasors(earlier), phasors(point)
    z_th = (first_voltage - voltage) / (current - first_current)
    return point.network.buses.number[buses].tolist(), compute_indices(solver.backend, z_th, voltage, current)
