"""How far each bus's voltage falls for reactive load at some others, from the case alone.

A plant's size S is its rating, or without machine data its Qmax. Let every plant hold its voltage with a
droop, b = S/0.05. Load e then lowers the voltages by x, where

    (B + diag b) x = e

and B is the network's Laplacian, weighted by 1/|Z|. It is symmetric, so x is also what shedding at each bus
would do for the voltage at the others.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from nosepoint.arrays import FloatArray
from nosepoint.grid.network import BusKind, Network, once_per_network
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of

_DROOP = 0.05
_LARGEST_PU = 20.0  # cases write "no limit" as 9999
_LEAK_PU = 1e-6  # keeps an island with no plant from making the matrix singular


class VoltageResponse:
    def __init__(self, network: Network) -> None:
        branches, count = network.branches, len(network.buses)
        live = branches.in_service
        ends = branches.from_bus[live].astype(np.int32), branches.to_bus[live].astype(np.int32)
        one_way = sparse.csr_array((1 / np.abs(branches.impedance_pu[live]), ends), shape=(count, count))
        self.weights = one_way + one_way.T
        plants, rating = plants_of(network), plant_controls_of(network).machines.rating
        self.size_pu = np.where(plants.regulates, np.where(rating > 0, rating, plants.q_max_pu), 0.0)
        slack = network.buses.kind == BusKind.SLACK
        self.droop = np.where(slack, _LARGEST_PU, np.clip(self.size_pu, 0, _LARGEST_PU)) / _DROOP
        self._factor = splu(
            sparse.csc_array(laplacian(self.weights) + sparse.diags_array(self.droop + _LEAK_PU))
        )

    def to_load_at(self, buses: Iterable[int]) -> FloatArray:
        drawn = np.zeros(len(self.droop))
        drawn[list(buses)] = 1
        return np.asarray(self._factor.solve(drawn))


voltage_response_of = once_per_network(VoltageResponse)
