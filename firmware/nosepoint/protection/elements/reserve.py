"""The reactive reserve of the generators that matter, as their PMUs see it.

Reactive load at the weak buses comes from the plants in the shares b x of voltage_response.py. The reserve
is the mean of (Qmax − Q)/S under those shares. Qmin plays no part, for cases often give a placeholder. Each
plant answers through its nearest PMU, and the figure is the largest that remains when any one is left out.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.protection.voltage_response import voltage_response_of
from nosepoint.site.channels import Channels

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


class Reserve:
    def __init__(self, network: Network, channels: Channels, generator_buses: Sequence[int] | None) -> None:
        self._network, self._pmu_count = network, len(channels.stations)
        self._response = response = voltage_response_of(network)
        size, slack = response.size_pu, network.buses.kind == BusKind.SLACK
        pmu = _nearest_pmu(response.weights, channels)
        chosen = ~slack if generator_buses is None else np.isin(network.buses.number, generator_buses)
        self._buses = np.flatnonzero(chosen & (size > 0) & np.isfinite(size) & (pmu >= 0))
        self._pmu, self._size = pmu[self._buses], size[self._buses]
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
        fall = self._response.to_load_at(map(self._network.bus_position, weak_buses))
        return np.asarray((self._response.droop * fall)[self._buses])
