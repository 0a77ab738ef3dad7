"""Fixed and switched shunts. A switched one under continuous control is an SVC."""

import re
from itertools import accumulate

from nosepoint.grid.network import BusKind, UnitKind
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.generators import regulating_device
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BankRow, Rows, UnitRow
from nosepoint.wording import listed

_DISCRETE, _CONTINUOUS = 1, 2  # values of MODSW
_MOST_STEPS = 100  # in a block
_NO_DEAD_BAND_PU = 0.002


def add_fixed_shunts(raw: RawFile, buses: BusTable) -> None:
    for record in raw.records("fixed shunt"):
        if any(record.fields[5 + (raw.version >= 36) :]):
            raise record.error("a fixed shunt has five fields. If this is a generator, the version is 30.")
        if record.is_on(2, "STATUS"):
            buses.at(record, 0, "I").shunt_mva += complex(record.real(3, "GL"), record.real(4, "BL"))


def add_switched_shunts(raw: RawFile, buses: BusTable, rows: Rows) -> None:
    """The susceptance of all but the SVCs is added to their buses."""
    unsupported = []
    for record in raw.records("switched shunt"):
        # Versions 31 and 32 differ only here, and VSWHI's decimal point tells them apart.
        is_old = raw.version <= 31 or (raw.version == 32 and "." in record.text(2))
        if is_old and re.fullmatch(r"-?\d*\.\d+", record.text(6)):  # BINIT, one place early
            raise record.error("this switched shunt is of a version before 30. Save the case as version 33.")
        band_at, present_at = (2, 7) if is_old else (5, 11) if raw.version >= 35 else (4, 9)
        bus = buses.at(record, 0, "I")
        if bus.kind == BusKind.ISOLATED or not (is_old or record.is_on(band_at - 1, "STAT")):
            continue
        mode = record.whole(1 + (raw.version >= 35), "MODSW", _DISCRETE)
        bank = BankRow(
            bus=bus,
            controlled_bus=buses.get(record.whole(band_at + 2, "SWREM")) or bus,
            v_max_pu=record.real(band_at, "VSWHI", 1.0),
            v_min_pu=record.real(band_at + 1, "VSWLO", 1.0),
            susceptance_mvar=record.real(present_at, "BINIT"),
            steps_mvar=_steps(record, present_at + 1 + (raw.version >= 36), raw.version >= 35),
        )
        q_share = record.positive(present_at - 2, "RMPCT", 100.0) / 100
        if mode == _CONTINUOUS and (svc := _svc(record, bank, q_share)):
            rows.units.append(svc)
            continue
        bus.shunt_mva += 1j * bank.susceptance_mvar
        if mode == _DISCRETE and len(bank.steps_mvar) > 1:
            rows.banks.append(bank)
        elif mode > _CONTINUOUS:
            unsupported.append(bus.number)
    if unsupported:
        what = "switched shunts that follow another device's output (MODSW 3 to 6)"
        raw.notes.append(f"Unsupported, and so fixed: {what}, at buses {listed(unsupported)}.")


def _steps(record: Record, first: int, has_status: bool) -> list[float]:
    """Reactors and capacitors each come in in the order given."""
    sizes: list[float] = []
    for at in range(first + has_status, len(record.fields), 2 + has_status)[:8]:
        if not has_status or record.whole(at - 1, "S", 1):
            sizes += [record.real(at + 1, "B")] * min(record.whole(at, "N"), _MOST_STEPS)
    reactors, capacitors = ([size for size in sizes if sign * size > 0] for sign in (-1, 1))
    return sorted([0.0, *accumulate(reactors), *accumulate(capacitors)])


def _svc(record: Record, bank: BankRow, q_share: float) -> UnitRow | None:
    """One with a dead band stays as stored until the voltage falls to its lower edge, and then holds that."""
    bus, present = bank.bus, bank.susceptance_mvar
    least, most = min(bank.steps_mvar[0], present), max(bank.steps_mvar[-1], present)
    setpoint_pu = (bank.v_min_pu + bank.v_max_pu) / 2
    if bank.v_max_pu - bank.v_min_pu > _NO_DEAD_BAND_PU:
        least, setpoint_pu = present, bank.v_min_pu
    if least == most:
        return None
    limits = least, most
    svc = regulating_device(record, UnitKind.SVC, bus, bank.controlled_bus, setpoint_pu, limits, q_share)
    svc.power_mva = 1j * present * abs(bus.voltage_pu) ** 2
    return svc
