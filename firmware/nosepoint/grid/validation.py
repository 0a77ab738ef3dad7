"""What every network must satisfy, whichever file it came from."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray
from nosepoint.errors import InputError
from nosepoint.grid.network import BusKind, Network, UnitKind
from nosepoint.grid.plants import plants_of
from nosepoint.grid.stored_voltages import with_plausible_voltages
from nosepoint.grid.ties import nodes_of, with_token_reactances
from nosepoint.wording import listed

Table = Literal["bus", "branch", "generator"]
Locate = Callable[[int], str]  # a row, counted from 0, to its place in the file: "case.m, line 12"

MAX_BUS_NUMBER = 2**53  # past this a float no longer holds every whole number
_TIGHT_COMMA = re.compile(r"\d,\d")
_SPACED_NUMBERS = re.compile(r"\d[ \t]+(?=[-+.\d])")

_SMALLEST, _LARGEST = 1e-12, 1e12  # per unit; keeps every admittance and power finite


def refuse_first(wrong: BoolArray, locate: Locate, problem: str) -> None:
    if wrong.any():
        raise InputError(f"{locate(int(wrong.argmax()))}: {problem}")


def whole_numbers(values: FloatArray, locate: Locate, what: str) -> IntArray:
    whole = (np.abs(values) <= MAX_BUS_NUMBER) & (values == np.round(values))
    refuse_first(~whole, locate, f"{what} must be a whole number.")
    return values.astype(np.int64)


def require_distinct(numbers: IntArray, locate: Locate) -> None:
    repeated = np.ones(len(numbers), bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    if repeated.any():
        row = int(repeated.argmax())
        raise InputError(f"{locate(row)}: bus {numbers[row]} is listed twice. Give each bus its own number.")


def has_decimal_commas(row: str) -> bool:
    """Where blanks separate the numbers, a comma between digits would silently shift all that follow."""
    return len(_SPACED_NUMBERS.findall(row)) > 2 and bool(_TIGHT_COMMA.search(row))


def decimal_comma_error(source: str, line: int) -> InputError:
    return InputError(
        f"{source}, line {line}: a comma stands between digits, in a row that spaces separate."
        " Write numbers with a decimal point, and without grouping thousands."
    )


def validated(network: Network, source: str, locate: dict[Table, Locate]) -> Network:
    """Refuses what cannot be solved, and switches off whatever is attached to an isolated bus."""
    if not _SMALLEST < network.base_mva < _LARGEST:
        raise InputError(f"{source}: the MVA base is {network.base_mva:g}. It must be positive, such as 100.")
    _check_buses(network, locate["bus"])
    network = _without_isolated(network)
    _check_branches(network, locate["branch"])
    _check_generators(network, locate["generator"])
    network = with_plausible_voltages(with_token_reactances(network))
    return replace(network, notes=(*network.notes, *_slack_notes(network, source), *_setpoint_notes(network)))


def _unusable(*columns: np.typing.ArrayLike) -> BoolArray:
    return np.asarray(~(np.abs(np.array(columns)) < _LARGEST).all(axis=0))


def _check_buses(network: Network, locate: Locate) -> None:
    buses = network.buses
    refuse_first(buses.number < 0, locate, "a bus number cannot be negative.")
    refuse_first(
        ~np.isin(buses.kind, list(BusKind)),
        locate,
        "the bus type must be 1 (load), 2 (generator), 3 (slack) or 4 (isolated).",
    )
    powers = (
        buses.load_pu,
        buses.current_share,
        buses.impedance_share,
        buses.fixed_injection_pu,
        buses.shunt_pu,
    )
    refuse_first(_unusable(*powers), locate, "the bus's load and shunt must be finite numbers.")
    voltages = (buses.voltage_pu, buses.base_kv)
    refuse_first(_unusable(*voltages), locate, "the bus's voltage and base kV must be finite numbers.")
    refuse_first(buses.base_kv < 0, locate, "the base kV cannot be negative. Give 0 where it is unknown.")
    refuse_first(np.isnan(buses.v_min_pu) | np.isnan(buses.v_max_pu), locate, "a voltage limit is NaN.")


def _without_isolated(network: Network) -> Network:
    isolated = network.buses.kind == BusKind.ISOLATED
    if not isolated.any():
        return network
    branches, units = network.branches, network.generators
    attached = isolated[branches.from_bus] | isolated[branches.to_bus]
    numbers = listed(network.buses.number[isolated])
    note = f"Isolated (type 4), and left out with all that is on them: buses {numbers}."
    return replace(
        network,
        branches=replace(branches, in_service=branches.in_service & ~attached),
        generators=replace(units, in_service=units.in_service & ~isolated[units.bus]),
        notes=(*network.notes, note),
    )


def _check_branches(network: Network, locate: Locate) -> None:
    branches = network.branches
    values = (branches.impedance_pu, branches.charging_pu, branches.from_shunt_pu, branches.to_shunt_pu)
    refuse_first(_unusable(*values, branches.tap), locate, "the branch's values must be finite numbers.")
    refuse_first(np.abs(branches.tap) < 1e-6, locate, "the turns ratio is zero. Give 1 for a nominal ratio.")
    refuse_first(
        branches.in_service & (branches.from_bus == branches.to_bus),
        locate,
        "the branch joins a bus to itself. Correct one end, or take it out of service.",
    )


def _check_generators(network: Network, locate: Locate) -> None:
    units = network.generators
    lacks_a_limit = np.isnan([units.p_max_pu, units.q_min_pu, units.q_max_pu]).any(axis=0)
    refuse_first(
        _unusable(units.power_pu, units.setpoint_pu, units.q_share) | lacks_a_limit,
        locate,
        "the generator's output, limits and set point must be numbers.",
    )
    regulating = _regulating_units(network)
    inverted = (units.q_min_pu > units.q_max_pu) | (units.q_min_pu > _LARGEST) | (units.q_max_pu < -_LARGEST)
    refuse_first(
        regulating & inverted, locate, "the generator's Qmin is above its Qmax. The upper limit comes first."
    )
    refuse_first(
        regulating & ((units.setpoint_pu < 0.1) | (units.setpoint_pu > 10)),
        locate,
        "the generator's voltage set point must be in per unit, such as 1.02.",
    )


def _regulating_units(network: Network) -> BoolArray:
    units = network.generators
    return np.asarray(units.in_service & (network.buses.kind[units.bus] != BusKind.LOAD))


def _slack_notes(network: Network, source: str) -> list[str]:
    slack, units = network.buses.kind == BusKind.SLACK, network.generators
    if not slack.any():
        raise InputError(
            f"{source} has no slack bus. Give type 3 to one bus that has a generator in service."
        )
    running = units.in_service & (units.kind == UnitKind.MACHINE)
    if not running.any():
        raise InputError(f"{source} has no generator in service. Switch on the one at the slack bus.")
    slack[units.bus[running]] = False
    if not slack.any():
        return []
    idle = listed(network.buses.number[slack])
    return [f"No unit runs on slack buses {idle}. The largest unit stands in if the main island needs one."]


def _setpoint_notes(network: Network) -> list[str]:
    units, plants, numbers = network.generators, plants_of(network), network.buses.number
    machines = _regulating_units(network) & (units.kind == UnitKind.MACHINE)
    overruled = machines & (np.abs(plants.setpoint_pu[units.bus] - units.setpoint_pu) > 1e-6)
    nodes = nodes_of(network)
    is_tied = np.bincount(nodes)[nodes[units.regulated_bus]] > 1
    target, setpoint = plants.regulated_bus[plants.regulates], plants.setpoint_pu[plants.regulates]
    last = np.zeros(len(numbers))
    last[target] = setpoint
    disputes = {
        "the last one decides": units.bus[overruled & ~is_tied],
        "the lowest on the node decides": units.regulated_bus[overruled & is_tied],
        "they hold their mean": target[np.abs(last[target] - setpoint) > 1e-6],
    }
    return [
        f"Units disagree on the voltage set point, and {rule}: buses {listed(numbers[np.unique(at)])}."
        for rule, at in disputes.items()
        if len(at)
    ]
