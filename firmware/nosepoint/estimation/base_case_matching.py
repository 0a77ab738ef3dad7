"""Finding the site's buses, branches and units in an export that may have renumbered and reordered them.

What the export leaves out is out of service. Equipment that the site's case lacks cannot be modelled, so an
export that has any in service is refused.
"""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from nosepoint.arrays import FloatArray, IntArray, SavedState
from nosepoint.errors import InputError
from nosepoint.estimation.base_case import BUS_COLUMNS, UNIT_COLUMNS, BaseCase
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.islands import closed_branches, islands_of
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.operating_point import drawn_load_pu, stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.site.estimation import MAX_AGE_S

_LEAST_MATCHED = 0.8  # of the site's buses
_WORST_MISMATCH_MVA = 5.0  # at a bus where the export leaves something out


def read_base_case(path: Path, planned: Network, max_age_s: float = MAX_AGE_S) -> BaseCase:
    export = load_case(path.absolute())
    try:
        return matched(export, planned, path.name, max_age_s)
    except InputError as error:
        raise InputError(f"{path} is no base case of {planned.name}: {error}") from None


def matched(export: Network, planned: Network, name: str, max_age_s: float = MAX_AGE_S) -> BaseCase:
    bus = _buses(export, planned)
    if (bus >= 0).mean() < _LEAST_MATCHED:
        raise InputError(
            f"only {(bus >= 0).sum()} of that case's {len(bus)} buses are in it, by name or number."
        )
    branch, unit = _branches(export, planned, bus), _units(export, planned, bus)
    _require_nothing_new(export, bus, branch, unit)
    _require_whole(export, planned, bus, branch, unit)
    scale = export.base_mva / planned.base_mva

    def columns(table: str, names: Sequence[str], rows: IntArray) -> SavedState:
        theirs, ours = getattr(export, table), getattr(planned, table)
        factors = {
            name: scale
            for name in names
            if name.endswith("_pu") and name not in ("voltage_pu", "setpoint_pu")
        }
        values = {name: getattr(theirs, name)[rows] for name in names}
        values |= {name: values[name] * factor for name, factor in factors.items()}
        return {name: np.where(rows >= 0, values[name], getattr(ours, name)) for name in names}

    buses, generators = columns("buses", BUS_COLUMNS, bus), columns("generators", UNIT_COLUMNS, unit)
    # A solved export marks a plant at its limit as a load bus, and may have another slack.
    kind = np.where(
        np.isin(planned.buses.kind, (BusKind.GENERATOR, BusKind.SLACK)), planned.buses.kind, buses["kind"]
    )
    kind[(kind == BusKind.SLACK) & (planned.buses.kind != BusKind.SLACK)] = BusKind.GENERATOR
    buses["kind"] = np.where((bus < 0) | (buses["kind"] == BusKind.ISOLATED), BusKind.ISOLATED, kind)
    generators["in_service"] &= unit >= 0
    held = planned.generators.regulated_bus
    holds_another = (unit >= 0) & (export.generators.regulated_bus[unit] != bus[held])
    generators["setpoint_pu"] = np.where(
        holds_another, np.abs(buses["voltage_pu"][held]), generators["setpoint_pu"]
    )
    branches = columns("branches", ("in_service", "tap"), branch)
    branches["in_service"] &= (branch >= 0) & (planned.branches.impedance_pu != 0)
    is_reversed = (branch >= 0) & (export.branches.from_bus[branch] != bus[planned.branches.from_bus])
    branches["tap"] = np.where(is_reversed, 1 / branches["tap"], branches["tap"])
    return BaseCase(name, max_age_s, buses, branches, generators)


def _buses(export: Network, planned: Network) -> IntArray:
    """Per bus of the site, its position in the export, or −1.

    Names often repeat, as at a substation's several voltages. Namesakes are then told apart by their voltage,
    by the neighbours that are already matched, and last by their numbers, as are buses with no name.
    """
    found = np.full(len(planned.buses), -1)
    networks = planned, export
    names = [
        [" ".join(unicodedata.normalize("NFC", name).casefold().split()) for name in each.buses.name]
        for each in networks
    ]
    numbers = [each.buses.number.tolist() for each in networks]

    def pair_by(qualifiers: Sequence[Sequence[Hashable]]) -> bool:
        keys = [
            [name and (name, more) for name, more in zip(*side, strict=True)]
            for side in zip(names, qualifiers, strict=True)
        ]
        return _pair_unique(found, *keys)

    pair_by(names)
    pair_by([np.round(each.buses.base_kv, 1).tolist() for each in networks])
    while (found < 0).any() and any(names[0]) and any(names[1]):
        known = np.where(np.isin(np.arange(len(export.buses)), found), np.arange(len(export.buses)), -1)
        if not pair_by([_neighbours(planned, found), _neighbours(export, known)]):
            break
    pair_by(numbers)
    _pair_unique(found, *([(number,) for number in each] for each in numbers))
    return found


def _pair_unique(found: IntArray, ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> bool:
    """Pairs the unmatched buses whose key is given once on each side. Whether there were any."""
    left = {at: ours[at] for at in np.flatnonzero(found < 0).tolist() if ours[at]}
    free = [(theirs[at], at) for at in np.setdiff1d(np.arange(len(theirs)), found).tolist()]
    counts, places = Counter([*left.values(), *(key for key, _ in free)]), dict(free)
    pairs = {at: places[key] for at, key in left.items() if counts[key] == 2 and key in places}
    found[list(pairs)] = list(pairs.values())
    return bool(pairs)


def _neighbours(network: Network, labels: IntArray) -> list[frozenset[int]]:
    beside: list[set[int]] = [set() for _ in labels]
    for start, end in zip(network.branches.from_bus.tolist(), network.branches.to_bus.tolist(), strict=True):
        beside[start].add(labels[end])
        beside[end].add(labels[start])
    return [frozenset(each - {-1}) for each in beside]


def _branches(export: Network, planned: Network, bus: IntArray) -> IntArray:
    ours, theirs = planned.branches, export.branches
    places = (
        np.sort([bus[ours.from_bus], bus[ours.to_bus]], axis=0),
        np.sort([theirs.from_bus, theirs.to_bus], axis=0),
    )
    sizes = [
        np.column_stack([each.impedance_pu.real, each.impedance_pu.imag]) / network.base_mva
        for each, network in ((ours, planned), (theirs, export))
    ]
    return _paired([each.T for each in places], (ours.label, theirs.label), sizes)


def _units(export: Network, planned: Network, bus: IntArray) -> IntArray:
    ours, theirs = planned.generators, export.generators
    sizes = [
        np.clip(np.column_stack([each.p_max_pu, each.q_max_pu, each.q_min_pu]) * network.base_mva, -1e5, 1e5)
        for each, network in ((ours, planned), (theirs, export))
    ]
    return _paired([bus[ours.bus, None], theirs.bus[:, None]], (ours.label, theirs.label), sizes)


def _paired(
    places: Sequence[IntArray], labels: Sequence[Sequence[str]], sizes: Sequence[FloatArray]
) -> IntArray:
    """Per row of the site, the export's row at the same place, or −1. Each pair has the site's first.

    Where a place has several, their circuit or unit ids decide, then their sizes, then their order.
    """
    groups: defaultdict[tuple[int, ...], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for side in (0, 1):
        for row, place in enumerate(places[side].tolist()):
            groups[tuple(place)][side].append(row)
    found = np.full(len(places[0]), -1)
    for ours, theirs in groups.values():
        if len(ours) == len(theirs) == 1:
            found[ours[0]] = theirs[0]
        elif ours and theirs:
            one, other = sizes[0][ours, None], sizes[1][None, theirs]
            cost = (np.abs(one - other) / (np.abs(one) + np.abs(other) + 1e-12)).mean(axis=2)
            ids = [
                [labels[side][row].strip().casefold() for row in rows]
                for side, rows in enumerate((ours, theirs))
            ]
            cost += [[2.0 * bool(mine and its and mine != its) for its in ids[1]] for mine in ids[0]]
            cost += 1e-6 * np.subtract.outer(np.arange(len(ours)), np.arange(len(theirs))) ** 2
            chosen, partners = linear_sum_assignment(cost)
            found[np.array(ours)[chosen]] = np.array(theirs)[partners]
    return found


def _require_nothing_new(export: Network, bus: IntArray, branch: IntArray, unit: IntArray) -> None:
    main, number, branches, units = (
        islands_of(export).main,
        export.buses.number,
        export.branches,
        export.generators,
    )
    new_branches = np.setdiff1d(np.flatnonzero(closed_branches(export) & main[branches.from_bus]), branch)
    new_units = np.setdiff1d(np.flatnonzero(units.in_service & main[units.bus]), unit)
    news = [
        *(f"bus {number[at]}" for at in np.setdiff1d(np.flatnonzero(main), bus)),
        *(
            f"a branch from bus {number[branches.from_bus[row]]} to {number[branches.to_bus[row]]}"
            for row in new_branches
        ),
        *(f"a unit at bus {number[units.bus[row]]}" for row in new_units),
    ]
    if news:
        more = f", and {len(news) - 1} more" * (len(news) > 1)
        raise InputError(f"it has equipment that the site's case lacks, or names otherwise: {news[0]}{more}.")


def _require_whole(
    export: Network, planned: Network, bus: IntArray, branch: IntArray, unit: IntArray
) -> None:
    """A file that was cut short also leaves equipment out, but its voltages still show the flow."""
    ours, point = planned.branches, stored_point(export)
    beside = bus[
        np.concatenate([ours.from_bus[branch < 0], ours.to_bus[branch < 0], planned.generators.bus[unit < 0]])
    ]
    beside = beside[(beside >= 0) & (export.buses.kind[beside] != BusKind.ISOLATED)]
    sent_pu = point.voltage_pu * np.conj(bus_admittance(export) @ point.voltage_pu)
    mismatch_pu = sent_pu + drawn_load_pu(point) - point.generation_pu - export.buses.fixed_injection_pu
    mismatch_mva = (
        np.abs(np.where(plants_of(export).regulates, mismatch_pu.real, mismatch_pu)) * export.base_mva
    )
    if len(beside) and mismatch_mva[beside].max() > _WORST_MISMATCH_MVA:
        worst = beside[mismatch_mva[beside].argmax()]
        raise InputError(
            f"it leaves out equipment at bus {export.buses.number[worst]}, where {mismatch_mva[worst]:.0f} "
            "MVA do not balance. It is cut short, or not solved."
        )
