"""Mends stored voltages that would be a misleading first guess, for the estimator as for the solver."""

from dataclasses import replace

import numpy as np

from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.linear_flow import linear_flow
from nosepoint.grid.network import BusKind, Network
from nosepoint.wording import listed

_HIGHEST_STORED_PU = 2.0
_LEAST_SHIFT_RAD = np.radians(5)


def with_plausible_voltages(network: Network) -> Network:
    return _across_shifts(_in_per_unit(network))


def _in_per_unit(network: Network) -> Network:
    buses = network.buses
    magnitude = np.abs(buses.voltage_pu)
    wrong = (magnitude > _HIGHEST_STORED_PU) & (buses.kind != BusKind.ISOLATED)
    if not wrong.any():
        return network
    note = f"The stored voltage is not in per unit, and is ignored: buses {listed(buses.number[wrong])}."
    voltage = buses.voltage_pu / np.where(wrong, magnitude, 1)
    return replace(network, buses=replace(buses, voltage_pu=voltage), notes=(*network.notes, note))


def _across_shifts(network: Network) -> Network:
    """Where a phase shift has the same angle at both ends, the start is flat. It becomes that of no flow."""
    buses, branches, closed = network.buses, network.branches, closed_branches(network)
    ends = np.column_stack([branches.from_bus, branches.to_bus])[closed]
    shift = np.angle(branches.tap[closed])
    angle = np.angle(buses.voltage_pu)
    if not ((np.abs(shift) > _LEAST_SHIFT_RAD) & (angle[ends[:, 0]] == angle[ends[:, 1]])).any():
        return network
    islands, weight = islands_of(network), 1 / np.abs(branches.impedance_pu[closed])
    angle = linear_flow(ends, weight, shift, 0 * angle, islands.slack | ~islands.live, angle)
    return replace(network, buses=replace(buses, voltage_pu=np.abs(buses.voltage_pu) * np.exp(1j * angle)))
