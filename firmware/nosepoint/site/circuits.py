"""How a site file names a branch: by its far bus and, among parallel ones, by `circuit` or `id`."""

from functools import lru_cache

from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.site.pmus import BranchEnd


class Circuits:
    def __init__(self, network: Network) -> None:
        self._network = network
        numbers = network.buses.number.tolist()
        self._towards: list[dict[int, list[int]]] = [{} for _ in numbers]
        ends = zip(network.branches.from_bus.tolist(), network.branches.to_bus.tolist(), strict=True)
        for branch, (start, end) in enumerate(ends):
            self._towards[start].setdefault(numbers[end], []).append(branch)
            self._towards[end].setdefault(numbers[start], []).append(branch)

    def at(self, bus: int) -> list[int]:
        """The positions of a bus's branches, in or out of service."""
        return sorted({branch for parallel in self._towards[bus].values() for branch in parallel})

    def name(self, bus: int, branch: int) -> dict[str, int]:
        """The keys that `find` turns back into this branch."""
        to, parallel = next(item for item in self._towards[bus].items() if branch in item[1])
        return {"to": to} if len(parallel) == 1 else {"to": to, "circuit": parallel.index(branch) + 1}

    def find(self, bus: int, end: BranchEnd) -> int:
        here = self._network.buses.number[bus]
        if end.to not in self._towards[bus]:
            problem = f"no branch joins buses {here} and {end.to}"
            if end.to is None:
                problem = "the far bus is missing"
            neighbours = ", ".join(map(str, sorted(self._towards[bus]))) or "no other bus"
            raise InputError(f"{problem}. In {self._network.name}, bus {here} is joined to {neighbours}.")
        parallel = self._towards[bus][end.to]
        between = f"between buses {here} and {end.to}"
        if end.id is not None:
            return self._labelled(parallel, end.id, between)
        if end.circuit is None and len(parallel) > 1:
            raise InputError(
                f"there are {len(parallel)} branches {between}. Say which: {{to: {end.to}, circuit: 1}}."
            )
        if (end.circuit or 1) > len(parallel):
            raise InputError(f"there is no circuit {end.circuit} {between}: the last is {len(parallel)}.")
        return parallel[(end.circuit or 1) - 1]

    def _labelled(self, parallel: list[int], label: str, between: str) -> int:
        labels = [self._network.branches.label[branch].strip().upper() for branch in parallel]
        if labels.count(label.strip().upper()) == 1:
            return parallel[labels.index(label.strip().upper())]
        known = f"The ids are: {', '.join(labels)}."
        if not any(labels):
            known = "Only RAW files have ids: use 'circuit'."
        raise InputError(f"no single branch {between} has the id '{label}'. {known}")


@lru_cache(maxsize=4)
def circuits_of(network: Network) -> Circuits:
    return Circuits(network)
