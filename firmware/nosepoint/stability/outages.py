"""Taking equipment out of an operating point.

The island with the most load survives, and its plants restore the balance, each scaled by

    surviving load / (load before − lost generation)

An outage that takes the slack passes its role to the surviving unit of highest Pmax.
"""

import re
from dataclasses import replace

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.stability.growth import total_load_pu
from nosepoint.stability.remains import Remains, remains_of
from nosepoint.stability.results import Outage
from nosepoint.wording import quoted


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


def apply_outage(point: OperatingPoint, outage: Outage) -> OperatingPoint:
    """The point just after the outage, not yet solved. Buses that are cut off become isolated."""
    check_rows(outage, point.network)
    return rebalanced(point, remains_of(point.network, outage))


def rebalanced(point: OperatingPoint, remains: Remains) -> OperatingPoint:
    kept, main, was_main = ~remains.cut_off, remains.islands.main, islands_of(point.network).main
    if not (main & was_main).any():
        raise NoSolutionError("the outage splits the main island into parts with less load than another")
    generation, load = _surviving_generation_pu(point, remains.network) * kept, point.load_pu * kept
    lost_pu = (point.generation_pu - generation).real.sum(where=was_main)
    if lost_pu or remains.islanding:
        covered_pu = total_load_pu(point) - lost_pu
        if covered_pu <= 0:
            raise NoSolutionError("the outage loses more generation than there is load")
        generation.real *= np.where(main, load.real.sum(where=main) / covered_pu, 1.0)
    voltage = point.voltage_pu * kept
    return replace(point, network=remains.network, voltage_pu=voltage, load_pu=load, generation_pu=generation)


def _surviving_generation_pu(point: OperatingPoint, network: Network) -> ComplexArray:
    """The case's dispatch divides a plant's output among its units."""
    before, after = plants_of(point.network), plants_of(network)
    share = np.ones(len(network.buses))
    np.divide(after.power_pu.real, before.power_pu.real, out=share, where=before.power_pu.real != 0)
    output = point.generation_pu
    left = output.real * share + 1j * (output.imag + (after.power_pu - before.power_pu).imag)
    return np.where(before.present & ~after.present, 0, left)
