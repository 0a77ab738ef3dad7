"""Branches with no impedance. They keep their rows, and their buses act as one node."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nosepoint.arrays import IntArray
from nosepoint.grid.network import BusKind, Network
from nosepoint.wording import listed

TIE_REACTANCE_PU = 1e-5  # stands for no impedance, without spoiling the Jacobian's condition
TIE_THRESHOLD_PU = 1e-4  # PSS/E's default THRSHZ


def nodes_of(network: Network) -> IntArray:
    """A label for each bus, which those that closed ties join share."""
    branches, count = network.branches, len(network.buses)
    closed = branches.is_tie & branches.in_service
    graph = sparse.coo_array(
        (np.ones(closed.sum()), (branches.from_bus[closed], branches.to_bus[closed])), (count, count)
    )
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def regulated_buses(network: Network) -> IntArray:
    """By unit. Those that regulate one node share a bus, its slack if any."""
    units, kinds = network.generators, network.buses.kind
    if not network.branches.is_tie.any():
        return units.regulated_bus
    nodes = nodes_of(network)
    node, chosen = nodes[units.regulated_bus], np.zeros(len(nodes), np.int64)
    chosen[node] = units.regulated_bus
    chosen[nodes[kinds == BusKind.SLACK]] = np.flatnonzero(kinds == BusKind.SLACK)
    own = (kinds[units.bus] == BusKind.SLACK) | ((np.bincount(nodes)[node]) == 1)
    return np.where(own, units.regulated_bus, chosen[node])


def with_token_reactances(network: Network) -> Network:
    branches, numbers = network.branches, network.buses.number
    lacking = np.abs(branches.impedance_pu) < TIE_REACTANCE_PU / 100
    impedance_pu = np.where(lacking, 1j * TIE_REACTANCE_PU, branches.impedance_pu)
    is_tie = branches.is_tie | (lacking & (branches.tap == 1))
    closed = (is_tie | lacking) & branches.in_service
    ends = zip(numbers[branches.from_bus[closed]], numbers[branches.to_bus[closed]], strict=True)
    names = [f"{start}-{end}" for start, end in ends]
    notes = [f"Branches with no impedance join their buses into one node: {listed(names)}."] if names else []
    branches = replace(branches, impedance_pu=impedance_pu, is_tie=is_tie)
    return replace(network, branches=branches, notes=(*network.notes, *notes))
