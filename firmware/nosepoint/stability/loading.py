"""Solved operating points along a direction of growth."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from nosepoint.errors import NoSolutionError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.growth import Growth
from nosepoint.stability.solver import MarginSolver


def walk(
    solver: MarginSolver,
    point: OperatingPoint,
    growth: Growth,
    loadings: Iterable[float],
    persist: bool = True,
) -> Iterator[OperatingPoint]:
    """The point at each λ, each solved from the one before."""
    solved = point
    for loading in loadings:
        load_pu = point.load_pu + (loading - 1) * growth.load_pu
        generation_pu = point.generation_pu.real + (loading - 1) * growth.generation_pu
        generation = generation_pu + 1j * solved.generation_pu.imag
        guess = replace(solved, load_pu=load_pu, generation_pu=generation)
        try:
            solved = solver.power_flow(guess, persist=False)
        except NoSolutionError:
            if not persist:
                raise
            solved = solver.power_flow(guess)
        yield solved
