"""What an outage leaves of a network. The island with the most load survives, and the rest is isolated.

A sweep asks this thousands of times, and a search of the whole network would be most of its work in Python.
So the usual outage, of a unit or of a spur, has its islands worked out from those of the intact network.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.grid.islands import Islands, bridges_of, closed_branches, islands_of
from nosepoint.grid.network import BusKind, Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage


@dataclass(frozen=True, eq=False)
class PostContingency:
    network: Network
    islands: Islands  # the buses that were cut off may share a label
    cut_off: BoolArray

    @property
    def islanding(self) -> bool:
        return bool(self.cut_off.any())

    def load_lost_mw(self, before: OperatingPoint) -> float:
        return float(before.load_pu.real[self.cut_off].sum()) * self.network.base_mva


def post_contingency_of(before: Network, outage: Outage) -> PostContingency:
    branches, units = before.branches, before.generators
    network = replace(
        before,
        branches=replace(branches, in_service=_without(branches.in_service, outage.branches)),
        generators=replace(units, in_service=_without(units.in_service, outage.generators)),
    )
    derived = _derived_islands(before, outage)
    cut_off = islands_of(before).main & ~(derived or islands_of(network)).main
    if cut_off.any():
        kind = np.where(cut_off, int(BusKind.ISOLATED), before.buses.kind)
        network = replace(network, buses=replace(before.buses, kind=kind))
    return PostContingency(network, derived or islands_of(network), cut_off)


def _without(in_service: BoolArray, rows: tuple[int, ...]) -> BoolArray:
    remaining = in_service.copy()
    remaining[[row - 1 for row in rows]] = False
    return remaining


def _derived_islands(before: Network, outage: Outage) -> Islands | None:
    """None unless every slack is sure to keep its role, and the main island its own."""
    islands = islands_of(before)
    lost_plants = before.generators.bus[[row - 1 for row in outage.generators]]
    if len(outage.branches) > 1 or islands.slack[lost_plants].any():
        return None
    if not outage.branches or not bridges_of(before)[outage.branches[0] - 1]:
        return islands
    spur = smaller_side(before, outage.branches[0] - 1)
    if not islands.main[spur[0]] or islands.slack[spur].any():
        return None
    label = islands.label.copy()
    label[spur] = label.max() + 1
    main = islands.main & (label == islands.label)
    load_pu = np.bincount(label, before.buses.load_pu.real * (before.buses.kind != BusKind.ISOLATED))
    if np.count_nonzero(load_pu >= load_pu[label[main.argmax()]]) > 1:
        return None
    return Islands(label, main, islands.slack, islands.live & (label == islands.label))


def smaller_side(network: Network, bridge: int) -> list[int]:
    """The bridge's end first. Both sides are searched a bus at a time, so the cost is the smaller's."""
    neighbours = _neighbours(network)
    start, end = int(network.branches.from_bus[bridge]), int(network.branches.to_bus[bridge])
    seen = {start, end}

    def search(side: list[int]) -> Iterator[bool]:
        for bus in side:  # which grows meanwhile
            side += neighbours[bus] - seen
            seen.update(neighbours[bus])
            yield True

    searches = [(side, search(side)) for side in ([start], [end])]
    while True:
        for side, steps in searches:
            if not next(steps, False):
                return side


@once_per_network
def _neighbours(network: Network) -> list[set[int]]:
    branches, closed = network.branches, closed_branches(network)
    neighbours: list[set[int]] = [set() for _ in range(len(network.buses))]
    for start, end in zip(branches.from_bus[closed].tolist(), branches.to_bus[closed].tolist(), strict=True):
        neighbours[start].add(end)
        neighbours[end].add(start)
    return neighbours
