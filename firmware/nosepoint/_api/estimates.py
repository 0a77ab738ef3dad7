"""The published estimates, on a case."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nosepoint._api.arguments import Case, Grow, QLimits, list_of, open_case
from nosepoint._api.names import BackendName
from nosepoint._api.records import Records
from nosepoint.arrays import FloatArray
from nosepoint.errors import InputError
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.methods import zip_fit
from nosepoint.methods.boundary import Boundary, stability_boundary
from nosepoint.methods.case_indices import case_indices
from nosepoint.methods.noses import DEFAULT_REACH, BusNoses, bus_noses, load_buses
from nosepoint.methods.vcpi import line_indices
from nosepoint.methods.zip_fit import ZipLoad
from nosepoint.stability.solver import MarginSolver
from nosepoint.unknowns import finite_or_none


@dataclass(frozen=True)
class BusIndices:
    bus: int
    z_th: complex
    e_th: complex
    isi: float | None
    vslbi: float | None
    vsi: float | None
    tpsi: float | None
    vip: float | None
    ptsi: float | None
    margin_percent: float | None


@dataclass(frozen=True)
class LineIndex:
    branch: int  # the row in the case's table, from 1
    from_bus: int
    to_bus: int
    vcpi: float | None


@dataclass(frozen=True)
class Indices:
    """Both lists have the worst first."""

    buses: list[BusIndices]
    lines: list[LineIndex]


def boundary(
    case: Case,
    *,
    directions_deg: Iterable[float] = range(0, 91, 10),
    grow: Grow = "all",
    outage: str | None = None,
    q_limits: QLimits = True,
    backend: BackendName = "auto",
) -> Boundary:
    """The stability boundary in the P-Q plane, exact and as parabolas. 0° is P alone, and 90° is Q alone."""
    study = open_case(case, backend, q_limits, grow, outage=outage)
    angles_deg = list(map(float, list_of(directions_deg, "directions_deg")))
    return stability_boundary(study.solver, study.point, angles_deg, study.growth.weights)


def noses(
    case: Case,
    *,
    buses: Iterable[int] | None = None,
    reach: float = DEFAULT_REACH,
    outage: str | None = None,
    q_limits: QLimits = True,
    backend: BackendName = "auto",
) -> list[BusNoses]:
    """Each bus's P-V and Q-V nose from three points, beside its exact limits. Every load bus by default."""
    study = open_case(case, backend, q_limits, outage=outage)
    numbers = load_buses(study.point.network) if buses is None else list_of(buses, "buses")
    return Records(bus_noses(study.solver, study.point, numbers, reach))


def indices(
    case: Case,
    *,
    equivalent: Literal["multi-node", "two-point"] = "multi-node",
    outage: str | None = None,
    q_limits: QLimits = True,
    backend: BackendName = "auto",
) -> Indices:
    """ISI, VSLBI, VSI, TPSI, VIP and PTSI for the load buses, and VCPI for the lines."""
    if equivalent not in ("multi-node", "two-point"):
        raise InputError(f"The equivalent is 'multi-node' or 'two-point', not {equivalent!r}.")
    study = open_case(case, backend, q_limits, outage=outage)
    return indices_at(study.solver, study.solved, two_point=equivalent == "two-point")


def fit_zip(voltage: ArrayLike, power: ArrayLike, *, reference_voltage: float = 1.0) -> ZipLoad:
    """A load's ZIP shares, from its power at several voltage magnitudes and one demand, in any units."""
    magnitudes, powers = _real_numbers(voltage, "voltage"), _real_numbers(power, "power")
    known = magnitudes[np.isfinite(magnitudes)]
    # Referred to 1 V or 1 kV, the shares of any load would read as constant power.
    if known.size and not known.min() / 2 <= reference_voltage <= known.max() * 2:
        raise InputError(
            f"The voltages run from {known.min():g} to {known.max():g}, far from the reference_voltage of "
            f"{reference_voltage:g}. Give the nominal voltage, in their unit."
        )
    return zip_fit.fit_zip(magnitudes, powers, reference_voltage)


def indices_at(solver: MarginSolver, point: OperatingPoint, two_point: bool) -> Indices:
    numbers, found = case_indices(solver, point, two_point)
    buses = []
    for place in found.isi.argsort().tolist():
        row: dict[str, Any] = found.row(place)
        row |= {"z_th": complex(found.z_th_pu[place]), "e_th": complex(found.e_th_pu[place])}
        buses.append(BusIndices(numbers[place], **row))
    return Indices(Records(buses), Records(_lines(solver, point)))


def _real_numbers(values: ArrayLike, name: str) -> FloatArray:
    try:
        if not np.iscomplexobj(values):
            return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} takes a list of numbers: {error}.") from None
    raise InputError(f"{name} is complex. Give voltage magnitudes, and active or reactive power alone.")


def _lines(solver: MarginSolver, point: OperatingPoint) -> list[LineIndex]:
    found = line_indices(solver.backend, point)
    branches, numbers = point.network.branches, point.network.buses.number
    worst_first = (-found.vcpi).argsort()
    rows = found.row[worst_first]
    columns = (rows, numbers[branches.from_bus[rows - 1]], numbers[branches.to_bus[rows - 1]])
    vcpi = map(finite_or_none, found.vcpi[worst_first])
    return list(map(LineIndex, *(column.tolist() for column in columns), vcpi))
