"""Guesses each station's bus: by its name where that tells, and else by what it measures."""

import math
import re
from collections import defaultdict
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from nosepoint.arrays import FloatArray
from nosepoint.commissioning.drafting.outlets import Outlets, words
from nosepoint.commissioning.drafting.quantities import Source
from nosepoint.commissioning.drafting.scaling import Scaling, guess_scaling, standard_kv
from nosepoint.grid.network import BusKind

_MOST_CANDIDATES = 120
_NUMBER_GAIN = 2.5  # PMU 3 need not be on bus 3
_CLEAR_LEAD = 1.5
_NEVER = 1e6

Guesses = dict[str, tuple[int, str | None]]  # by station: its bus, and why unless that is beyond doubt


class BusGuesser:
    def __init__(self, outlets: Outlets) -> None:
        self._outlets, self._network = outlets, outlets.point.network
        buses = self._network.buses
        self._live = np.flatnonzero(buses.kind != BusKind.ISOLATED)
        self._base_kv = buses.base_kv.astype(float)
        self._by_number = {str(buses.number[bus]): int(bus) for bus in self._live}
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for bus in self._live.tolist():
            name = words(buses.name[bus])
            for spelling in {name, re.sub(r"( v?)?[\d ]+$", "", name)} - {"", "bus"}:
                self._by_name[spelling].append(bus)

    def scaling(self, source: Source, bus: int) -> Scaling:
        return guess_scaling(source, float(self._base_kv[bus]))

    def guess(self, sources: list[Source]) -> Guesses:
        """A station is left out only when the buses run out."""
        named: Guesses = {}
        for source in sources:
            if buses := self._named(source):
                nearest = min(buses, key=partial(self._cost, source, seen_pu={}))
                named[source.key] = nearest, f"its name fits {len(buses)} buses" if buses[1:] else None
        unnamed = [source for source in sources if source.key not in named]
        guesses = named | self._by_readings(unnamed, named, {})
        # Once its neighbours have buses, Ohm's law tells apart the buses whose flows are alike.
        return named | self._by_readings(unnamed, named, self.voltages_seen(sources, guesses))

    def settle_bases(self, sources: list[Source], guesses: Guesses) -> None:
        """Where the case gives no base, the buses that lines join get the same one.

        One bus's voltage cannot tell 132 kV from 138, and a mixture would distort every flow between them.
        """
        branches, count = self._network.branches, len(self._base_kv)
        ends = branches.from_bus[~branches.is_transformer], branches.to_bus[~branches.is_transformer]
        lines = sparse.coo_matrix((np.ones(len(ends[0])), ends), shape=(count, count))
        level = connected_components(lines, directed=False)[1]
        implied_kv: dict[int, list[float]] = defaultdict(list)
        for source in (source for source in sources if source.key in guesses):
            bus = guesses[source.key][0]
            scaling, due_pu = self.scaling(source, bus), abs(self._outlets.point.voltage_pu[bus])
            if self._base_kv[bus] <= 0 and abs(scaling.voltage_pu) > 0 and due_pu > 0:
                implied_kv[level[bus]].append(scaling.base_kv * abs(scaling.voltage_pu) / due_pu)
        for label, values in implied_kv.items():
            self._base_kv[(level == label) & (self._base_kv <= 0)] = standard_kv(float(np.median(values)))

    def voltages_seen(self, sources: list[Source], guesses: Guesses) -> dict[int, complex]:
        placed = [(source, guesses[source.key][0]) for source in sources if source.key in guesses]
        return {bus: self.scaling(source, bus).voltage_pu for source, bus in placed}

    def _by_readings(self, sources: list[Source], named: Guesses, seen_pu: dict[int, complex]) -> Guesses:
        costs = np.full((len(sources), len(self._network.buses)), _NEVER)
        for row, source in enumerate(sources):
            numbered = self._numbered(source)
            for bus in {*self._candidates(source), *numbered}:
                costs[row, bus] = self._cost(source, bus, seen_pu) - _NUMBER_GAIN * (bus in numbered)
        costs[:, [bus for bus, _ in named.values()]] += _NUMBER_GAIN
        return {
            sources[row].key: (int(bus), self._reason(sources[row], int(bus), costs[row]))
            for row, bus in zip(*linear_sum_assignment(costs), strict=True)
            if costs[row, bus] < _NEVER
        }

    def _named(self, source: Source) -> list[int]:
        name = words(source.station.name)
        if (found := re.search(r"(?:\bbus |^b |^)(\d+)\b", name)) and found[1].lstrip("0") in self._by_number:
            return [self._by_number[found[1].lstrip("0")]]
        bare = re.sub(r" ?\b(pmu|sub|substation|kv|\d+)\b", "", name).strip()
        return self._by_name.get(name) or self._by_name.get(bare, [])

    def _numbered(self, source: Source) -> set[int]:
        numbers = {word.lstrip("0") for word in words(source.station.name).split()}
        return {self._by_number[number] for number in numbers & self._by_number.keys()}

    def _candidates(self, source: Source) -> list[int]:
        """On a large case, the buses of a likely voltage whose flows add up to about the station's."""
        live: list[int] = self._live.tolist()
        if len(live) <= _MOST_CANDIDATES:
            return live
        volts = abs(source.voltages[0].value) if source.voltages else math.nan
        total = 3 * volts * sum(abs(one.value) for one in source.currents) / 1e6 / self._network.base_mva
        bases, level = np.unique(self._network.buses.base_kv[live], return_inverse=True)
        cost = np.array([guess_scaling(source, base).cost for base in bases])
        distance = cost[level] + np.nan_to_num(np.abs(np.log((total + 0.1) / (self._totals + 0.1))))
        return [live[place] for place in np.argsort(distance)[:_MOST_CANDIDATES]]

    @cached_property
    def _totals(self) -> FloatArray:
        return np.array(
            [sum(abs(one.power_pu) for one in self._outlets.at(bus)) for bus in self._live.tolist()]
        )

    def _cost(self, source: Source, bus: int, seen_pu: dict[int, complex]) -> float:
        scaling = self.scaling(source, bus)
        miss = (abs(scaling.voltage_pu) - abs(self._outlets.point.voltage_pu[bus])) / 0.03
        level = float(np.nan_to_num(np.log1p(miss**2)))
        return scaling.cost + level + self._outlets.pair(bus, source.currents, scaling, seen_pu).cost

    def _reason(self, source: Source, bus: int, costs: FloatArray) -> str:
        reason = "its readings are nearest to the case's there"
        if bus in self._numbered(source):
            reason = "from the number in its name"
        alternatives = [
            at for at in np.argsort(costs)[:4] if at != bus and costs[at] < costs[bus] + _CLEAR_LEAD
        ]
        numbers = " or ".join(str(self._network.buses.number[other]) for other in alternatives)
        return f"{reason}, but it could as well be {numbers}" if alternatives else reason
