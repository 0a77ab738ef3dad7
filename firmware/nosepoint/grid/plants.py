"""The units in service on each bus, summed into one plant."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.grid.network import BusKind, Network, UnitKind, once_per_network
from nosepoint.grid.ties import nodes_of, regulated_buses


@dataclass(frozen=True, eq=False)
class Plants:
    """One entry per bus."""

    present: BoolArray  # the bus has a unit in service
    regulates: BoolArray  # it holds a voltage while within its limits
    power_pu: ComplexArray
    q_min_pu: FloatArray
    q_max_pu: FloatArray
    regulated_bus: IntArray
    setpoint_pu: FloatArray  # for the regulated bus; NaN where there is no plant
    q_share: FloatArray
    has_machine: BoolArray
    current_share: FloatArray  # of the limits, which for a STATCOM go with |V|
    impedance_share: FloatArray  # and for an SVC with |V|²

    def limit_factor(self, magnitude_pu: FloatArray) -> FloatArray:
        """The limits at these voltages, over those at 1 pu."""
        return 1 + self.current_share * (magnitude_pu - 1) + self.impedance_share * (magnitude_pu**2 - 1)


def deciding_last(network: Network) -> IntArray:
    """Where those on a bus disagree the last running machine decides, as in MATPOWER."""
    units = network.generators
    return np.argsort(2 * units.in_service + (units.kind == UnitKind.MACHINE), kind="stable")


@once_per_network
def plants_of(network: Network) -> Plants:
    buses, units = network.buses, network.generators
    order = deciding_last(network)
    live = order[(units.in_service & (buses.kind[units.bus] != BusKind.ISOLATED))[order]]
    home, is_machine = units.bus[live], units.kind == UnitKind.MACHINE

    def summed(values: FloatArray) -> FloatArray:
        return np.bincount(home, values[live], len(buses)).astype(np.float64)

    def share_of(kind: UnitKind) -> FloatArray:
        """By the upper limits, which are those that matter near a nose."""
        if not (units.kind == kind).any():
            return np.zeros(len(buses))
        weights = np.clip(units.q_max_pu, 1e-9, 1e9)
        return summed(weights * (units.kind == kind)) / np.maximum(summed(weights), 1e-9)

    present = np.bincount(home, minlength=len(buses)) > 0
    regulated_bus = np.arange(len(buses))
    setpoint, share = np.full(len(buses), np.nan), np.ones(len(buses))
    regulated_bus[home] = regulated_buses(network)[live]
    setpoint[home] = units.setpoint_pu[live]
    share[home] = units.q_share[live]
    regulates, has_machine = present & (buses.kind != BusKind.LOAD), summed(1.0 * is_machine) > 0
    if network.branches.is_tie.any() or not is_machine.all():
        # A node that ties join takes its lowest set point, and a device follows the machines beside it.
        nodes, lowest = nodes_of(network), np.full((2, len(buses)), np.inf)
        np.minimum.at(lowest, (1 * has_machine[regulates], regulated_bus[regulates]), setpoint[regulates])
        of_devices, of_machines = lowest[:, regulated_bus]
        follows = regulates & (~has_machine | (np.bincount(nodes)[nodes[regulated_bus]] > 1))
        setpoint = np.where(follows, np.where(np.isfinite(of_machines), of_machines, of_devices), setpoint)
    return Plants(
        present=present,
        regulates=regulates,
        power_pu=summed(units.power_pu.real) + 1j * summed(units.power_pu.imag),
        q_min_pu=summed(units.q_min_pu),
        q_max_pu=summed(units.q_max_pu),
        regulated_bus=regulated_bus,
        setpoint_pu=setpoint,
        q_share=share,
        has_machine=has_machine,
        current_share=share_of(UnitKind.STATCOM),
        impedance_share=share_of(UnitKind.SVC),
    )
