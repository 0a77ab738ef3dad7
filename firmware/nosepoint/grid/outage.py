"""An outage, and the ways to name one."""

import re
from dataclasses import dataclass

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import Network
from nosepoint.wording import quoted


@dataclass(frozen=True, order=True)
class Outage:
    """Rows of the case's tables, counted from 1."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()

    def __str__(self) -> str:
        parts = [f"branch {row}" for row in self.branches] + [f"generator {row}" for row in self.generators]
        return " + ".join(parts)


NO_OUTAGE = Outage()


def single_outages(network: Network) -> list[Outage]:
    """Every branch and unit that is in service in the main island."""
    main = islands_of(network).main
    branches = np.flatnonzero(closed_branches(network) & main[network.branches.from_bus]) + 1
    units = np.flatnonzero(network.generators.in_service & main[network.generators.bus]) + 1
    return [Outage(branches=(row,)) for row in branches.tolist()] + [
        Outage(generators=(row,)) for row in units.tolist()
    ]


def parse_outage(text: str, network: Network) -> Outage:
    """Reads the like of `branch 3 + generator 2`."""
    rows: dict[str, set[int]] = {"branch": set(), "generator": set()}
    for part in text.lower().split("+"):
        match = re.fullmatch(r"\s*(branch|generator)\s*([0-9]{1,9})\s*", part)
        if match is None:
            raise InputError(
                f"{quoted(text.strip())} is not an outage. Write it like 'branch 3 + generator 2'."
            )
        rows[match[1]].add(int(match[2]))
    outage = Outage(tuple(sorted(rows["branch"])), tuple(sorted(rows["generator"])))
    check_rows(outage, network)
    return outage


def describe_outage(outage: Outage, network: Network) -> str:
    """By bus numbers, such as `28-27 + unit at 2`."""
    numbers, branches, units = network.buses.number, network.branches, network.generators
    ends = ((branches.from_bus[row - 1], branches.to_bus[row - 1]) for row in outage.branches)
    parts = [f"{numbers[start]}-{numbers[end]}" for start, end in ends]
    parts += [f"unit at {numbers[units.bus[row - 1]]}" for row in outage.generators]
    return " + ".join(parts)


def check_rows(outage: Outage, network: Network) -> None:
    tables = (
        ("branch", outage.branches, network.branches),
        ("generator", outage.generators, network.generators),
    )
    for kind, rows, table in tables:
        for row in rows:
            if not 1 <= row <= len(table):
                raise InputError(f"{network.name} has no {kind} row {row}. Rows run from 1 to {len(table)}.")
