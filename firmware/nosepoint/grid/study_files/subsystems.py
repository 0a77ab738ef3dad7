"""A PSS/E .sub file: named sets of buses.

Selectors add up, but in a JOIN a bus must meet one of each kind.
"""

from functools import cached_property
from pathlib import Path

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.errors import InputError
from nosepoint.grid.names import plain
from nosepoint.grid.network import Network
from nosepoint.grid.study_files.words import Words
from nosepoint.wording import listed, quoted

_RANGES = {"BUSES": "BUS", "AREAS": "AREA", "ZONES": "ZONE", "KVRANGE": "KV"}
SELECTORS = (*_RANGES.values(), *_RANGES)


def subsystem_in(path: Path, name: str | None, network: Network) -> BoolArray:
    """The name may be left out where the file has only one."""
    return _named(_read_subsystems(path, network), name, path)


class Scopes:
    """Reads the like of `AREA 2` or `SUBSYSTEM 'NORTH'` in a .con or .mon file, whose .sub lies beside it."""

    def __init__(self, words: Words) -> None:
        self._words = words

    def read(self) -> BoolArray:
        words = self._words
        if (kind := words.need("SUBSYSTEM", "SYSTEM", *SELECTORS)) in SELECTORS:
            return _selected(kind, words)
        return _named(self._subsystems, words.text("a subsystem's name"), self._path)

    @cached_property
    def _path(self) -> Path:
        path = self._words.path
        beside = sorted(other for other in path.parent.iterdir() if other.suffix.lower() == ".sub")
        chosen = [other for other in beside if other.stem.lower() == path.stem.lower()] or beside
        if len(chosen) != 1:
            raise InputError(f"This needs its subsystems, as {path.stem}.sub in the same folder.")
        return chosen[0]

    @cached_property
    def _subsystems(self) -> dict[str, BoolArray]:
        return _read_subsystems(self._path, self._words.network)


def branches_within(buses: BoolArray, network: Network) -> BoolArray:
    return np.asarray(buses[network.branches.from_bus] & buses[network.branches.to_bus])


def ties_between(buses: BoolArray, others: BoolArray, network: Network) -> BoolArray:
    start, end = network.branches.from_bus, network.branches.to_bus
    return np.asarray((buses[start] & others[end]) | (buses[end] & others[start]))


def _named(subsystems: dict[str, BoolArray], name: str | None, path: Path) -> BoolArray:
    if name is None and len(subsystems) == 1:
        name = min(subsystems)
    if name is None or plain(name) not in subsystems:
        problem = f"Say which, as {path.name}:NAME" if name is None else f"There is no {quoted(name)}"
        raise InputError(f"{path} has the subsystems {listed(map(str.upper, subsystems))}. {problem}.")
    if not subsystems[plain(name)].any():
        raise InputError(f"The subsystem {quoted(name)} of {path} holds no bus of this case.")
    return subsystems[plain(name)]


def _read_subsystems(path: Path, network: Network) -> dict[str, BoolArray]:
    words, subsystems = Words(path, network), {}
    with words.blaming_the_line():
        while words.has_statement():
            if words.need("SUBSYSTEM", "SYSTEM", "END") == "END":
                continue
            if (name := plain(words.text("the subsystem's name"))) in subsystems:
                raise InputError(f"The subsystem {quoted(name.upper())} is defined twice.")
            subsystems[name] = buses = np.zeros(len(network.buses), bool)
            for _ in words.until_end("subsystem"):
                kind = words.need(*SELECTORS, "JOIN")
                buses |= _join(words) if kind == "JOIN" else _selected(kind, words)
    if not subsystems:
        raise InputError(f"{path} defines no SUBSYSTEM.")
    return subsystems


def _join(words: Words) -> BoolArray:
    by_kind: dict[str, BoolArray] = {}
    kind = words.takes(*SELECTORS)
    if kind is None and words.has_more_on_line:
        words.text("the group's name")
    if kind:
        by_kind[_RANGES.get(kind, kind)] = _selected(kind, words)
    for _ in words.until_end("JOIN"):
        kind = words.need(*SELECTORS)
        family = _RANGES.get(kind, kind)
        by_kind[family] = _selected(kind, words) | by_kind.get(family, False)
    if not by_kind:
        raise InputError("The JOIN is empty.")
    return np.asarray(np.all(list(by_kind.values()), axis=0))


def _selected(kind: str, words: Words) -> BoolArray:
    buses = words.network.buses
    if kind == "BUS":
        return np.asarray(np.arange(len(buses)) == words.bus())
    columns = {"BUS": buses.number, "AREA": buses.area, "ZONE": buses.zone, "KV": buses.base_kv}
    values, low = columns[_RANGES.get(kind, kind)], words.number("a number")
    high = words.number("the end of the range") if kind in _RANGES else low
    chosen = np.asarray((values > low - 1e-3) & (values < high + 1e-3))
    if kind in ("AREA", "ZONE") and not chosen.any():
        raise InputError(f"{words.network.name} has no {kind.lower()} {low:g}.")
    return chosen
