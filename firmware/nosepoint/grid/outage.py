"""An outage, and the ways to name one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.names import names_in, plain
from nosepoint.grid.network import Network, once_per_network
from nosepoint.wording import quoted

EXAMPLES = "'branch 3 + generator 2', 'line 21-22 circuit 2', 'unit at 39' or 'bus 16'"
_ROW = re.compile(r"(branch|generator) ?([0-9]{1,9})", re.I)
_UNIT = re.compile(r"(?:unit|generator|machine) (?:(?P<id>\S+) )??at (?P<bus>.+)", re.I)
_BUS = re.compile(r"bus (.+)", re.I)
_BRANCH = re.compile(r"(?:(?:line|transformer|branch) )?((?=.+(?:[-–—−]| to ).).*)", re.I)


@dataclass(frozen=True, order=True)
class Outage:
    """Rows of the case's tables, counted from 1."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    name: str = field(default="", compare=False, repr=False)  # that a list of contingencies gave it

    def __str__(self) -> str:
        parts = [f"branch {row}" for row in self.branches] + [f"generator {row}" for row in self.generators]
        return " + ".join(parts)


NO_OUTAGE = Outage()


@once_per_network
def single_outages(network: Network) -> list[Outage]:
    """Every branch and unit that is in service in the main island. Callers share the list."""
    main = islands_of(network).main
    branches = np.flatnonzero(closed_branches(network) & main[network.branches.from_bus]) + 1
    units = np.flatnonzero(network.generators.in_service & main[network.generators.bus]) + 1
    return [*map(_of_branch, branches.tolist()), *map(_of_unit, units.tolist())]


# To make thousands afresh would hold up the frame that sees a switching.
_of_branch = cache(lambda row: Outage(branches=(row,)))
_of_unit = cache(lambda row: Outage(generators=(row,)))


def joined(outages: Iterable[Outage], name: str = "") -> Outage:
    parts = list(outages)
    branches = {row for part in parts for row in part.branches}
    generators = {row for part in parts for row in part.generators}
    if not name and all(part.name for part in parts):
        name = " + ".join(part.name for part in parts)
    return Outage(tuple(sorted(branches)), tuple(sorted(generators)), name)


def outage_at(branches: Iterable[int] = (), units: Iterable[int] = ()) -> Outage:
    """From positions, which count from 0."""
    return Outage(tuple(branch + 1 for branch in branches), tuple(unit + 1 for unit in units))


def bus_outage(bus: int, network: Network) -> Outage:
    """All its branches and units go, and so its load is cut off."""
    names = names_in(network)
    outage = outage_at(names.branches_at[bus], names.units_at[bus])
    return replace(outage, name=f"bus {names.bus_text(bus, by_name=True)}")


def parse_outage(text: str, network: Network) -> Outage:
    """Reads the like of `branch 3 + generator 2`, `line 21-22 circuit 2 + unit at 39`, or `bus NORTH`."""
    parts = [" ".join(part.split()) for part in text.split("+")]
    outage = joined(_parse_part(part, text, network) for part in parts)
    check_rows(outage, network)
    return outage


def _parse_part(part: str, whole: str, network: Network) -> Outage:
    if row := _ROW.fullmatch(part):
        return Outage((int(row[2]),)) if row[1].lower() == "branch" else Outage(generators=(int(row[2]),))
    names = names_in(network)
    if labelled := names.labelled.get(plain(part)):
        found = outage_at(
            *([at for kind, at in labelled if kind == table] for table in ("branch", "generator"))
        )
        stars = filter(names.is_star_point, network.branches.to_bus[[row - 1 for row in found.branches]])
        if labelled[1:] and found not in (outage_at(names.branches_at[star]) for star in stars):
            raise InputError(f"{quoted(part)} is the name of several: {found}. Give one by its row.")
        return found
    if unit := _UNIT.fullmatch(part):
        return outage_at(units=[names.unit(names.bus(unit["bus"]), unit["id"])])
    bus, branch = _BUS.fullmatch(part), _BRANCH.fullmatch(part)
    # `bus North-East` may be one bus, and `Bus 4-Bus 5` a branch between buses of those names.
    if bus and (not branch or names.has_bus(bus[1])):
        return bus_outage(names.bus(bus[1]), network)
    if branch:
        return outage_at(names.branches(*names.ends(branch[1])))
    raise InputError(f"{quoted(whole.strip())} is not an outage. Write it like {EXAMPLES}.")


def describe_outage(outage: Outage, network: Network, by_name: bool = False) -> str:
    """By buses, such as `28-27 circuit 2 + unit at 2`. `parse_outage` reads it back."""
    names = names_in(network)
    parts = [names.branch_text(row - 1, by_name) for row in outage.branches]
    return " + ".join([*parts, *(names.unit_text(row - 1, by_name) for row in outage.generators)])


def outage_name(outage: Outage, network: Network) -> str | None:
    """The name from its list, or else by the names of its buses, if they have any."""
    by_name = outage.name or describe_outage(outage, network, by_name=True)
    return None if by_name == describe_outage(outage, network) else by_name


def check_rows(outage: Outage, network: Network) -> None:
    tables = (
        ("branch", outage.branches, network.branches),
        ("generator", outage.generators, network.generators),
    )
    for kind, rows, table in tables:
        for row in rows:
            if not 1 <= row <= len(table):
                raise InputError(f"{network.name} has no {kind} row {row}. Rows run from 1 to {len(table)}.")
