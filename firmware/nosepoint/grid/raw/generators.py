"""Generators, the devices that regulate a voltage as they do, and the buses regulated."""

import math
from dataclasses import replace

from nosepoint.grid.network import BusKind, UnitKind
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BusRow, UnitRow
from nosepoint.wording import listed

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # values of WMOD


def regulating_device(
    record: Record,
    kind: UnitKind,
    bus: BusRow,
    target: BusRow | None,
    setpoint_pu: float,
    q_limits_mvar: tuple[float, float],
    q_share: float,
) -> UnitRow:
    """Makes its bus a generator bus. A device's active power is a fixed injection."""
    regulated = _regulated(bus, target or bus)
    if bus.kind == BusKind.LOAD:
        bus.kind = BusKind.GENERATOR
    unit = UnitRow(kind.name, bus, 0, True, 0, *q_limits_mvar, setpoint_pu, regulated, q_share, kind)
    return replace(unit, place=record.place)


def read_machines(raw: RawFile, buses: BusTable) -> list[UnitRow]:
    units = [_unit(record, buses, raw) for record in raw.records("generator")]
    if ignored := [unit for unit in units if unit.in_service and unit.bus.kind == BusKind.LOAD]:
        numbers = listed(unit.bus.number for unit in ignored)
        raw.notes.append(f"Ignored, as in PSS/E: running units on load (type 1) buses {numbers}.")
    for unit in ignored:
        unit.in_service = False
    return units


def note_regulation(units: list[UnitRow], raw: RawFile) -> None:
    if devices := [
        f"{row} ({unit.label} at {unit.bus.number})"
        for row, unit in enumerate(units, 1)
        if unit.kind != UnitKind.MACHINE
    ]:
        raw.notes.append(f"Devices that regulate a voltage are added as generator rows {listed(devices)}.")
    if local := [unit.bus.number for unit in units if unit.in_service and unit.regulated_bus is None]:
        raw.notes.append(
            f"IREG is no bus that can be regulated, so units hold their own: buses {listed(local)}."
        )


def _unit(record: Record, buses: BusTable, raw: RawFile) -> UnitRow:
    shift = int(raw.version >= 35)  # which adds NREG after IREG, and BASLOD after PB
    bus = buses.at(record, 0, "I")
    if not shift and record.text(8) == "0" and record.real(9, "ZR") >= 1:
        raise record.error("this generator has the fields of version 35. Correct REV on line 1.")
    power = complex(record.real(2, "PG"), record.real(3, "QG"))
    q_min_mvar, q_max_mvar = _q_limits(record, power.real, 26 + 2 * shift)
    return UnitRow(
        place=record.place,
        bus=bus,
        regulated_bus=_regulated(bus, buses.get(record.whole(7, "IREG") or bus.number)),
        power_mva=power,
        p_max_mw=record.limit(16 + shift, "PT", 9999.0),
        q_min_mvar=q_min_mvar,
        q_max_mvar=q_max_mvar,
        setpoint_pu=record.real(6, "VS", 1.0),
        q_share=record.positive(15 + shift, "RMPCT", 100.0) / 100,
        in_service=record.is_on(14 + shift, "STAT"),
        label=record.text(1, "1"),
        rating_mva=record.positive(8 + shift, "MBASE", raw.base_mva),
    )


def _regulated(own: BusRow, remote: BusRow | None) -> BusRow | None:
    """None where IREG cannot be obeyed."""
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
