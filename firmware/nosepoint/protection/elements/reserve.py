"""The reactive reserve of the generators that matter, as their PMUs see it.

A plant's size S is its rating, or without machine data its Qmax. Qmin plays no part, for cases often give a
placeholder. Let every plant hold its voltage with a droop, b_g = S/0.05. Reactive load e drawn at the weak
buses then comes from the plants in the shares

    s_g = b_g x_g,        (B + diag b) x = e,

where B is the network's Laplacian, weighted by 1/|Z|. The reserve is the mean of (Qmax − Q)/S under those
shares. Each plant answers through its nearest PMU, and the figure is the largest that remains when any one
PMU is left out.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import splu

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import Channels

_DROOP = 0.05
_LARGEST_PU = 20.0  # cases write "no limit" as 9999
_LEAK_PU = 1e-6  # keeps an island with no plant from making the matrix singular
_WEAK_BUSES = 5


def _nearest_pmu(admittance: sparse.csr_array, channels: Channels) -> IntArray:
    """Per bus, by the number of branches between; −1 where no PMU can be reached."""
    pmu_at = np.full(admittance.shape[0], -1)
    pmu_at[channels.station_bus[::-1]] = np.arange(len(channels.stations))[::-1]
    _, _, source = dijkstra(
        admittance,
        indices=np.flatnonzero(pmu_at >= 0),
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )
    return np.where(source >= 0, pmu_at[np.maximum(source, 0)], -1)


def _branch_weights(network: Network) -> sparse.csr_array:
    branches, count = network.branches, len(network.buses)
    live = branches.in_service
    ends = branches.from_bus[live].astype(np.int32), branches.to_bus[live].astype(np.int32)
    one_way = sparse.csr_array((1 / np.abs(branches.impedance_pu[live]), ends), shape=(count, count))
    return one_way + one_way.T


class Reserve:
    def __init__(self, network: Network, channels: Channels, generator_buses: Sequence[int] | None) -> None:
        self._network, self._pmu_count = network, len(channels.stations)
        plants, weights = plants_of(network), _branch_weights(network)
        rating = plant_controls_of(network).machines.rating
        size = np.where(plants.regulates, np.where(rating > 0, rating, plants.q_max_pu), 0.0)
        slack = network.buses.kind == BusKind.SLACK
        droop = np.where(slack, _LARGEST_PU, np.clip(size, 0, _LARGEST_PU)) / _DROOP
        self._factor = splu(sparse.csc_array(laplacian(weights) + sparse.diags_array(droop + _LEAK_PU)))

        pmu = _nearest_pmu(weights, channels)
        chosen = ~slack if generator_buses is None else np.isin(network.buses.number, generator_buses)
        self._buses = np.flatnonzero(chosen & (size > 0) & np.isfinite(size) & (pmu >= 0))
        self._pmu, self._size, self._droop = pmu[self._buses], size[self._buses], droop[self._buses]
        self._listed = generator_buses is not None
        self._shares_for = lru_cache(8)(self._solve_shares)  # buses that are equally weak take turns

    def percent(
        self, point: OperatingPoint, unobserved: Sequence[int], weak_buses: Sequence[int], healthy: BoolArray
    ) -> float | None:
        """None unless the plants are seen by two healthy PMUs or more."""
        seen = healthy[self._pmu]
        if unobserved:
            seen &= ~np.isin(self._network.buses.number[self._buses], unobserved)
        shares = self._shares_for(frozenset(weak_buses[:_WEAK_BUSES])) * seen
        # A unit that has tripped takes its reserve with it, and a limit that a plant has shown is its limit.
        most_pu = np.minimum(plants_of(point.network).q_max_pu[self._buses], self._size)
        if point.most_output_pu is not None:
            most_pu = np.fmin(most_pu, point.most_output_pu[self._buses])
        left = np.clip((most_pu - point.generation_pu.imag[self._buses]) / self._size, 0, 1)
        weight = np.bincount(self._pmu, shares, self._pmu_count)
        reserve = np.bincount(self._pmu, shares * left, self._pmu_count)
        others = weight.sum() - weight
        if not (others > 0).all():
            return None
        return float(100 * ((reserve.sum() - reserve) / others).max())

    def _solve_shares(self, weak_buses: frozenset[int]) -> FloatArray:
        if self._listed or not weak_buses:
            return self._size
        drawn = np.zeros(len(self._network.buses))
        drawn[[self._network.bus_position(bus) for bus in weak_buses]] = 1
        return np.asarray(self._droop * self._factor.solve(drawn)[self._buses])
