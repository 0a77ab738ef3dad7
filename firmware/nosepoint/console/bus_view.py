"""Why a bus is weak: what it is tied to, and which plants can hold it up.

With every plant holding its voltage, the power flow's Jacobian gives what each supplies of one more Mvar q:

    J [dθ; dV] = [0; −q],    dQ_plants = (∂Q/∂θ) dθ + (∂Q/∂V) dV

The plants together supply more than q, since the network's own reactive losses rise too.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from nosepoint.arrays import FloatArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.admittance import branch_currents_pu, bus_admittance
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.reports.grid_tables import RESERVE_COLUMNS, WEAKNESS_COLUMN, reserve_table, weakness_of
from nosepoint.reports.table import Column, Table
from nosepoint.stability.results import Margin

_MOST_MATCHES = 20
_LEAST_SHARE = 0.005
_NEIGHBOUR_COLUMNS = (
    Column("bus", "Bus", 0),
    Column("name", "Name"),
    Column("branch", "Branch", 0, meaning="its row in the case, as a what-if names it"),
    Column("voltage_pu", "V, pu", 3),
    WEAKNESS_COLUMN,
    Column("p_mw", "MW in", 1, meaning="the active power that arrives over this branch"),
    Column("q_mvar", "Mvar in", 1, meaning="the reactive power that arrives over this branch"),
    Column("note", "Note"),
)
_SHARE_COLUMN = Column(
    "mvar_per_mvar",
    "Share",
    2,
    meaning="the Mvar that this plant gives for one more drawn at the bus, if no plant is at a limit",
)


def find_buses(network: Network, text: str) -> list[dict[str, Any]]:
    """By number or by name. Exact matches shut out the rest."""
    sought = " ".join(text.casefold().split())
    buses = list(zip(network.buses.number.tolist(), network.buses.name, strict=True))
    names = [" ".join(name.casefold().split()) for _, name in buses]
    found = (
        [bus for bus in buses if str(bus[0]) == sought.removeprefix("bus ")]
        or [bus for bus, name in zip(buses, names, strict=True) if name == sought]
        or [bus for bus, name in zip(buses, names, strict=True) if sought in name]
    )
    return [{"bus": number, "name": name} for number, name in found[:_MOST_MATCHES]] if sought else []


def neighbour_table(point: OperatingPoint, margin: Margin, number: int) -> Table:
    network, branches = point.network, point.network.branches
    bus, closed, weakness = network.bus_position(number), closed_branches(network), weakness_of(point, margin)
    from_current, to_current = branch_currents_pu(branches, point.voltage_pu)
    rows = []
    for branch in np.flatnonzero((branches.from_bus == bus) | (branches.to_bus == bus)).tolist():
        is_from = branches.from_bus[branch] == bus
        other = (branches.to_bus if is_from else branches.from_bus)[branch]
        current = (from_current if is_from else to_current)[branch]
        arriving = -point.voltage_pu[bus] * current.conjugate() * network.base_mva
        kind = "transformer" if branches.is_transformer[branch] else ""
        rows.append(
            {
                "bus": int(network.buses.number[other]),
                "name": network.buses.name[other],
                "branch": branch + 1,
                "voltage_pu": float(abs(point.voltage_pu[other])),
                "weakness": float(weakness[other]),
                "p_mw": float(arriving.real),
                "q_mvar": float(arriving.imag),
                "note": kind if closed[branch] else f"open {kind}".strip(),
            }
        )
    return Table(_NEIGHBOUR_COLUMNS, rows)


def support_table(point: OperatingPoint, margin: Margin, number: int) -> Table:
    network = point.network
    supplied = support_per_mvar(point, network.bus_position(number))
    rows = [
        row | {"mvar_per_mvar": share}
        for row in reserve_table(point, margin).rows
        if (share := float(supplied[network.bus_position(row["bus"])])) >= _LEAST_SHARE
    ]
    kept = [column for column in RESERVE_COLUMNS if column.key in ("bus", "name", "reserve_mvar", "note")]
    return Table([*kept[:2], _SHARE_COLUMN, *kept[2:]], sorted(rows, key=lambda row: -row["mvar_per_mvar"]))


def support_per_mvar(point: OperatingPoint, bus: int) -> FloatArray:
    """For each bus, what its plant supplies."""
    network, islands = point.network, islands_of(point.network)
    if not islands.live[bus]:
        raise NoSolutionError(f"bus {network.buses.number[bus]} is dead")
    drawn = np.zeros(len(network.buses))
    drawn[bus] = 1
    is_source, in_island = plants_of(network).regulates | islands.slack, islands.label == islands.label[bus]
    if is_source[bus]:
        return drawn
    admittance, voltage = bus_admittance(network), sparse.diags_array(point.voltage_pu)
    own = sparse.diags_array(point.voltage_pu * (admittance @ point.voltage_pu).conj())
    mutual = voltage @ (admittance @ voltage).conj()
    angles, magnitudes = np.flatnonzero(in_island & ~islands.slack), np.flatnonzero(in_island & ~is_source)
    by_angle, by_relative_magnitude = (1j * (own - mutual)).tocsr(), (own + mutual).tocsr()
    power = sparse.hstack([by_angle[:, angles], by_relative_magnitude[:, magnitudes]], format="csr")
    jacobian = sparse.vstack([power[angles].real, power[magnitudes].imag], format="csc")
    change = spsolve(jacobian, np.concatenate([np.zeros(len(angles)), -drawn[magnitudes]]))
    supplied: FloatArray = np.where(is_source, (power @ change).imag, 0)
    return supplied
