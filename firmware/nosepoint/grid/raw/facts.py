"""FACTS devices: a shunt converter that regulates a voltage, and perhaps a series element."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

from nosepoint.grid.network import UnitKind
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.generators import regulating_device
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BranchRow, BusRow, UnitRow
from nosepoint.grid.ties import TIE_THRESHOLD_PU

_BYPASSED, _CONSTANT_IMPEDANCE, _CONSTANT_VOLTAGE = 2, 3, 4  # values of MODE
_HOLDS_FLOW = (1, 5, 7)
_BYPASS_PU = 2j * TIE_THRESHOLD_PU  # no tie, so that the shunt converter's bus stays its own


def _mode(record: Record) -> int:
    return record.code(3, "MODE", range(9))


def ordered_flow(lines: list[Record], buses: BusTable) -> Iterator[tuple[BusRow, complex]]:
    """As injections, in MVA."""
    record = lines[0]
    if _mode(record) in _HOLDS_FLOW and record.whole(2, "J"):
        flow_mva = complex(record.real(4, "PDES"), record.real(5, "QDES"))
        yield buses.at(record, 1, "I"), -flow_mva
        yield buses.at(record, 2, "J"), flow_mva


def shunt_converters(raw: RawFile, buses: BusTable) -> Iterator[UnitRow]:
    """SHMX is a current, as MVA at 1 pu."""
    for record in raw.records("FACTS"):
        if _mode(record) and (most := record.limit(7, "SHMX", 9999.0)) > 0:
            bus, target = buses.at(record, 1, "I"), buses.get(record.whole(19, "REMOT"))
            setpoint_pu, share = record.real(6, "VSET", 1.0), record.positive(14, "RMPCT", 100.0) / 100
            yield regulating_device(record, UnitKind.STATCOM, bus, target, setpoint_pu, (-most, most), share)


def series_elements(raw: RawFile, buses: BusTable) -> Iterator[BranchRow]:
    """Those that hold no flow. A constant series voltage is an ideal transformer."""
    for record in raw.records("FACTS"):
        mode = _mode(record)
        if not mode or mode in _HOLDS_FLOW or not record.whole(2, "J"):
            continue
        start, end = buses.at(record, 1, "I"), buses.at(record, 2, "J")
        first, second = record.real(16, "SET1"), record.real(17, "SET2")
        row = BranchRow(record.text(0), start, end, _BYPASS_PU, place=record.place)
        if mode == _BYPASSED:
            yield row
        elif mode == _CONSTANT_IMPEDANCE:
            yield replace(row, impedance_pu=complex(first, second))
        elif mode == _CONSTANT_VOLTAGE and not record.whole(18, "VSREF") and abs(first) < 1:
            yield replace(row, is_transformer=True, tap=1 / (1 + cmath.rect(first, math.radians(second))))
        else:
            raw.notes.append(f"Line {record.line}: this series voltage stays as the stored voltages show it.")
            yield replace(row, is_transformer=True, tap=start.voltage_pu / end.voltage_pu)
