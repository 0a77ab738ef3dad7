"""Transformers. PSS/E puts the impedance between two ideal transformers:

    bus I ── t₁∠θ : 1 ── Z ── 1 : t₂ ── bus J        t in per unit of the bus's base voltage

which is a tap of (t₁/t₂)∠θ at bus I and an impedance of Z t₂². Three windings meet at a star point, with
Z₁ = (Z₁₂ + Z₃₁ − Z₂₃)/2 and likewise. The magnetising admittance is at bus I.
"""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.grid.raw.branches import ratings_mva
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BranchRow, BusRow
from nosepoint.grid.ties import TIE_REACTANCE_PU

_RATIO_IN_KV, _RATIO_OF_NOMINAL = 2, 3  # values of CW
_ON_SYSTEM_BASE, _LOSS_IN_WATTS = 1, 3  # values of CZ
_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by STAT
_SHIFTS_PHASE = (3, 5)  # values of COD

_Corrections = dict[int, tuple[FloatArray, ComplexArray]]


class Winding(NamedTuple):
    bus: BusRow
    ratio: float
    tap: complex
    correction: complex  # multiplies the impedance
    first: Record  # of the transformer
    line: Record
    ratio_unit: float  # of WINDV, RMA and RMI, in per unit of the bus's base voltage


def read_transformers(raw: RawFile, buses: BusTable) -> Iterator[tuple[BranchRow, Winding]]:
    """Each branch, with the winding at its from end."""
    tables = raw.sections["impedance correction"]
    corrections = dict(_correction_table(lines, raw.version) for lines in tables)
    for first, impedances, *lines in raw.sections["transformer"]:
        terminals = [buses.at(first, index, "IJK"[index]) for index in range(len(lines))]
        windings = [
            _winding(first, line, bus, raw, corrections) for line, bus in zip(lines, terminals, strict=True)
        ]
        pairs = ("1-2", "2-3", "3-1") if len(windings) == 3 else ("1-2",)
        between = [
            _impedance_pu(first, impedances, 3 * at, pair, raw.base_mva) for at, pair in enumerate(pairs)
        ]
        if len(windings) == 3:
            rows = _star(first, windings, between, buses)
            if raw.version >= 34 and first.text(21) == "1" and any(w.correction != 1 for w in windings):
                raw.notes.append(f"Line {first.line}: ZCOD 1 is ignored, and corrections apply by winding.")
        else:
            rows = [_pair(first, windings, *between)]
        rows[0].from_shunt_pu = _magnetising_pu(first, impedances, lines[0], windings[0].bus, raw.base_mva)
        for row, winding in zip(rows, windings, strict=False):
            row.is_transformer, row.place = True, first.place
            row.rating_mva, row.emergency_rating_mva = ratings_mva(winding.line, 3)
            yield row, winding


def _pair(first: Record, windings: list[Winding], impedance: complex) -> BranchRow:
    one, two = windings
    impedance *= one.correction * two.ratio**2
    is_on = first.is_on(11, "STAT")
    return BranchRow(first.text(3, "1"), one.bus, two.bus, impedance, is_on, tap=one.tap / two.ratio)


def _star(first: Record, windings: list[Winding], between: list[complex], buses: BusTable) -> list[BranchRow]:
    status = first.code(11, "STAT", range(5))
    legs = [sum(between) / 2 - between[(index + 1) % 3] for index in range(3)]
    live = [index for index in range(3) if status and index != _WINDING_OUT.get(status)]
    voltage_pu = _star_voltage_pu([(windings[index], legs[index]) for index in live])
    star = buses.add_star_point(first, windings[0].bus, voltage_pu, bool(live))
    label = first.text(3, "1")
    return [
        BranchRow(label, each.bus, star, leg * each.correction, index in live, tap=each.tap)
        for index, (each, leg) in enumerate(zip(windings, legs, strict=True))
    ]


def _star_voltage_pu(legs: list[tuple[Winding, complex]]) -> complex:
    """From the currents' balance. VMSTAR is often left at 1∠0, a poor start among large angles."""
    inner = [winding.bus.voltage_pu / winding.tap for winding, _ in legs]
    admittances = [1 / (leg * winding.correction or 1j * TIE_REACTANCE_PU) for winding, leg in legs]
    weighted = sum(y * voltage for y, voltage in zip(admittances, inner, strict=True))
    if 0.5 * abs(sum(admittances)) < abs(weighted) < 1.5 * abs(sum(admittances)):
        return complex(weighted / sum(admittances))
    return inner[0] if inner else 1


def _nominal_over_base(line: Record, bus: BusRow) -> float:
    nominal_kv = line.positive(1, "NOMV", 0.0)
    return nominal_kv / _base_kv(line, bus) if nominal_kv else 1.0


def _base_kv(line: Record, bus: BusRow) -> float:
    if bus.base_kv <= 0:
        raise line.error(
            f"this winding is given in kV, but bus {bus.number} has no base voltage. Give it BASKV."
        )
    return bus.base_kv


def _winding(first: Record, line: Record, bus: BusRow, raw: RawFile, corrections: _Corrections) -> Winding:
    units = first.code(4, "CW", range(1, 4))
    if units == _RATIO_IN_KV:
        unit, ratio = 1 / _base_kv(line, bus), line.positive(0, "WINDV", bus.base_kv) / _base_kv(line, bus)
    else:
        unit = _nominal_over_base(line, bus) if units == _RATIO_OF_NOMINAL else 1.0
        ratio = line.positive(0, "WINDV", 1.0) * unit
    degrees = line.real(2, "ANG")
    control_at, table_at = {34: (15, 22), 35: (15, 23), 36: (15, 23)}.get(raw.version, (6, 13))
    correction, table = 1 + 0j, line.whole(table_at, "TAB")
    if table in corrections:
        points, factors = corrections[table]
        by_angle = abs(line.whole(control_at, "COD")) in _SHIFTS_PHASE or points[0] < 0.5 or points[-1] > 1.5
        correction = complex(np.interp(degrees if by_angle else ratio, points, factors))
    elif table:
        raw.notes.append(f"Line {line.line}: impedance correction table {table} is missing, and is ignored.")
    return Winding(bus, ratio, cmath.rect(ratio, math.radians(degrees)), correction, first, line, unit)


def _impedance_pu(first: Record, line: Record, at: int, pair: str, base_mva: float) -> complex:
    units = first.code(5, "CZ", range(1, 4))
    resistance, reactance = line.real(at, f"R{pair}"), line.real(at + 1, f"X{pair}", None)
    if units == _ON_SYSTEM_BASE:
        return complex(resistance, reactance)
    own_mva = line.positive(at + 2, f"SBASE{pair}", base_mva)
    if units == _LOSS_IN_WATTS:
        resistance /= 1e6 * own_mva
        if abs(resistance) > abs(reactance):
            raise line.error(f"with CZ 3, R{pair} is a loss in watts, and it exceeds the impedance X{pair}.")
        reactance = math.copysign(math.sqrt(reactance**2 - resistance**2), reactance)
    return complex(resistance, reactance) * base_mva / own_mva


def _magnetising_pu(
    first: Record, impedances: Record, winding: Record, bus: BusRow, base_mva: float
) -> complex:
    one, two = first.real(7, "MAG1"), first.real(8, "MAG2")
    if first.code(6, "CM", range(1, 3)) == 1 or one == two == 0:
        return complex(one, two)
    conductance = one / 1e6 / base_mva  # from the no-load loss in watts
    size = two * impedances.positive(2, "SBASE1-2", base_mva) / base_mva  # from the exciting current
    susceptance = -math.sqrt(max(size**2 - conductance**2, 0))
    return complex(conductance, susceptance) / _nominal_over_base(winding, bus) ** 2


def _correction_table(lines: list[Record], version: int) -> tuple[int, tuple[FloatArray, ComplexArray]]:
    values = [line.real(index, "a table entry") for line in lines for index in range(len(line.fields))][1:]
    step = 3 if version >= 34 else 2  # later versions give a complex factor
    entries = [(values[at], complex(*values[at + 1 : at + step])) for at in range(0, len(values), step)]
    points = np.array([point for point, factor in entries if factor])
    if not len(points) or (np.diff(points) < 0).any():
        raise lines[0].error(
            "an impedance correction table needs ratios or angles in rising order, with factors."
        )
    return lines[0].whole(0, "I", None), (points, np.array([factor for _, factor in entries if factor]))
