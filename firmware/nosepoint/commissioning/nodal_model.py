"""What each channel reads, as a linear function of the state.

A *terminal* is a place where current enters the network. Every bus has one, and a bus with both a load
and a source has two. The state x holds the bus voltages, then the source currents of those shared buses:

    source terminal of a shared bus    I = x_s
    first terminal of any bus          I = (Y V)_bus − x_s
    load channel       −I of the load terminal          generator channel    I of the source terminal
    voltage channel    V_bus                            branch channel       y_ff V_from + y_ft V_to

The *outputs* are the channels followed by the terminal currents, so that outputs = M x.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, IntArray
from nosepoint.grid.admittance import branch_admittances
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind, Channels


def zero_injection_buses(network: Network) -> BoolArray:
    """Where the model has no load, no unit in service and no other injection."""
    buses = network.buses
    idle = (buses.load_pu == 0) & (buses.fixed_injection_pu == 0) & ~plants_of(network).present
    return np.asarray(idle & (buses.kind != BusKind.ISOLATED))


def buses_with(
    kind: ChannelKind, channels: Channels, bus_count: int, among: BoolArray | None = None
) -> BoolArray:
    chosen = channels.kind == kind
    return np.bincount(channels.bus[chosen if among is None else chosen & among], minlength=bus_count) > 0


@dataclass(frozen=True, eq=False)
class Terminals:
    """Terminal i is on bus i. The sources of the shared buses follow."""

    bus: IntArray
    is_load: BoolArray
    is_source: BoolArray
    source_of_bus: IntArray  # meaningful where the bus has a source

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def idle(self) -> IntArray:
        """Those that are neither a load nor a source, and so inject nothing."""
        return np.flatnonzero(~self.is_load & ~self.is_source)


def terminals_of(network: Network, channels: Channels) -> Terminals:
    """A load or generator channel proves that there is one, whatever the model says."""
    count = len(network.buses)
    has_load = (network.buses.load_pu != 0) | buses_with(ChannelKind.LOAD, channels, count)
    has_source = plants_of(network).present | (network.buses.fixed_injection_pu != 0)
    has_source |= buses_with(ChannelKind.GENERATOR, channels, count)
    shared = np.flatnonzero(has_load & has_source)
    source_of_bus = np.arange(count)
    source_of_bus[shared] = count + np.arange(len(shared))
    return Terminals(
        bus=np.concatenate([np.arange(count), shared]),
        is_load=np.concatenate([has_load, np.zeros(len(shared), bool)]),
        is_source=np.concatenate([has_source & ~has_load, np.ones(len(shared), bool)]),
        source_of_bus=source_of_bus,
    )


def _entries(
    values: ComplexArray | float, rows: IntArray, columns: IntArray, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)


class MeasurementModel:
    """The part of M that the site's wiring fixes, whatever the topology, taps and shunts."""

    def __init__(self, network: Network, channels: Channels) -> None:
        self.channels = channels
        self.terminals = terminals_of(network, channels)
        self.bus_count, size = len(network.buses), len(self.terminals)
        self.output_count = len(channels) + size
        by_terminal = self._terminal_effects()
        # The change in every output when one unit of current leaves a bus into a shunt or a branch end.
        self.shunt_effect = by_terminal[:, : self.bus_count]
        self.from_effect = self._end_effect(network.branches.from_bus)
        self.to_effect = self._end_effect(network.branches.to_bus)

        voltages = np.flatnonzero(channels.kind == ChannelKind.VOLTAGE)
        sources = np.arange(self.bus_count, size)
        handover = _entries(1.0, sources, sources, (size, size))
        handover -= _entries(1.0, self.terminals.bus[sources], sources, (size, size))
        self._fixed = _entries(1.0, voltages, channels.bus[voltages], (self.output_count, size))
        self._fixed += by_terminal @ handover

    def matrix(self, network: Network) -> sparse.csr_array:
        """M for this topology."""
        branches, size = network.branches, len(self.terminals)
        admittances = branch_admittances(branches)
        rows, buses = np.arange(len(branches)), np.arange(self.bus_count)

        def end_current(by_from: ComplexArray, by_to: ComplexArray) -> sparse.csr_array:
            ends = np.concatenate([branches.from_bus, branches.to_bus])
            return _entries(np.concatenate([by_from, by_to]), np.tile(rows, 2), ends, (len(rows), size))

        return sparse.csr_array(
            self._fixed
            + self.from_effect @ end_current(admittances.from_from, admittances.from_to)
            + self.to_effect @ end_current(admittances.to_from, admittances.to_to)
            + self.shunt_effect @ _entries(network.buses.shunt_pu, buses, buses, (self.bus_count, size))
        )

    def _terminal_effects(self) -> sparse.csr_array:
        channels, size = self.channels, len(self.terminals)
        shape = (self.output_count, size)
        loads = np.flatnonzero(channels.kind == ChannelKind.LOAD)
        units = np.flatnonzero(channels.kind == ChannelKind.GENERATOR)
        return (
            _entries(1.0, len(channels) + np.arange(size), np.arange(size), shape)
            + _entries(-1.0, loads, channels.bus[loads], shape)
            + _entries(1.0, units, self.terminals.source_of_bus[channels.bus[units]], shape)
        )

    def _end_effect(self, end_bus: IntArray) -> sparse.csr_array:
        channels = self.channels
        currents = np.flatnonzero(channels.kind == ChannelKind.BRANCH)
        here = currents[end_bus[channels.branch[currents]] == channels.bus[currents]]
        metered = _entries(1.0, here, channels.branch[here], (self.output_count, len(end_bus)))
        return metered + self.shunt_effect[:, end_bus]


def measurement_matrix(network: Network, channels: Channels) -> sparse.csr_array:
    """H, with a row per channel and then one per zero-injection bus, so that H x = (phasors, zeros).

    Its columns are the bus voltages, then the source current of each bus that has a load as well.
    """
    model = MeasurementModel(network, channels)
    return model.matrix(network)[
        np.concatenate([np.arange(len(channels)), len(channels) + model.terminals.idle])
    ]
