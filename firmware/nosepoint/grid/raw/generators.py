"""Generators, the table that they share with devices that regulate a voltage, and the buses regulated."""

import math
from typing import NamedTuple

import numpy as np

from nosepoint.grid.network import BusKind, Generators, UnitKind
from nosepoint.grid.raw.buses import BusTable, RawBus
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.wording import listed

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # values of WMOD


class RawUnit(NamedTuple):
    record: Record
    bus: RawBus
    regulated: RawBus | None  # None where IREG cannot be obeyed
    power_mva: complex
    p_max_mw: float
    q_limits_mvar: tuple[float, float]
    setpoint_pu: float
    q_share: float
    is_on: bool
    label: str
    kind: UnitKind = UnitKind.MACHINE
    rating_mva: float = math.nan


def regulating_device(
    record: Record,
    kind: UnitKind,
    bus: RawBus,
    target: RawBus | None,
    setpoint_pu: float,
    q_limits_mvar: tuple[float, float],
    q_share: float,
) -> RawUnit:
    """Makes its bus a generator bus. A device's active power is a fixed injection."""
    regulated = _regulated(bus, target or bus)
    if bus.kind == BusKind.LOAD:
        bus.kind = BusKind.GENERATOR
    return RawUnit(
        record, bus, regulated, 0j, 0.0, q_limits_mvar, setpoint_pu, q_share, True, kind.name, kind
    )


def read_machines(raw: RawFile, buses: BusTable) -> list[RawUnit]:
    units = [_unit(record, buses, raw) for record in raw.records("generator")]
    if stranded := [unit.bus.number for unit in units if unit.is_on and unit.bus.kind == BusKind.LOAD]:
        raw.notes.append(f"Ignored, as in PSS/E: running units on load (type 1) buses {listed(stranded)}.")
    return [unit._replace(is_on=False) if unit.bus.kind == BusKind.LOAD else unit for unit in units]


def finished_generators(units: list[RawUnit], raw: RawFile) -> Generators:
    if devices := [
        f"{row} ({unit.label} at {unit.bus.number})"
        for row, unit in enumerate(units, 1)
        if unit.kind != UnitKind.MACHINE
    ]:
        raw.notes.append(f"Devices that regulate a voltage are added as generator rows {listed(devices)}.")
    if local := [unit.bus.number for unit in units if unit.is_on and unit.regulated is None]:
        raw.notes.append(
            f"IREG is no bus that can be regulated, so units hold their own: buses {listed(local)}."
        )
    q_min, q_max = np.array([unit.q_limits_mvar for unit in units]).reshape(-1, 2).T / raw.base_mva
    return Generators(
        bus=np.array([unit.bus.position for unit in units], np.int64),
        power_pu=np.array([unit.power_mva for unit in units], complex) / raw.base_mva,
        p_max_pu=np.array([unit.p_max_mw for unit in units]) / raw.base_mva,
        q_min_pu=q_min,
        q_max_pu=q_max,
        setpoint_pu=np.array([unit.setpoint_pu for unit in units]),
        regulated_bus=np.array([(unit.regulated or unit.bus).position for unit in units], np.int64),
        q_share=np.array([unit.q_share for unit in units]),
        in_service=np.array([unit.is_on for unit in units], bool),
        label=tuple(unit.label for unit in units),
        kind=np.array([unit.kind for unit in units], np.int64),
        rating_pu=np.array([unit.rating_mva for unit in units]) / raw.base_mva,
    )


def _unit(record: Record, buses: BusTable, raw: RawFile) -> RawUnit:
    shift = int(raw.version >= 35)  # which adds NREG after IREG, and BASLOD after PB
    bus = buses.at(record, 0, "I")
    if not shift and record.text(8) == "0" and record.real(9, "ZR") >= 1:
        raise record.error("this generator has the fields of version 35. Correct REV on line 1.")
    power = complex(record.real(2, "PG"), record.real(3, "QG"))
    return RawUnit(
        record=record,
        bus=bus,
        regulated=_regulated(bus, buses.get(record.whole(7, "IREG") or bus.number)),
        power_mva=power,
        p_max_mw=record.limit(16 + shift, "PT", 9999.0),
        q_limits_mvar=_q_limits(record, power.real, 26 + 2 * shift),
        setpoint_pu=record.real(6, "VS", 1.0),
        q_share=record.positive(15 + shift, "RMPCT", 100.0) / 100,
        is_on=record.is_on(14 + shift, "STAT"),
        label=record.text(1, "1"),
        rating_mva=record.positive(8 + shift, "MBASE", raw.base_mva),
    )


def _regulated(own: RawBus, remote: RawBus | None) -> RawBus | None:
    if remote is own:
        return own
    usable = remote and remote.kind in (BusKind.LOAD, BusKind.GENERATOR) and own.kind != BusKind.SLACK
    return remote if usable else None


def _q_limits(record: Record, p_mw: float, mode_at: int) -> tuple[float, float]:
    mode = record.whole(mode_at, "WMOD")
    if mode not in (_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR):
        return record.limit(5, "QB", -9999.0), record.limit(4, "QT", 9999.0)
    power_factor = record.real(mode_at + 1, "WPF", 1.0)
    if not 0 < abs(power_factor) <= 1:
        raise record.error(f"WPF must be a power factor, such as 0.95, not {power_factor:g}.")
    q_mvar = p_mw * math.sqrt(1 - power_factor**2) / power_factor
    return (q_mvar, q_mvar) if mode == _FIXED_POWER_FACTOR else (-abs(q_mvar), abs(q_mvar))
