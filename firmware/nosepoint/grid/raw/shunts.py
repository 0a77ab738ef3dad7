"""Fixed and switched shunts. A switched one under continuous control is an SVC."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from nosepoint.grid.controls import SwitchedShunts
from nosepoint.grid.network import BusKind, UnitKind
from nosepoint.grid.raw.buses import BusTable, RawBus
from nosepoint.grid.raw.generators import RawUnit, regulating_device
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.wording import listed

_DISCRETE, _CONTINUOUS = 1, 2  # values of MODSW
_MOST_STEPS = 100  # in a block
_NO_DEAD_BAND_PU = 0.002


class RawShunt(NamedTuple):
    """Susceptances are in Mvar at 1 pu."""

    record: Record
    bus: RawBus
    controlled: RawBus
    mode: int
    v_min_pu: float
    v_max_pu: float
    q_share: float
    present: float
    steps: list[float]


def add_fixed_shunts(raw: RawFile, buses: BusTable) -> None:
    for record in raw.records("fixed shunt"):
        if any(record.fields[5 + (raw.version >= 36) :]):
            raise record.error("a fixed shunt has five fields. If this is a generator, the version is 30.")
        if record.is_on(2, "STATUS"):
            buses.at(record, 0, "I").shunt += complex(record.real(3, "GL"), record.real(4, "BL"))


def read_switched_shunts(raw: RawFile, buses: BusTable) -> tuple[SwitchedShunts | None, list[RawUnit]]:
    """The banks and the SVCs. The susceptance of all but the SVCs is added to their buses."""
    banks, svcs, unsupported = [], [], []
    for shunt in _in_service(raw, buses):
        if svc := _svc(shunt):
            svcs.append(svc)
            continue
        shunt.bus.shunt += 1j * shunt.present
        if shunt.mode == _DISCRETE and len(shunt.steps) > 1:
            banks.append(shunt)
        elif shunt.mode > _CONTINUOUS:
            unsupported.append(shunt.bus.number)
    if unsupported:
        what = "switched shunts that follow another device's output (MODSW 3 to 6)"
        raw.notes.append(f"Unsupported, and so fixed: {what}, at buses {listed(unsupported)}.")
    return _table(banks, raw.base_mva) if banks else None, svcs


def _in_service(raw: RawFile, buses: BusTable) -> Iterator[RawShunt]:
    for record in raw.records("switched shunt"):
        # Versions 31 and 32 differ only here, and VSWHI's decimal point tells them apart.
        is_old = raw.version <= 31 or (raw.version == 32 and "." in record.text(2))
        if is_old and re.fullmatch(r"-?\d*\.\d+", record.text(6)):  # BINIT, one place early
            raise record.error("this switched shunt is of a version before 30. Save the case as version 33.")
        band_at, present_at = (2, 7) if is_old else (5, 11) if raw.version >= 35 else (4, 9)
        bus = buses.at(record, 0, "I")
        if bus.kind != BusKind.ISOLATED and (is_old or record.is_on(band_at - 1, "STAT")):
            yield RawShunt(
                record=record,
                bus=bus,
                controlled=buses.get(record.whole(band_at + 2, "SWREM")) or bus,
                mode=record.whole(1 + (raw.version >= 35), "MODSW", _DISCRETE),
                v_max_pu=record.real(band_at, "VSWHI", 1.0),
                v_min_pu=record.real(band_at + 1, "VSWLO", 1.0),
                q_share=record.positive(present_at - 2, "RMPCT", 100.0) / 100,
                present=record.real(present_at, "BINIT"),
                steps=_steps(record, present_at + 1 + (raw.version >= 36), raw.version >= 35),
            )


def _steps(record: Record, first: int, has_status: bool) -> list[float]:
    """Reactors and capacitors each come in in the order given."""
    sizes: list[float] = []
    for at in range(first + has_status, len(record.fields), 2 + has_status)[:8]:
        if not has_status or record.whole(at - 1, "S", 1):
            sizes += [record.real(at + 1, "B")] * min(record.whole(at, "N"), _MOST_STEPS)
    reactors, capacitors = ([size for size in sizes if sign * size > 0] for sign in (-1, 1))
    return sorted([0.0, *accumulate(reactors), *accumulate(capacitors)])


def _svc(shunt: RawShunt) -> RawUnit | None:
    """One with a dead band stays as stored until the voltage falls to its lower edge, and then holds that."""
    least, most = min(shunt.steps[0], shunt.present), max(shunt.steps[-1], shunt.present)
    setpoint_pu = (shunt.v_min_pu + shunt.v_max_pu) / 2
    if shunt.v_max_pu - shunt.v_min_pu > _NO_DEAD_BAND_PU:
        least, setpoint_pu = shunt.present, shunt.v_min_pu
    if shunt.mode != _CONTINUOUS or least == most:
        return None
    svc = regulating_device(
        shunt.record, UnitKind.SVC, shunt.bus, shunt.controlled, setpoint_pu, (least, most), shunt.q_share
    )
    return svc._replace(power_mva=1j * shunt.present * abs(shunt.bus.voltage_pu) ** 2)


def _table(banks: list[RawShunt], base_mva: float) -> SwitchedShunts:
    width = max(len(bank.steps) for bank in banks)
    return SwitchedShunts(
        bus=np.array([bank.bus.position for bank in banks], np.int64),
        controlled_bus=np.array([bank.controlled.position for bank in banks], np.int64),
        v_min_pu=np.array([bank.v_min_pu for bank in banks]),
        v_max_pu=np.array([bank.v_max_pu for bank in banks]),
        susceptance_pu=np.array([bank.present for bank in banks]) / base_mva,
        steps_pu=np.array([np.pad(bank.steps, (0, width - len(bank.steps)), "edge") for bank in banks])
        / base_mva,
    )
