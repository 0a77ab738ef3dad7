"""The reactive reserve of the generators that matter, as their PMUs see it.

Let every plant hold its voltage with a droop, b_g = (Qmax − Qmin)/0.05. Reactive load e drawn at the weak
buses then comes from the plants in the shares

    s_g = b_g x_g,        (B + diag b) x = e,

where B is the network's Laplacian, weighted by 1/|Z|. The reserve is the mean of (Qmax − Q)/(Qmax − Qmin)
under those shares. Each plant answers through its nearest PMU, and the figure is the largest that remains
when any one PMU is left out.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, laplacian
from scipy.sparse.linalg import splu

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.estimation.state import State
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import Channels

_DROOP = 0.05
_WIDEST_RANGE_PU = 20.0  # cases write "no limit" as 9999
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
        span = np.where(plants.regulates, plants.q_max_pu - plants.q_min_pu, 0.0)
        slack = network.buses.kind == BusKind.SLACK
        droop = np.where(slack, _WIDEST_RANGE_PU, np.clip(span, 0, _WIDEST_RANGE_PU)) / _DROOP
        self._factor = splu(sparse.csc_array(laplacian(weights) + sparse.diags_array(droop + _LEAK_PU)))

        pmu = _nearest_pmu(weights, channels)
        chosen = ~slack if generator_buses is None else np.isin(network.buses.number, generator_buses)
        self._buses = np.flatnonzero(chosen & (span > 0) & np.isfinite(span) & (pmu >= 0))
        self._pmu, self._span, self._droop = pmu[self._buses], span[self._buses], droop[self._buses]
        self._listed = generator_buses is not None
        self._weak_buses: tuple[int, ...] = ()
        self._shares = self._span

    def percent(self, state: State, weak_buses: Sequence[int], healthy: BoolArray) -> float | None:
        """None unless the plants are seen by two healthy PMUs or more."""
        if state.point is None:
            return None
        seen = healthy[self._pmu]
        if state.unobserved_buses:
            seen &= ~np.isin(self._network.buses.number[self._buses], state.unobserved_buses)
        shares = self._shares_for(tuple(weak_buses[:_WEAK_BUSES])) * seen
        # A unit that has tripped takes its reserve with it.
        spare = plants_of(state.point.network).q_max_pu - state.point.generation_pu.imag
        left = np.clip(spare[self._buses] / self._span, 0, 1)
        weight = np.bincount(self._pmu, shares, self._pmu_count)
        reserve = np.bincount(self._pmu, shares * left, self._pmu_count)
        others = weight.sum() - weight
        if not (others > 0).all():
            return None
        return float(100 * ((reserve.sum() - reserve) / others).max())

    def _shares_for(self, weak_buses: tuple[int, ...]) -> FloatArray:
        if not self._listed and weak_buses != self._weak_buses:
            drawn = np.zeros(len(self._network.buses))
            drawn[[self._network.bus_position(bus) for bus in weak_buses]] = 1
            self._weak_buses = weak_buses
            self._shares = self._droop * self._factor.solve(drawn)[self._buses] if weak_buses else self._span
        return self._shares
