"""P-V and Q-V noses from three operating points (Sahu and Verma 2020).

    P = a₁V² + a₂V + a₃,    with its nose at a₃ − a₂²/4a₁ if a₁ < 0,    and the same for Q

On a model, the points come from raising one bus's P alone or its Q alone, and the exact limits stand beside
them. Live, the parabola is fitted to all the points in the window.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.methods.measured.window import Points
from nosepoint.methods.quadratic import fit_parabolas
from nosepoint.stability.growth import growth_along
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver
from nosepoint.unknowns import finite_or_none
from nosepoint_kernels.backend import chunks_of

DEFAULT_REACH = 0.8
_BUSES_PER_BATCH = 32


@dataclass(frozen=True)
class BusNoses:
    """The most that one bus can draw, in MW with its P alone raised and in Mvar with its Q alone."""

    bus: int
    load_mw: float
    load_mvar: float
    nose_mw: float | None  # None where the parabola has no nose
    exact_mw: float | None  # None where the continuation finds none
    nose_mvar: float | None
    exact_mvar: float | None


def three_point_nose(voltage: Sequence[float], power: Sequence[float]) -> float | None:
    """The nose of the parabola through these points, or None when it has none."""
    if not len(voltage) == len(power) >= 3:
        raise InputError("A nose needs three voltages or more, and a power for each.")
    fit = fit_parabolas(np.array(voltage, float)[:, None], np.array(power, float)[:, None])
    return finite_or_none(fit.peak[0])


def fitted_noses(points: Points) -> ComplexArray:
    """P + jQ at the noses. A part is NaN unless its parabola bends by more than the noise could."""
    noses = np.empty(points.voltage.shape[1], complex)
    for part, power in ((noses.real, points.active), (noses.imag, points.reactive)):
        fit = fit_parabolas(points.voltage, power, points.voltage_squared)
        part[:] = np.where(-fit.curvature > fit.curvature_doubt, fit.peak, np.nan)
    return noses


def bus_noses(
    solver: MarginSolver, point: OperatingPoint, buses: Sequence[int], reach: float = DEFAULT_REACH
) -> Iterator[BusNoses]:
    """For these bus numbers. The three points are the present one, and two up to `reach` of the way."""
    if not 0 < reach < 1:
        raise InputError(f"The reach is a share of the way to the nose, between 0 and 1, not {reach}.")
    network = point.network
    positions = [network.bus_position(bus) for bus in buses]
    point = solver.power_flow(point)
    # A batch at a time: every direction is as long as the network, so all at once would be buses squared.
    for chunk in chunks_of(positions, _BUSES_PER_BATCH):
        active, reactive = (_limits(solver, point, chunk, unit, reach) for unit in (1, 1j))
        for bus, in_mw, in_mvar in zip(chunk, active, reactive, strict=True):
            load = complex(point.load_pu[bus]) * network.base_mva
            yield BusNoses(int(network.buses.number[bus]), load.real, load.imag, *in_mw, *in_mvar)


def critical_bus(noses: Sequence[BusNoses], column: str) -> int | None:
    """The bus with the smallest value in a column of `BusNoses`."""
    known = [(value, row.bus) for row in noses if (value := getattr(row, column)) is not None]
    return min(known)[1] if known else None


def load_buses(network: Network) -> list[int]:
    loaded = (network.buses.load_pu.real > 0) & islands_of(network).main
    return [int(number) for number in network.buses.number[loaded]]


def _limits(
    solver: MarginSolver, point: OperatingPoint, buses: Sequence[int], unit: complex, reach: float
) -> Iterator[tuple[float | None, float | None]]:
    """The three-point and the exact limit of each bus, as its load alone grows by `unit`."""
    growths = [growth_along(point, unit * (np.arange(len(point.load_pu)) == bus)) for bus in buses]
    for bus, growth, margin in zip(buses, growths, solver.margins(point, growths), strict=True):
        if margin is None:
            yield None, None
            continue
        steps = np.array([0, reach / 2, reach, 1]) * (margin.lambda_max - 1)
        *powers, exact = (((point.load_pu[bus] / unit).real + steps) * point.network.base_mva).tolist()
        try:
            points = [point, *walk(solver, point, growth, 1 + steps[1:3])]
        except NoSolutionError:
            yield None, exact
        else:
            yield three_point_nose([abs(at.voltage_pu[bus]) for at in points], powers), exact
