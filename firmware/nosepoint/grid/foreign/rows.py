"""A network gathered a row at a time. The fields are those of `grid.network`, per unit on 100 MVA."""

from dataclasses import dataclass, field, fields
from math import inf, nan
from typing import Any

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.controls import SwitchedShunts, TapChanger, TapChangers
from nosepoint.grid.network import Branches, Buses, BusKind, Generators, Network, UnitKind
from nosepoint.grid.validation import Locate, Table, validated
from nosepoint.wording import quoted

BASE_MVA = 100.0


@dataclass
class BusRow:
    name: str
    base_kv: float
    number: int | None = None  # one that is free is found
    kind: int = BusKind.LOAD
    voltage_pu: complex = 1
    load_pu: complex = 0
    current_share: complex = 0
    impedance_share: complex = 0
    fixed_injection_pu: complex = 0
    shunt_pu: complex = 0
    v_min_pu: float = 0.0
    v_max_pu: float = 2.0
    area: int = 1
    zone: int = 1


@dataclass
class BranchRow:
    label: str
    from_bus: int
    to_bus: int
    impedance_pu: complex
    in_service: bool
    charging_pu: float = 0.0
    from_shunt_pu: complex = 0
    to_shunt_pu: complex = 0
    tap: complex = 1
    is_transformer: bool = False
    is_tie: bool = False
    rating_pu: float = inf
    emergency_rating_pu: float = inf


@dataclass
class UnitRow:
    label: str
    bus: int
    power_pu: complex
    in_service: bool
    p_max_pu: float
    q_min_pu: float = -inf
    q_max_pu: float = inf
    setpoint_pu: float = nan  # without one, its reactive output is fixed
    regulated_bus: int | None = None
    q_share: float = 1.0
    kind: int = UnitKind.MACHINE
    rating_pu: float = nan


@dataclass
class Rows:
    name: str
    buses: list[BusRow] = field(default_factory=list)
    branches: list[BranchRow] = field(default_factory=list)
    units: list[UnitRow] = field(default_factory=list)
    tap_changers: list[TapChanger] = field(default_factory=list)
    switched_shunts: SwitchedShunts | None = None
    notes: list[str] = field(default_factory=list)

    def add_bus(self, bus: BusRow) -> int:
        self.buses.append(bus)
        return len(self.buses) - 1

    def network(self) -> Network:
        if not self.buses:
            raise InputError(f"{self.name} has no bus.")
        unnumbered = (bus for bus in self.buses if bus.number is None)
        for number, bus in enumerate(unnumbered, max(bus.number or 0 for bus in self.buses) + 1):
            bus.number = number
        self._settle_regulation()
        network = Network(
            name=self.name,
            base_mva=BASE_MVA,
            buses=Buses(**_columns(BusRow, self.buses)),
            branches=Branches(**_columns(BranchRow, self.branches)),
            generators=Generators(**_columns(UnitRow, self.units)),
            tap_changers=TapChangers.of(self.tap_changers) if self.tap_changers else None,
            switched_shunts=self.switched_shunts,
            notes=tuple(self.notes),
        )
        places: dict[Table, Locate] = {
            "bus": lambda row: f"{self.name}, bus {self.buses[row].number}",
            "branch": lambda row: f"{self.name}, {quoted(self.branches[row].label)}",
            "generator": lambda row: f"{self.name}, {quoted(self.units[row].label)}",
        }
        return validated(network, self.name, places)

    def _settle_regulation(self) -> None:
        """A unit of fixed output has no reactive range, and so changes nothing beside one that regulates."""
        regulating = sorted(
            (u for u in self.units if not np.isnan(u.setpoint_pu)), key=lambda u: u.in_service
        )
        leaders = {unit.bus: unit for unit in regulating}
        for unit in self.units:
            if unit.regulated_bus is None:
                unit.regulated_bus = unit.bus
        for unit in self.units:
            if np.isnan(unit.setpoint_pu):
                leader, unit.setpoint_pu = leaders.get(unit.bus, unit), 1.0
                unit.q_min_pu = unit.q_max_pu = unit.power_pu.imag
                unit.setpoint_pu, unit.regulated_bus = leader.setpoint_pu, leader.regulated_bus
                unit.q_share = leader.q_share
            elif self.buses[unit.bus].kind == BusKind.LOAD:
                self.buses[unit.bus].kind = BusKind.GENERATOR


def _columns(kind: type, rows: list[Any]) -> dict[str, Any]:
    columns = {one: [getattr(row, one.name) for row in rows] for one in fields(kind)}
    return {
        one.name: tuple(values)
        if one.type is str
        else np.array(values, int if one.type == int | None else one.type)
        for one, values in columns.items()
    }
