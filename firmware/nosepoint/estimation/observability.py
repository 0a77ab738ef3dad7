"""Which voltages follow from the channels by Ohm's law and the current balance, with no load model.

A measured branch current ties its two ends into one group, and a measured voltage settles its group.
Each known injection is one equation in the unsettled groups around its bus. A group is settled when
every maximum matching of equations to groups covers it (Dulmage and Mendelsohn).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nosepoint.arrays import BoolArray, IntArray
from nosepoint.estimation.measurement_model import buses_with
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind, Channels


def zero_injection_buses(network: Network) -> BoolArray:
    """Where the model has no load, no unit in service and no other injection."""
    buses = network.buses
    idle = (buses.load_pu == 0) & (buses.fixed_injection_pu == 0) & ~plants_of(network).present
    return np.asarray(idle & (buses.kind != BusKind.ISOLATED))


def known_injections(network: Network, channels: Channels, live: BoolArray | None = None) -> BoolArray:
    """Per bus: it injects nothing, or everything that it injects is metered."""
    buses, known = network.buses, np.ones(len(network.buses), bool)
    has_source = plants_of(network).present | (buses.fixed_injection_pu != 0)
    for kind, exists in ((ChannelKind.LOAD, buses.load_pu != 0), (ChannelKind.GENERATOR, has_source)):
        exists = exists | buses_with(kind, channels, len(buses))
        known &= ~exists | buses_with(kind, channels, len(buses), live)
    return known


def observed_buses(
    network: Network, channels: Channels, live: BoolArray | None = None, known: BoolArray | None = None
) -> BoolArray:
    """Per bus. `live` picks the channels in use, and `known` replaces `known_injections`."""
    live = np.ones(len(channels), bool) if live is None else live
    known = known_injections(network, channels, live) if known is None else known
    branches, count = network.branches, len(network.buses)
    metered = channels.branch[live & (channels.kind == ChannelKind.BRANCH)]
    metered = metered[branches.in_service[metered]]
    anchored = channels.bus[live & (channels.kind == ChannelKind.VOLTAGE)]
    ground = np.full(len(anchored), count)
    ties = _links(
        np.concatenate([branches.from_bus[metered], anchored]),
        np.concatenate([branches.to_bus[metered], ground]),
        (count + 1, count + 1),
    )
    group_count, group = csgraph.connected_components(ties, directed=False)

    crossing = branches.in_service & (group[branches.from_bus] != group[branches.to_bus])
    start, end = branches.from_bus[crossing], branches.to_bus[crossing]
    equation = np.concatenate([start, start, end, end])
    unknown = group[np.concatenate([start, end, start, end])]
    kept = known[equation] & (unknown != group[count])
    settled = _settled(_links(equation[kept], unknown[kept], (count, group_count)))
    settled[group[count]] = True

    # Current balances alone fix no voltage: an island needs a measured one.
    closed = branches.in_service
    _, island = csgraph.connected_components(
        _links(branches.from_bus[closed], branches.to_bus[closed], (count, count)), directed=False
    )
    reached = np.isin(island, island[anchored]) & (network.buses.kind != BusKind.ISOLATED)
    return np.asarray(settled[group[:count]] & reached)


def with_neighbours(network: Network, observed: BoolArray) -> BoolArray:
    """Per bus: it is observed and so is every neighbour, which gives its injection."""
    branches = network.branches
    start, end = branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]
    seen = observed.copy()
    seen[start[~observed[end]]] = False
    seen[end[~observed[start]]] = False
    return seen


def _links(rows: IntArray, columns: IntArray, shape: tuple[int, int]) -> sparse.csr_array:
    indices = (rows.astype(np.int32), columns.astype(np.int32))
    return sparse.csr_array((np.ones(len(rows)), indices), shape=shape)


def _settled(incidence: sparse.csr_array) -> BoolArray:
    """The unknowns that no alternating path reaches from an unmatched one."""
    count = incidence.shape[1]
    solved_for = csgraph.maximum_bipartite_matching(incidence, perm_type="column")
    equation, unknown = incidence.nonzero()
    matched = solved_for[equation] >= 0
    free = np.setdiff1d(np.arange(count), solved_for)
    depends = _links(
        np.concatenate([unknown[matched], np.full(len(free), count)]),
        np.concatenate([solved_for[equation[matched]], free]),
        (count + 1, count + 1),
    )
    settled = np.ones(count + 1, bool)
    settled[csgraph.breadth_first_order(depends, count, return_predecessors=False)] = False
    return settled[:count]
