"""Buses, branches and units by the names that people give them.

A bus is its number, its name, or its name and base kV. Parallel branches, and the units of one bus, are told
apart by their ids where the case has them, and otherwise by their order: 1, 2 and so on.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.network import Network, once_per_network
from nosepoint.wording import listed, quoted

_LONGEST_ID = 3  # a longer label is the equipment's own name
_MOST_HYPHENS = 12
_CIRCUIT = re.compile(r"(.*?\S)\s+(?:circuit|ckt)\s*(\S.*)", re.I)


def plain(name: str) -> str:
    """Names match whatever their letter case, padding and quotes."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().strip().strip("'\"‘’“”").split())


class Names:
    """All that it gives and takes are positions, counted from 0."""

    def __init__(self, network: Network) -> None:
        buses, branches, units = network.buses, network.branches, network.generators
        self._case, self._buses, self._branches, self._units = network.name, buses, branches, units
        self._by_number = {number: bus for bus, number in enumerate(buses.number.tolist())}
        self._by_name: dict[str, list[int]] = defaultdict(list)
        self._between: dict[frozenset[int], list[int]] = defaultdict(list)
        self.branches_at: dict[int, list[int]] = defaultdict(list)
        self.units_at: dict[int, list[int]] = defaultdict(list)
        self.labelled: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for bus, name in enumerate(buses.name):
            self._by_name[plain(name)].append(bus)
        for branch, ends in enumerate(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)):
            self._between[frozenset(ends)].append(branch)
            for end in ends:
                self.branches_at[end].append(branch)
        for unit, bus in enumerate(units.bus.tolist()):
            self.units_at[bus].append(unit)
        for kind, labels in (("branch", branches.label), ("generator", units.label)):
            for position, label in enumerate(labels):
                if len(label.strip()) > _LONGEST_ID:
                    self.labelled[plain(label)].append((kind, position))

    def bus(self, text: str) -> int:
        found = self._buses_named(text)
        if len(found) == 1:
            return found[0]
        if found:
            choices = listed(f"{self._buses.number[bus]} ({self._buses.base_kv[bus]:g} kV)" for bus in found)
            raise InputError(f"Several buses are named {quoted(text.strip())}. Give a number: {choices}.")
        if (name := plain(text)).isdecimal():
            raise InputError(f"{self._case} has no bus {name[:20]}.")
        nearest = get_close_matches(name[:80], self._by_name, 1, 0.8)
        guess = (
            f" Did you mean {quoted(self._buses.name[self._by_name[nearest[0]][0]])}?" if any(nearest) else ""
        )
        raise InputError(f"{self._case} has no bus {quoted(text.strip())}.{guess}")

    def has_bus(self, text: str) -> bool:
        return bool(self._buses_named(text))

    def ends(self, text: str) -> tuple[list[int], str | None]:
        """The two or three buses, and any circuit, in the like of `21-22 circuit 2`."""
        with_circuit = _CIRCUIT.fullmatch(text.strip())
        text, circuit = with_circuit.groups() if with_circuit else (text, None)
        parts = re.split(r"([-–—−]|\sto\s)", text, maxsplit=_MOST_HYPHENS, flags=re.I)
        # A name may hold a hyphen too, so every way to cut the text is tried.
        cuts = [[at] for at in range(1, len(parts), 2)]
        cuts += [[*first, *second] for first in cuts for second in cuts if first < second]
        readings = [
            [
                "".join(parts[after + 1 : before])
                for after, before in zip([-1, *cut], [*cut, None], strict=True)
            ]
            for cut in cuts
        ]
        if not readings:
            raise InputError(f"{quoted(text.strip())} names no branch. Give its two buses, like 21-22.")
        known = [names for names in readings if all(map(self._buses_named, names))]
        if len(known) > 1:
            raise InputError(f"{quoted(text.strip())} can be read in two ways. Give the buses' numbers.")
        best = max(readings, key=lambda names: sum(bool(self._buses_named(n)) for n in names) / len(names))
        return [self.bus(name) for name in best], circuit

    def parallel(self, start: int, end: int) -> list[int]:
        if found := self._between.get(frozenset((start, end))):
            return found
        first, second = self._buses.number[[start, end]]
        raise InputError(f"No branch of {self._case} joins buses {first} and {second}.")

    def branches(self, buses: Sequence[int], circuit: str | None) -> list[int]:
        """One branch, or the windings of a three-winding transformer."""
        numbers = "-".join(map(str, self._buses.number[list(buses)]))
        if len(buses) == 2:
            found = self.parallel(*buses)
            return [found[_chosen(_ids(self._branches.label, found), circuit, numbers, "circuit")]]
        ends = np.array([self._branches.from_bus, self._branches.to_bus])
        around = (set(ends[:, self.branches_at[bus]].ravel().tolist()) for bus in buses)
        stars = [bus for bus in sorted(set.intersection(*around)) if self.is_star_point(bus)]
        if not stars or len(set(buses)) < 3:
            raise InputError(f"No three-winding transformer of {self._case} joins buses {numbers}.")
        ids = _ids(self._branches.label, [self.branches_at[star][0] for star in stars])
        return self.branches_at[stars[_chosen(ids, circuit, numbers, "circuit")]]

    def unit(self, bus: int, unit_id: str | None) -> int:
        if not (found := self.units_at[bus]):
            raise InputError(f"{self._case} has no unit at bus {self._buses.number[bus]}.")
        place = f"Bus {self._buses.number[bus]}"
        return found[_chosen(_ids(self._units.label, found), unit_id, place, "unit")]

    def is_star_point(self, bus: int) -> bool:
        return self._buses.name[bus].startswith("star ") and len(self.branches_at[bus]) == 3

    def bus_text(self, bus: int, by_name: bool) -> str:
        """Always a text that leads back to this bus."""
        name = " ".join(self._buses.name[bus].split())
        texts = (name, f"{name} {self._buses.base_kv[bus]:g}") if by_name and name and "+" not in name else ()
        return next((t for t in texts if self._buses_named(t) == [bus]), str(self._buses.number[bus]))

    def branch_text(self, branch: int, by_name: bool) -> str:
        ends = int(self._branches.from_bus[branch]), int(self._branches.to_bus[branch])
        parallel = self._between[frozenset(ends)]
        circuit = _ids(self._branches.label, parallel)[parallel.index(branch)]
        text = "-".join(self.bus_text(end, by_name) for end in ends)
        return f"{text} circuit {circuit}" if parallel[1:] else text

    def unit_text(self, unit: int, by_name: bool) -> str:
        bus = int(self._units.bus[unit])
        beside = self.units_at[bus]
        unit_id = f"{_ids(self._units.label, beside)[beside.index(unit)]} " if beside[1:] else ""
        return f"unit {unit_id}at {self.bus_text(bus, by_name)}"

    def _buses_named(self, text: str) -> list[int]:
        if not (name := plain(text)):
            return []
        if name.isdecimal() and len(name) < 19 and int(name) in self._by_number:
            return [self._by_number[int(name)]]
        if name in self._by_name:
            return self._by_name[name]
        # PSS/E pads a name to twelve characters, so a full one runs into its kV.
        for stem, kv in (name.removesuffix("kv").rstrip().rpartition(" ")[::2], (name[:12], name[12:])):
            if stem in self._by_name and stem and re.fullmatch(r"[0-9]+\.?[0-9]*", kv):
                return [
                    bus for bus in self._by_name[stem] if abs(self._buses.base_kv[bus] - float(kv)) < 0.01
                ]
        return []


names_in = once_per_network(Names)


def with_names(numbers: Sequence[int], network: Network) -> str:
    """Such as `4 (NORTH), 7`."""
    names = (" ".join(network.buses.name[network.bus_position(number)].split()) for number in numbers)
    return ", ".join(
        f"{n} ({name})" if name not in ("", str(n)) else str(n)
        for n, name in zip(numbers, names, strict=True)
    )


def _ids(labels: Sequence[str], positions: list[int]) -> list[str]:
    """Where a label is missing or taken, the lowest number that is free from its place on."""
    own = [labels[position].strip().upper() for position in positions]
    ids: list[str] = []
    for place, label in enumerate(own, 1):
        if not 0 < len(label) <= _LONGEST_ID or label in ids:
            label = next(str(n) for n in range(place, 3 * len(own) + 1) if str(n) not in (*own, *ids))
        ids.append(label)
    return ids


def _chosen(ids: list[str], wanted: str | None, place: str, what: str) -> int:
    if wanted is None:
        if ids[1:]:
            raise InputError(f"{place} has {len(ids)} {what}s. Say which: {what} {listed(ids)}.")
        return 0
    if plain(wanted).upper() not in ids:
        raise InputError(f"{place} has no {what} {quoted(wanted.strip())}. It has {listed(ids)}.")
    return ids.index(plain(wanted).upper())
