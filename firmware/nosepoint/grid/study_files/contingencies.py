"""A PSS/E .con file. What is not an outage of branches, units or buses is refused, never left out."""

from itertools import combinations
from math import comb
from pathlib import Path

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.islands import closed_branches
from nosepoint.grid.network import Network, UnitKind
from nosepoint.grid.outage import NO_OUTAGE, Outage, bus_outage, joined, outage_at
from nosepoint.grid.study_files.subsystems import Scopes, branches_within, ties_between
from nosepoint.grid.study_files.words import Words

MAX_OUTAGES = 1_000_000
_BRANCHES, _UNITS = ("BRANCH", "LINE"), ("MACHINE", "UNIT")
_MODES = ("BUSNUMBERS", "BUSNAMES")  # either is read anywhere


def read_contingencies(path: Path, network: Network) -> list[Outage]:
    words = Words(path, network)
    scopes, named, skipped = Scopes(words), [], set[int]()
    rules: list[tuple[int, list[Outage]]] = []
    with words.blaming_the_line():
        while words.has_statement():
            keyword = words.need("CONTINGENCY", "SINGLE", "DOUBLE", "SKIP", "END", *_MODES)
            if keyword == "CONTINGENCY":
                name = words.text("the contingency's name")
                named.append(joined((_action(words) for _ in words.until_end("contingency")), name))
            elif keyword == "SKIP":
                skipped |= {branch + 1 for _ in words.until_end("SKIP") for branch in words.branch()[1]}
            elif keyword in ("SINGLE", "DOUBLE"):
                rules.append((1 if keyword == "SINGLE" else 2, _elements(words, scopes)))
                if sum(comb(len(elements), count) for count, elements in rules) > MAX_OUTAGES:
                    raise InputError(f"This makes more than {MAX_OUTAGES:,} outages, which is the limit.")
    for count, elements in rules:
        named += map(
            joined, combinations((one for one in elements if skipped.isdisjoint(one.branches)), count)
        )
    return [outage for outage in named if outage != NO_OUTAGE]


def _action(words: Words) -> Outage:
    if not words.takes("OPEN", "TRIP", "DISCONNECT", "REMOVE"):
        raise words.unexpected("OPEN, TRIP, DISCONNECT, REMOVE or the END of the contingency")
    what = words.takes(*_BRANCHES, "THREEWINDING", *_UNITS, "BUS")
    if what is None:
        raise words.unexpected("a branch, a machine or a bus, which are what an outage can take")
    if what == "BUS":
        return bus_outage(words.bus(), words.network)
    if what in _UNITS:
        unit_id = words.text("the machine's id")
        words.need("FROM", "AT")
        return outage_at(units=[words.names.unit(words.bus(), unit_id)])
    buses, branches = words.branch()
    if what == "THREEWINDING":  # opens the winding at the first bus alone
        branches = [branch for branch in branches if branch in words.names.branches_at[buses[0]]]
    return outage_at(branches)


def _elements(words: Words, scopes: Scopes) -> list[Outage]:
    """Those in service, after SINGLE or DOUBLE. A three-winding transformer is one."""
    network, names = words.network, words.names
    what = words.need(*_BRANCHES, "TIE", *_UNITS, "BUS")
    words.need("IN", "FROM")
    buses, units = scopes.read(), network.generators
    if what in _UNITS:
        running = units.in_service & (units.kind == UnitKind.MACHINE) & buses[units.bus]
        return [outage_at(units=[unit]) for unit in np.flatnonzero(running).tolist()]
    if what == "BUS":
        chosen = [bus for bus in np.flatnonzero(buses).tolist() if not names.is_star_point(bus)]
        return [bus_outage(bus, network) for bus in chosen]
    if what == "TIE":
        others = scopes.read() if words.takes("TO") else True
        taken = ties_between(buses, ~buses & others, network)
    else:
        taken = branches_within(buses, network)
    words.takes("3WLOWVOLTAGE")
    branches = np.flatnonzero(taken & closed_branches(network))
    ends = zip(branches.tolist(), network.branches.to_bus[branches].tolist(), strict=True)
    return [
        *{outage_at(names.branches_at[end] if names.is_star_point(end) else [at]): None for at, end in ends}
    ]
