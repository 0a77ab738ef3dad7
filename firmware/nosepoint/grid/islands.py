"""Which buses hang together, and which bus takes up the slack in each part."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nosepoint.arrays import BoolArray, IntArray
from nosepoint.grid.network import BusKind, Network, UnitKind, once_per_network
from nosepoint.grid.plants import plants_of


@dataclass(frozen=True, eq=False)
class Islands:
    """One entry per bus."""

    label: IntArray
    main: BoolArray  # the island with the most load, which the margin is about
    slack: BoolArray  # where the main island has none, its largest unit stands in
    live: BoolArray  # in an island with a slack


def closed_branches(network: Network) -> BoolArray:
    branches, isolated = network.branches, network.buses.kind == BusKind.ISOLATED
    return np.asarray(branches.in_service & ~isolated[branches.from_bus] & ~isolated[branches.to_bus])


@once_per_network
def islands_of(network: Network) -> Islands:
    buses, branches, units = network.buses, network.branches, network.generators
    closed = closed_branches(network)
    ends = (branches.from_bus[closed], branches.to_bus[closed])
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(len(buses), len(buses)))
    count, label = connected_components(graph, directed=False)
    in_use = buses.kind != BusKind.ISOLATED
    bus_count = np.bincount(label, in_use, count)
    load_pu = np.bincount(label, buses.load_pu.real * in_use, count)
    main = label == np.lexsort((bus_count, load_pu))[-1]
    slack = (buses.kind == BusKind.SLACK) & plants_of(network).has_machine
    running = np.flatnonzero(units.in_service & (units.kind == UnitKind.MACHINE) & (main & in_use)[units.bus])
    if len(running) and not slack[main].any():
        slack[units.bus[running[units.p_max_pu[running].argmax()]]] = True
    live = np.bincount(label, slack, count)[label] > 0
    return Islands(label.astype(np.int64), main, slack, live)


@once_per_network
def bridges_of(network: Network) -> BoolArray:
    """The branches whose loss alone splits an island: those that no loop of a spanning tree covers."""
    branches, count = network.branches, len(network.buses)
    starts, ends = branches.from_bus.tolist(), branches.to_bus.tolist()
    leaving: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for branch in np.flatnonzero(closed_branches(network)).tolist():
        leaving[starts[branch]].append((ends[branch], branch))
        leaving[ends[branch]].append((starts[branch], branch))
    depth, highest = [-1] * count, [0] * count  # highest: the least depth reached from a bus's subtree
    visited: list[tuple[int, int, int]] = []
    pending = [(bus, bus, -1) for bus in range(count)]
    while pending:
        bus, parent, via = pending.pop()
        if depth[bus] < 0:
            depth[bus] = depth[parent] + 1
            above = [depth[other] for other, branch in leaving[bus] if branch != via and depth[other] >= 0]
            highest[bus] = min([depth[bus], *above])
            visited.append((bus, parent, via))
            pending += [(other, bus, branch) for other, branch in leaving[bus] if depth[other] < 0]
    bridges = np.zeros(len(branches), bool)
    for bus, parent, via in reversed(visited):
        if via >= 0:
            bridges[via] = highest[bus] == depth[bus]
            highest[parent] = min(highest[parent], highest[bus])
    return bridges
