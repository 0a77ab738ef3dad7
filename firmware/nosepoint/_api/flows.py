"""A solved case: its voltages, and the equivalent behind each load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nosepoint._api.arguments import Case, QLimits, open_case
from nosepoint._api.names import BackendName
from nosepoint._api.records import Records
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN
from nosepoint.stability.case_study import CaseStudy

_LIMITS: dict[int, Literal["q_min", "q_max"]] = {AT_Q_MIN: "q_min", AT_Q_MAX: "q_max"}


@dataclass(frozen=True)
class BusFlow:
    bus: int
    vm: float  # pu; 0 on a dead bus
    va: float  # degrees
    generation_mw: float
    generation_mvar: float
    limit: Literal["q_min", "q_max"] | None
    name: str


@dataclass(frozen=True)
class BusEquivalent:
    bus: int
    z_th: complex  # pu
    e_th: complex  # pu
    impedance_margin: float  # 1 − |Z_th|/|Z_L|


def power_flow(
    case: Case, *, outage: str | None = None, q_limits: QLimits = True, backend: BackendName = "auto"
) -> list[BusFlow]:
    """Solves the case, moving no tap or shunt. The buses come in the case's order."""
    return bus_flows(open_case(case, backend, q_limits, outage=outage))


def thevenin(case: Case, *, q_limits: QLimits = True, backend: BackendName = "auto") -> list[BusEquivalent]:
    """The multi-node Thevenin equivalent behind each load bus, the weakest first."""
    return bus_equivalents(open_case(case, backend, q_limits))


def bus_flows(study: CaseStudy) -> list[BusFlow]:
    point, network = study.solved, study.point.network
    generation = point.generation_pu * network.base_mva
    polar = np.abs(point.voltage_pu), np.angle(point.voltage_pu, deg=True)
    columns = (network.buses.number, *polar, generation.real, generation.imag)
    limits = map(_LIMITS.get, point.limit.tolist())
    return Records(map(BusFlow, *(column.tolist() for column in columns), limits, network.buses.name))


def bus_equivalents(study: CaseStudy) -> list[BusEquivalent]:
    found = study.thevenin()
    numbers = study.point.network.buses.number[found.bus]
    columns = (numbers, found.z_th_pu, found.e_th_pu, found.impedance_margin)
    buses = map(BusEquivalent, *(column.tolist() for column in columns))
    return Records(sorted(buses, key=lambda bus: bus.impedance_margin))
