"""The buses that a placement of PMUs leaves unseen, with all in service or after one loss.

A PMU sees its own bus and, by Ohm's law, each neighbour. The current balance at a zero-injection bus is one
more equation, which may settle that bus or one neighbour. A *blind spot* is a set of unseen buses that
share fewer such equations than they have members (Hall's condition): only a PMU beside it can cure it.
"""

from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, MutableMapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse import csgraph

from nosepoint.arrays import BoolArray, ComplexArray
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network

_LEAST_PIVOT = 1e-8

Line = tuple[int, int] | None  # the two buses of a lost branch


@dataclass(frozen=True)
class Need:
    """At least `count` PMUs must stand on `places`, for the sake of `bus`."""

    bus: int
    places: frozenset[int]
    count: int


@dataclass(frozen=True)
class _Scenario:
    pmus: set[int]
    lost_pmu: int | None
    lost_line: Line
    affected: Iterable[int]  # the buses that may have fallen out of sight
    count: int  # of the PMUs that a blind spot then needs


class Coverage:
    """Who sees whom. Buses are positions."""

    def __init__(self, network: Network, balanced: BoolArray) -> None:
        live = islands_of(network).live
        branches = network.branches
        closed = branches.in_service & live[branches.from_bus] & live[branches.to_bus]
        ends = np.sort(np.column_stack([branches.from_bus, branches.to_bus])[closed])
        circuits = Counter((start, end) for start, end in ends.tolist() if start != end)
        self.around = [{bus} for bus in range(len(live))]
        for start, end in circuits:
            self.around[start].add(end)
            self.around[end].add(start)
        self.buses: list[int] = np.flatnonzero(live).tolist()
        self.balanced = {bus for bus in self.buses if balanced[bus] and len(self.around[bus]) > 1}
        self._network, self._admittance = network, bus_admittance(network)
        self._pairs = np.array(list(circuits), np.int64).reshape(-1, 2)
        self._single_lines = [line for line, count in circuits.items() if count == 1]
        self._cut_off: dict[tuple[int, int], int | None] = {}

    def islands(self) -> list[frozenset[int]]:
        label = islands_of(self._network).label
        return [frozenset(np.flatnonzero(label == one).tolist()) for one in np.unique(label[self.buses])]

    def needs(self, pmus: set[int], *, pmu_loss: bool, line_loss: bool) -> list[Need]:
        """The needs that these PMUs do not meet. Some remain unnamed until those are met."""
        spare = 1 + pmu_loss
        scenarios = [_Scenario(pmus, None, None, self.buses, spare)]
        if pmu_loss:
            scenarios += [_Scenario(pmus, lost, None, self.around[lost], spare) for lost in sorted(pmus)]
        if line_loss:
            scenarios += [_Scenario(pmus, None, line, line, 1) for line in self._single_lines]
        settles: dict[int, int] = {}  # by zero-injection bus: the bus that its balance settles
        needs = list(self._unmatched(scenarios[0], settles))
        for scenario in scenarios[1:]:
            needs += self._unmatched(scenario, ChainMap({}, settles))
        return needs or [need for scenario in scenarios for need in self._degenerate(scenario)]

    def _is_unseen(self, bus: int, scenario: _Scenario) -> bool:
        return self._near(bus, scenario.lost_line) & scenario.pmus <= {scenario.lost_pmu}

    def _need(self, spot: list[int], scenario: _Scenario) -> Iterator[Need]:
        if not (scenario.lost_line and self._stranded_end(scenario.lost_line) in spot):
            places = frozenset().union(*(self._near(member, scenario.lost_line) for member in spot))
            yield Need(spot[0], places, scenario.count)

    def _unmatched(self, scenario: _Scenario, settles: MutableMapping[int, int]) -> Iterator[Need]:
        is_loss = scenario.lost_line is not None or scenario.lost_pmu is not None
        for bus in scenario.affected:
            across = sum(scenario.lost_line) - bus if scenario.lost_line else -1
            if settles.get(across) == bus:
                settles[across] = -1
            elif not self._is_unseen(bus, scenario) or (is_loss and not self.around[bus] & scenario.pmus):
                continue  # it is seen, or keeps the equation that it had before the loss
            if spot := self._augment(bus, settles, scenario.lost_line):
                yield from self._need(spot, scenario)

    def _degenerate(self, scenario: _Scenario) -> Iterator[Need]:
        """Enough equations may still say the same thing twice, as those of twin transformers do."""
        lost = scenario.lost_line
        waiting = {bus for bus in scenario.affected if self._is_unseen(bus, scenario)}
        while waiting:
            cluster, equations = [waiting.pop()], list[int]()
            for member in cluster:
                for equation in (self._near(member, lost) & self.balanced).difference(equations):
                    equations.append(equation)
                    beside = self._near(equation, lost).difference(cluster)
                    cluster += [bus for bus in beside if self._is_unseen(bus, scenario)]
            waiting -= set(cluster)
            if len(cluster) > 1 and equations:
                free = np.abs(null_space(self._balances(equations, cluster, lost), _LEAST_PIVOT)) > 1e-9
                if spot := np.compress(free.any(axis=1), cluster).tolist():
                    yield from self._need(spot, scenario)

    def _balances(self, equations: list[int], unknowns: list[int], lost: Line) -> ComplexArray:
        """That part of Y, with rows and columns scaled alike."""
        network = self._network
        if lost:
            ends = np.sort([network.branches.from_bus, network.branches.to_bus], axis=0).T
            closed = network.branches.in_service & (ends != lost).any(axis=1)
            network = replace(network, branches=replace(network.branches, in_service=closed))
        part = (bus_admittance(network) if lost else self._admittance)[equations][:, unknowns].toarray()
        part /= np.linalg.norm(part, axis=1, keepdims=True)
        return np.asarray(part / np.linalg.norm(part, axis=0))

    def _near(self, bus: int, lost: Line) -> set[int]:
        return self.around[bus] - set(lost) | {bus} if lost and bus in lost else self.around[bus]

    def _augment(self, bus: int, settles: MutableMapping[int, int], lost: Line) -> list[int]:
        """Finds the bus an equation, moving others along to make room. Else returns its blind spot."""
        spot = [bus]
        gives_up: dict[int, int] = {}
        taken_by: dict[int, int] = {}
        for member in spot:
            for equation in (self._near(member, lost) & self.balanced) - taken_by.keys():
                taken_by[equation] = member
                if (holder := settles.get(equation, -1)) < 0:
                    while equation >= 0:
                        settles[equation] = taken_by[equation]
                        equation = gives_up.get(taken_by[equation], -1)
                    return []
                gives_up[holder] = equation
                spot.append(holder)
        return spot

    def _stranded_end(self, line: tuple[int, int]) -> int | None:
        """Where the loss splits the grid, the smaller part is no longer ours to watch."""
        if line not in self._cut_off:
            pairs = self._pairs[(self._pairs != line).any(axis=1)]
            links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(self.around),) * 2)
            island = csgraph.connected_components(links, directed=False)[1]
            smaller = min(line, key=lambda bus: np.count_nonzero(island == island[bus]))
            self._cut_off[line] = smaller if island[line[0]] != island[line[1]] else None
        return self._cut_off[line]
