"""A changed copy of a case."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from nosepoint._api.arguments import Case, bus_numbers, load_case
from nosepoint.errors import InputError
from nosepoint.grid.names import names_in
from nosepoint.grid.network import BusKind, Network
from nosepoint.grid.outage import parse_outage
from nosepoint.grid.study_files.references import numbered_set
from nosepoint.grid.validation import Locate, Table, validated
from nosepoint.stability.growth import growth_weights, parse_growth

ByName = Mapping[int, float] | Mapping[str, float] | Mapping[int | str, float]


def change_case(
    case: Case,
    *,
    scale_load: float | Mapping[str, float] = 1,
    load_mw: ByName | None = None,
    load_mvar: ByName | None = None,
    generation_mw: ByName | None = None,
    setpoint_pu: ByName | None = None,
    switch_off: str | None = None,
    switch_on: str | None = None,
) -> Network:
    """A new network. Loads go by bus, and units by row or as `unit at 39`. The slack takes up the balance."""
    network = load_case(case)
    buses, branches, units = network.buses, network.branches, network.generators
    load_pu, power_pu, setpoints = buses.load_pu.copy(), units.power_pu.copy(), units.setpoint_pu.copy()
    factors = scale_load if isinstance(scale_load, Mapping) else {"all": scale_load}
    for chosen, factor in _numbers(factors, "scale_load"):
        weights = growth_weights(network, parse_growth(numbered_set(str(chosen), network, Path())))
        load_pu *= 1 + weights * (factor - 1)
    for part, given, name in ((load_pu.real, load_mw, "load_mw"), (load_pu.imag, load_mvar, "load_mvar")):
        for bus, value in _numbers(given, name):
            part[network.bus_position(*bus_numbers([bus], network))] = value / network.base_mva
    for unit, value in _numbers(generation_mw, "generation_mw"):
        power_pu.real[_unit(unit, network)] = value / network.base_mva
    for unit, value in _numbers(setpoint_pu, "setpoint_pu"):  # the units of a bus hold one voltage
        setpoints[names_in(network).units_at[units.bus[_unit(unit, network)]]] = value
    closed, running, kind = branches.in_service.copy(), units.in_service.copy(), buses.kind.copy()
    for text, is_on in ((switch_off, False), (switch_on, True)):
        if text is not None:
            chosen_rows = parse_outage(str(text), network)
            closed[np.array(chosen_rows.branches, int) - 1] = is_on
            running[np.array(chosen_rows.generators, int) - 1] = is_on
    started, joined = units.bus[running & ~units.in_service], closed & ~branches.in_service
    revived = np.concatenate([started, branches.from_bus[joined], branches.to_bus[joined]])
    kind[revived[kind[revived] == BusKind.ISOLATED]] = BusKind.LOAD
    # A case often gives a bus the type of a load while its units are off.
    regulating = started[~np.isin(started, units.bus[units.in_service])]
    kind[regulating[kind[regulating] == BusKind.LOAD]] = BusKind.GENERATOR
    changed = replace(
        network,
        buses=replace(buses, load_pu=load_pu, kind=kind),
        branches=replace(branches, in_service=closed),
        generators=replace(units, power_pu=power_pu, setpoint_pu=setpoints, in_service=running),
    )
    places: dict[Table, Locate] = {
        "bus": lambda row: f"bus {buses.number[row]}",
        "branch": lambda row: f"branch {row + 1}",
        "generator": lambda row: f"generator {row + 1}",
    }
    changed = validated(changed, network.name, places)
    return replace(changed, notes=tuple(dict.fromkeys(changed.notes)))


def _numbers(given: object, name: str) -> list[tuple[int | str, float]]:
    """From a mapping, or a pandas Series."""
    if given is None:
        return []
    if not hasattr(given, "items"):
        raise InputError(f"{name} takes a dictionary, such as {{4: 120}}, not {given!r}.")
    for key, value in given.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} needs a finite number for {key!r}, not {value!r}.")
    return list(given.items())


def _unit(given: int | str, network: Network) -> int:
    named = parse_outage(given if isinstance(given, str) else f"generator {given}", network)
    if named.branches or len(named.generators) != 1:
        raise InputError(f"{given!r} is not one unit. Give its row, or the like of 'unit at 39'.")
    return named.generators[0] - 1
