"""A PSS/E .mon file: the branches and voltages whose limits count, and named interfaces."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.names import plain
from nosepoint.grid.network import Network
from nosepoint.grid.study_files.subsystems import Scopes, branches_within, ties_between
from nosepoint.grid.study_files.words import Words
from nosepoint.wording import listed, quoted


@dataclass(frozen=True, eq=False)
class Monitored:
    path: Path
    network: Network  # with no rating or voltage limit where nothing is monitored
    interfaces: dict[str, str]  # each as `--interface` takes it

    def interface(self, name: str | None) -> str:
        """The name may be left out where the file has only one."""
        if name is None and len(self.interfaces) == 1:
            return min(self.interfaces.values())
        if name is None or plain(name) not in self.interfaces:
            known = listed(map(str.upper, self.interfaces)) or "none"
            problem = "Say which" if name is None else f"There is no {quoted(name)}"
            raise InputError(f"{self.path} has these interfaces: {known}. {problem}.")
        return self.interfaces[plain(name)]


def read_monitored(path: Path, network: Network) -> Monitored:
    reader = _Reader(Words(path, network))
    with reader.words.blaming_the_line():
        while reader.words.has_statement():
            reader.statement()
    if not (reader.branches.any() or reader.v_min_pu.any() or reader.interfaces):
        raise InputError(f"{path} monitors no branch, voltage or interface.")
    branches = network.branches
    normal, emergency = np.where(reader.branches, [branches.rating_pu, branches.emergency_rating_pu], np.inf)
    unread = [f"{path.name}: these limit nothing here: {listed(reader.unread)}."] if reader.unread else []
    network = replace(
        network,
        buses=replace(network.buses, v_min_pu=reader.v_min_pu),
        branches=replace(branches, rating_pu=normal, emergency_rating_pu=emergency),
        notes=(*network.notes, *unread),
    )
    return Monitored(path, network, reader.interfaces)


class _Reader:
    def __init__(self, words: Words) -> None:
        self.words, self._scopes, self._network = words, Scopes(words), words.network
        self.branches = np.zeros(len(words.network.branches), bool)
        self.v_min_pu = np.zeros(len(words.network.buses))
        self.interfaces: dict[str, str] = {}
        self.unread: list[str] = []

    def statement(self) -> None:
        words = self.words
        if words.takes("END", "BUSNUMBERS", "BUSNAMES"):
            return
        words.takes("MONITOR")
        if words.takes("VOLTAGE"):
            self._voltage()
        elif words.takes("INTERFACE"):
            self._interface()
        else:
            self.branches[[branch for _, branch in self._branches()]] = True

    def _voltage(self) -> None:
        words = self.words
        kind = words.need("RANGE", "LIMIT", "DEVIATION")
        buses = np.array([not words.names.is_star_point(bus) for bus in range(len(self.v_min_pu))])
        if not (words.takes("ALL") and words.need("BUSES")):
            buses &= self._scopes.read()
        low = words.number("a voltage in per unit")
        high = words.number("a voltage in per unit") if words.has_more_on_line else np.inf
        if kind == "DEVIATION":
            self.unread.append(f"the voltage deviation on line {words.line}")
        elif not low < min(high, 2):
            raise InputError("A voltage range is in per unit, and goes from low to high: 0.95 1.05.")
        else:
            self.v_min_pu = np.maximum(self.v_min_pu, low * buses)

    def _interface(self) -> None:
        words, branches = self.words, self._network.branches
        if (name := plain(words.text("the interface's name"))) in self.interfaces:
            raise InputError(f"The interface {quoted(name.upper())} is defined twice.")
        if words.takes("RATING"):
            self.unread.append(f"the rating of {name.upper()}")
            while words.has_more_on_line and not words.takes("MW"):
                words.number("a rating")
        parts = {}
        for _ in words.until_end("interface"):
            words.takes("MONITOR")
            for start, branch in self._branches():
                parts[branch] = f"{'' if branches.from_bus[branch] == start else '-'}branch {branch + 1}"
        if not parts:
            raise InputError(f"The interface {quoted(name.upper())} holds no branch.")
        self.interfaces[name] = ", ".join(parts.values())

    def _branches(self) -> list[tuple[int, int]]:
        """Each with the bus that its flow leaves."""
        words, network = self.words, self._network
        start, end = network.branches.from_bus, network.branches.to_bus
        keyword = words.takes("ALL", "TIES", "BRANCHES", "LINES")
        if keyword is None:
            if not (words.takes("BRANCH", "LINE") or words.is_at_a_branch):
                raise words.unexpected("BRANCHES, TIES, INTERFACE, VOLTAGE, a branch or END")
            buses, found = words.branch()
            return [(buses[0], branch) for branch in found if buses[0] in (start[branch], end[branch])]
        inside = np.ones(len(network.buses), bool)
        if keyword == "ALL":
            words.need("BRANCHES", "LINES")
        elif words.takes("IN", "FROM"):
            inside = self._scopes.read()
        elif keyword == "TIES":
            raise words.unexpected("FROM")
        else:
            return [one for _ in words.until_end("list of branches") for one in self._branches()]
        if keyword == "TIES":
            taken = ties_between(
                inside, ~inside & (self._scopes.read() if words.takes("TO") else True), network
            )
        else:
            taken = branches_within(inside, network)
        words.takes("3WLOWVOLTAGE")
        leaves = np.where(inside[start], start, end).tolist()
        return [(leaves[branch], branch) for branch in np.flatnonzero(taken).tolist()]
