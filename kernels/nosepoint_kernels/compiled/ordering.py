"""An elimination order, and the fill that it causes.

The next bus to go is the one with the least fill for each bus of its clique. On large grids that leaves a
quarter to two fifths less arithmetic than minimum degree.
"""

import heapq
from collections import deque

from nosepoint_kernels.problem import Pattern


def eliminate(pattern: Pattern) -> tuple[list[int], list[set[int]]]:
    """The buses in order, and for each bus its neighbours that are still there when it goes."""
    neighbours: list[set[int]] = [set() for _ in pattern.regulated_bus]
    for one, other in pattern.links.tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)
    awaited = _awaited_buses(pattern, neighbours)
    gone = [False] * len(neighbours)

    # By bus: the pairs of its neighbours that are not joined.
    fill = [
        (len(around) * (len(around) - 1) - sum([len(around & neighbours[other]) for other in around])) // 2
        for around in neighbours
    ]

    def rank(bus: int) -> tuple[float, int]:
        waits = bus in awaited and not all(gone[other] for other in awaited[bus])
        return fill[bus] / (len(neighbours[bus]) + 1) + waits * len(fill), bus

    ranks = [*map(rank, range(len(neighbours)))]
    order, queue = [], sorted(ranks)
    while queue:
        entry = heapq.heappop(queue)
        bus = entry[-1]
        if gone[bus] or entry is not ranks[bus]:
            continue
        gone[bus] = True
        order.append(bus)
        for other in _take_out(bus, neighbours, fill):
            ranks[other] = rank(other)
            heapq.heappush(queue, ranks[other])
    return order, neighbours


def _take_out(bus: int, neighbours: list[set[int]], fill: list[int]) -> set[int]:
    """Joins its neighbours to each other, and returns the buses whose fill may have changed."""
    clique = neighbours[bus]
    changed = set(clique)
    for one in clique if fill[bus] else ():
        for other in clique - neighbours[one] - {one}:
            shared = neighbours[one] & neighbours[other]
            for third in shared:
                fill[third] -= 1
            changed |= shared
            fill[one] += len(neighbours[one]) - len(shared)
            fill[other] += len(neighbours[other]) - len(shared)
            neighbours[one].add(other)
            neighbours[other].add(one)
    for one in clique:
        fill[one] -= len(neighbours[one]) - len(clique)
        neighbours[one].remove(bus)
    return changed - {bus}


def _awaited_buses(pattern: Pattern, neighbours: list[set[int]]) -> dict[int, set[int]]:
    """A remotely held bus has no pivot of its own until its plants, and a path to each, are eliminated."""
    awaited: dict[int, set[int]] = {}
    for plant in pattern.plant_buses.tolist():
        target = int(pattern.regulated_bus[plant])
        if target != plant:
            awaited.setdefault(target, set()).update(_path(plant, target, pattern, neighbours))
    return awaited


def _path(plant: int, target: int, pattern: Pattern, neighbours: list[set[int]]) -> list[int]:
    """From the plant up to the target, along branches."""
    came_from, frontier = {plant: plant}, deque([plant])
    while frontier and target not in came_from:
        bus = frontier.popleft()
        for other in neighbours[bus] - came_from.keys():
            if (min(bus, other), max(bus, other)) not in pattern.control_links:
                came_from[other] = bus
                frontier.append(other)
    path = [came_from.get(target, plant)]
    while path[-1] != plant:
        path.append(came_from[path[-1]])
    return path
