"""A network gathered a row at a time.

The fields are those of `grid.network`, but that powers are in MW and Mvar, and a bus is its `BusRow`.
"""

import re
from dataclasses import dataclass, field, fields
from math import inf, isnan, nan
from typing import Any

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.errors import InputError
from nosepoint.grid.controls import SwitchedShunts, TapChanger, TapChangers
from nosepoint.grid.network import Branches, Buses, BusKind, Generators, Network, UnitKind
from nosepoint.grid.validation import Locate, Table, validated
from nosepoint.wording import quoted

BASE_MVA = 100.0  # for a model that has none


@dataclass(eq=False)
class BusRow:
    """Loads and shunts are those at 1 pu."""

    name: str
    base_kv: float
    number: int = -1  # one that is free is found
    kind: int = BusKind.LOAD
    voltage_pu: complex = 1
    power_load_mva: complex = 0
    current_load_mva: complex = 0
    impedance_load_mva: complex = 0
    fixed_injection_mva: complex = 0
    shunt_mva: complex = 0
    v_min_pu: float = 0.0
    v_max_pu: float = 2.0
    area: int = 1
    zone: int = 1
    place: str = ""  # in its file, for messages
    position: int = -1


@dataclass
class BranchRow:
    label: str
    from_bus: BusRow
    to_bus: BusRow
    impedance_pu: complex
    in_service: bool = True
    charging_pu: float = 0.0
    from_shunt_pu: complex = 0
    to_shunt_pu: complex = 0
    tap: complex = 1
    is_transformer: bool = False
    is_tie: bool = False
    rating_mva: float = inf
    emergency_rating_mva: float = inf
    place: str = ""


@dataclass
class UnitRow:
    label: str
    bus: BusRow
    power_mva: complex = 0
    in_service: bool = True
    p_max_mw: float = 0.0
    q_min_mvar: float = -inf
    q_max_mvar: float = inf
    setpoint_pu: float = nan  # see `Rows.settle_regulation`
    regulated_bus: BusRow | None = None  # by default its own
    q_share: float = 1.0
    kind: int = UnitKind.MACHINE
    rating_mva: float = nan
    place: str = ""


@dataclass
class BankRow:
    bus: BusRow
    controlled_bus: BusRow
    v_min_pu: float
    v_max_pu: float
    susceptance_mvar: float
    steps_mvar: list[float]


@dataclass
class Rows:
    name: str
    base_mva: float = BASE_MVA
    notes: list[str] = field(default_factory=list)
    buses: list[BusRow] = field(default_factory=list)
    branches: list[BranchRow] = field(default_factory=list)
    units: list[UnitRow] = field(default_factory=list)
    tap_changers: list[TapChanger] = field(default_factory=list)
    banks: list[BankRow] = field(default_factory=list)

    def add_bus(self, bus: BusRow) -> BusRow:
        bus.position = len(self.buses)
        self.buses.append(bus)
        return bus

    def add_bus_beside(self, near: BusRow, name: str) -> BusRow:
        """One that only the model has, such as a star point."""
        bus = BusRow(name, near.base_kv, voltage_pu=near.voltage_pu, area=near.area, zone=near.zone)
        return self.add_bus(bus)

    def settle_regulation(self) -> None:
        """A unit with no set point gets no reactive range, and changes nothing beside one that regulates."""
        regulating = sorted((u for u in self.units if not isnan(u.setpoint_pu)), key=lambda u: u.in_service)
        leaders = {unit.bus: unit for unit in regulating}
        for unit in self.units:
            if isnan(unit.setpoint_pu):
                leader, unit.setpoint_pu = leaders.get(unit.bus, unit), 1.0
                unit.q_min_mvar = unit.q_max_mvar = unit.power_mva.imag
                unit.setpoint_pu, unit.regulated_bus = leader.setpoint_pu, leader.regulated_bus
                unit.q_share = leader.q_share
            elif unit.bus.kind == BusKind.LOAD:
                unit.bus.kind = BusKind.GENERATOR

    def network(self, source: str) -> Network:
        if not self.buses:
            raise InputError(f"{source} has no bus.")
        unnumbered = (bus for bus in self.buses if bus.number < 0)
        for number, bus in enumerate(unnumbered, max(0, *(bus.number for bus in self.buses)) + 1):
            bus.number = number
        for unit in self.units:
            unit.regulated_bus = unit.regulated_bus or unit.bus
        most_steps = max((len(bank.steps_mvar) for bank in self.banks), default=0)
        for bank in self.banks:
            bank.steps_mvar += bank.steps_mvar[-1:] * (most_steps - len(bank.steps_mvar))
        buses = self._columns(BusRow, self.buses)
        parts = (buses.pop(f"{part}_load_pu") for part in ("power", "current", "impedance"))
        network = Network(
            name=self.name,
            base_mva=self.base_mva,
            buses=Buses(**buses | load_columns(np.array(list(parts)), buses)),
            branches=Branches(**self._columns(BranchRow, self.branches)),
            generators=Generators(**self._columns(UnitRow, self.units)),
            tap_changers=TapChangers.of(self.tap_changers) if self.tap_changers else None,
            switched_shunts=SwitchedShunts(**self._columns(BankRow, self.banks)) if self.banks else None,
            notes=tuple(self.notes),
        )
        places: dict[Table, Locate] = {
            "bus": lambda at: self.buses[at].place or f"{source}, bus {self.buses[at].number}",
            "branch": lambda at: self.branches[at].place or f"{source}, {quoted(self.branches[at].label)}",
            "generator": lambda at: self.units[at].place or f"{source}, {quoted(self.units[at].label)}",
        }
        return validated(network, source, places)

    def _columns(self, kind: type, rows: list[Any]) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for one in (one for one in fields(kind) if one.name not in ("place", "position")):
            values = [getattr(row, one.name) for row in rows]
            name, is_power = re.subn("_(mva|mw|mvar)$", "_pu", one.name)
            if one.type is str:
                columns[name] = tuple(values)
            elif name.endswith("bus"):
                columns[name] = np.array([bus.position for bus in values], np.int64)
            else:
                column = np.array(values, float if one.type == list[float] else one.type)
                columns[name] = column / self.base_mva if is_power else column
        return columns


def load_columns(parts_pu: ComplexArray, buses: dict[str, Any]) -> dict[str, Any]:
    """The columns of `Buses` that follow from the loads' constant power, current and impedance."""
    p, p_current, p_impedance, p_fixed, g = _shares(*parts_pu.real)
    q, q_current, q_impedance, q_fixed, b = _shares(*parts_pu.imag)
    return {
        "load_pu": p + 1j * q,
        "current_share": p_current + 1j * q_current,
        "impedance_share": p_impedance + 1j * q_impedance,
        "fixed_injection_pu": buses["fixed_injection_pu"] - (p_fixed + 1j * q_fixed),
        "shunt_pu": buses["shunt_pu"] + (g - 1j * b),
    }


def _shares(power: FloatArray, current: FloatArray, impedance: FloatArray) -> tuple[FloatArray, ...]:
    """The total and its two shares; then what becomes a fixed power and a shunt, where the parts cancel."""
    cancels = np.abs(power + current + impedance) < 1e-9
    total = np.where(cancels, current, power + current + impedance)
    divisor = np.where(total == 0, 1, total)
    return total, current / divisor, impedance * ~cancels / divisor, power * cancels, impedance * cancels
