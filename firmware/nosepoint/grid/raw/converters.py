"""HVDC terminals, flow controllers and induction machines, as fixed injections. A VSC may regulate too.

A RAW file holds their orders, not their flows. A line-commutated converter of N bridges gives

    V_dc = N (3√2/π · E cos α − 3/π · X I − 2 R I)        cos(α + μ) = cos α − √2 X I / E
    Q / P = (2μ + sin 2α − sin 2(α + μ)) / (cos 2α − cos 2(α + μ))

with E the valve-side voltage. An inverter is the same with γ for α and −R for R. In a solved case the stored
voltages tell the true injection, whichever limit or control mode produced it, and that is used instead.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.network import BusKind, Network, UnitKind
from nosepoint.grid.operating_point import STORED_PRECISION_PU, drawn_load_pu, stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.grid.raw.buses import BusTable
from nosepoint.grid.raw.facts import ordered_flow
from nosepoint.grid.raw.generators import regulating_device
from nosepoint.grid.raw.records import Record
from nosepoint.grid.raw.sections import RawFile
from nosepoint.grid.rows import BusRow, UnitRow
from nosepoint.grid.ties import nodes_of
from nosepoint.wording import listed

_Injections = Iterator[tuple[BusRow, complex]]  # in MVA

_BLOCKED, _POWER_ORDER = 0, 1  # values of MDC
_HOLDS_DC_VOLTAGE = 1  # a value of a VSC's TYPE
_FIXED_POWER_FACTOR = 2  # a value of a VSC's MODE
_BRIDGE_GAIN = 3 * math.sqrt(2) / math.pi
_TYPICAL_Q_OVER_P = 0.5  # of a line-commutated converter or an induction motor
_ROUNDING_PU = 2e-5  # voltages are written to five decimals


def ordered_injections(raw: RawFile, buses: BusTable) -> dict[int, complex]:
    """By bus position, in per unit."""
    readers = {
        "two-terminal DC": _two_terminal,
        "VSC": _voltage_source,
        "multi-terminal DC": _multi_terminal,
        "FACTS": ordered_flow,
        "induction machine": _induction_machine,
    }
    injections: dict[int, complex] = defaultdict(complex)
    for section, read in readers.items():
        terminals = [
            terminal for lines in raw.sections[section] for terminal in _terminals(read, lines, buses)
        ]
        for bus, power_mva in terminals:
            injections[bus.position] += power_mva / raw.base_mva
        if terminals:
            numbers = sorted({bus.number for bus, _ in terminals})
            raw.notes.append(f"Fixed injections stand for the {section} data: buses {listed(numbers)}.")
    return injections


def _terminals(
    read: Callable[[list[Record], BusTable], _Injections], lines: list[Record], buses: BusTable
) -> list[tuple[BusRow, complex]]:
    """A link with one end on an isolated bus carries nothing."""
    terminals = list(read(lines, buses))
    return [] if any(bus.kind == BusKind.ISOLATED for bus, _ in terminals) else terminals


def with_injections(network: Network, ordered: dict[int, complex]) -> Network:
    """Adds each injection: as the stored voltages show it if they are a solution with it, else as ordered."""
    if not ordered:
        return network
    at, orders = np.array(list(ordered)), np.array(list(ordered.values()))
    node, unexplained, rounding = _stored_balance(network)
    judged = np.setdiff1d(node[network.buses.kind == BusKind.LOAD], node[at])
    is_solved = (np.abs(unexplained) > 0.005 + rounding)[judged].sum() <= 0.1 * len(judged)
    shown = unexplained[node[at]]
    near_order = np.abs((shown - orders).real) < 0.01 + 0.25 * np.abs(orders.real) + rounding[node[at]]
    stored = is_solved & near_order & (np.bincount(node[at])[node[at]] == 1)
    injection = network.buses.fixed_injection_pu.copy()
    shown = shown.real + 1j * _fixed_reactive_pu(network, at, shown.imag, orders.imag)
    injection[at] += np.where(stored, shown, orders)
    notes = network.notes
    if not stored.all():
        estimated = listed(network.buses.number[at[~stored]])
        note = f"Not shown by the stored voltages, and so estimated: the injections at buses {estimated}."
        notes = (*notes, note)
    return replace(network, buses=replace(network.buses, fixed_injection_pu=injection), notes=notes)


def _fixed_reactive_pu(network: Network, at: IntArray, shown: FloatArray, ordered: FloatArray) -> FloatArray:
    """What is left of the injections shown, once a regulating converter beside them has taken its part."""
    units, plants, magnitude = network.generators, plants_of(network), np.abs(network.buses.voltage_pu)
    regulates = np.isin(at, units.bus[np.isin(units.kind, (UnitKind.CONVERTER, UnitKind.STATCOM))])
    sag_pu = (plants.setpoint_pu - magnitude[plants.regulated_bus])[at]
    limit_pu = (
        np.where(sag_pu > 0, plants.q_max_pu[at], plants.q_min_pu[at]) * plants.limit_factor(magnitude)[at]
    )
    is_limited = (np.abs(sag_pu) > STORED_PRECISION_PU) & (ordered != 0) & np.isfinite(limit_pu)
    rest = np.where(is_limited, shown + plants.power_pu.imag[at] - limit_pu, ordered)
    return np.where(regulates, rest, shown)


def _stored_balance(network: Network) -> tuple[IntArray, ComplexArray, FloatArray]:
    """Each bus's node; and by node, the injection that the voltages call for and its rounding error.

    Stored voltages do not show the flow in a tie, so the buses that ties join are one node.
    """
    point, node, count = stored_point(network), nodes_of(network), len(network.buses)
    merge = sparse.csr_array((np.ones(count), (node, np.arange(count))))
    admittance = bus_admittance(network)
    leaving = point.voltage_pu * np.conj(admittance @ point.voltage_pu) + drawn_load_pu(point)
    unexplained = merge @ (leaving - point.generation_pu - network.buses.fixed_injection_pu)
    return node, unexplained, _ROUNDING_PU * abs(merge @ admittance @ merge.T).sum(axis=1)


def _dc_current_ka(record: Record, power_mw: float, voltage_kv: float, ohms: float) -> float:
    """Solves P = (V + R I) I."""
    discriminant = voltage_kv**2 + 4 * ohms * power_mw
    if voltage_kv <= 0 or discriminant < 0:
        raise record.error(
            "the DC line cannot carry its order at its scheduled voltage. Correct them, or set MDC to 0."
        )
    return 2 * power_mw / (voltage_kv + math.sqrt(discriminant))


def _two_terminal(lines: list[Record], buses: BusTable) -> _Injections:
    line, rectifier, inverter = lines
    mode, order = line.code(1, "MDC", range(3), _BLOCKED), line.real(3, "SETVL")
    if mode == _BLOCKED or not order:
        return
    ohms, scheduled_kv, compounding = line.real(2, "RDC"), line.real(4, "VSCHD"), line.real(6, "RCOMP")
    if mode == _POWER_ORDER:  # at the rectifier if positive, else at the inverter
        current_ka = _dc_current_ka(line, abs(order), scheduled_kv, ohms * (order > 0) - compounding)
    else:
        current_ka = abs(order) / 1000
    inverter_kv = scheduled_kv - compounding * current_ka
    for end, dc_kv, sign in ((rectifier, inverter_kv + ohms * current_ka, 1), (inverter, inverter_kv, -1)):
        bus = buses.at(end, 0, "the converter's bus")
        yield bus, -_converter_demand_mva(end, abs(bus.voltage_pu), dc_kv, current_ka, sign)


def _converter_demand_mva(end: Record, ac_pu: float, dc_kv: float, current_ka: float, sign: int) -> complex:
    bridges, ohms, reactance = end.positive(1, "NB", 1), sign * end.real(4, "RC"), end.real(5, "XC")
    bridge_kv = dc_kv / bridges + 2 * ohms * current_ka
    power_mw = bridges * bridge_kv * current_ka
    ideal_kv = bridge_kv + 3 / math.pi * reactance * current_ka
    valve_kv = ac_pu * end.real(6, "EBAS") * end.positive(7, "TR", 1) / end.positive(8, "TAP", 1)
    # Where the stored tap would put the angle outside its range, the tap changer is taken to have moved.
    angle = math.acos(min(max(ideal_kv / (_BRIDGE_GAIN * valve_kv), 0), 1)) if valve_kv > 0 else 0
    angle = max(min(angle, math.radians(end.positive(2, "ANMX", 60))), math.radians(end.real(3, "ANMN")))
    drop = 6 / math.pi * reactance * current_ka / ideal_kv if ideal_kv > 0 else 0
    later = math.acos(min(max(math.cos(angle) * (1 - drop), -1), 1))
    spread = math.cos(2 * angle) - math.cos(2 * later)
    overlap = 2 * (later - angle) + math.sin(2 * angle) - math.sin(2 * later)
    return complex(sign * power_mw, power_mw * (overlap / spread if spread > 1e-9 else math.tan(angle)))


def _voltage_source(lines: list[Record], buses: BusTable) -> _Injections:
    line, *ends = lines
    kinds = [end.code(1, "TYPE", range(3)) for end in ends]
    if not line.is_on(1, "MDC") or _BLOCKED in kinds:
        return
    powers_mw = [end.real(3, "DCSET") for end in ends]
    if _HOLDS_DC_VOLTAGE in kinds:
        holder = kinds.index(_HOLDS_DC_VOLTAGE)
        if kinds[0] == kinds[1]:
            raise line.error("both converters hold the DC voltage. Give one TYPE 2, and its power in DCSET.")
        powers_mw[holder] = -_supplied_mw(line, ends[holder], ends[1 - holder])
    for end, power_mw in zip(ends, powers_mw, strict=True):
        power_factor = end.real(4, "ACSET", 1) if end.whole(2, "MODE", 1) == _FIXED_POWER_FACTOR else 1
        q_over_p = math.sqrt(max(1 - power_factor**2, 0)) / (power_factor or 1)
        yield buses.at(end, 0, "IBUS"), complex(power_mw, power_mw * q_over_p)


def _supplied_mw(line: Record, holder: Record, follower: Record) -> float:
    """What the converter that holds the DC voltage draws: the other's order, and all the losses."""
    dc_kv, delivered_mw, ohms = holder.real(3, "DCSET"), follower.real(3, "DCSET"), line.real(2, "RDC")
    current_ka = _dc_current_ka(line, delivered_mw, dc_kv, -ohms)
    losses_kw = sum(
        max(end.real(5, "ALOSS") + end.real(6, "BLOSS") * 1000 * abs(current_ka), end.real(7, "MINLOSS"))
        for end in (holder, follower)
    )
    return dc_kv * current_ka + losses_kw / 1000


def _multi_terminal(lines: list[Record], buses: BusTable) -> _Injections:
    """Without losses. The converters that hold a pole's voltage take what the others leave."""
    line = lines[0]
    mode, holders = line.code(4, "MDC", range(3), _BLOCKED), (line.whole(5, "VCONV"), line.whole(7, "VCONVN"))
    if mode == _BLOCKED:
        return
    ends = [
        (buses.at(end, 0, "IB"), end.real(12, "SETVL"))
        for end in lines[1 : 1 + max(line.whole(1, "NCONV"), 0)]
    ]
    holding = [(bus, dc_kv) for bus, dc_kv in ends if bus.number in holders]
    if not holding:
        raise line.error("VCONV must be the bus of one of this line's converters.")
    to_mw = 1 if mode == _POWER_ORDER else abs(holding[0][1]) / 1000
    drawn = [(bus, order * to_mw) for bus, order in ends if bus.number not in holders]
    balance_mw = -sum(power_mw for _, power_mw in drawn) / len(holding)
    for bus, power_mw in (*drawn, *((bus, balance_mw) for bus, _ in holding)):
        yield bus, -complex(power_mw, _TYPICAL_Q_OVER_P * abs(power_mw))


def regulating_converters(raw: RawFile, buses: BusTable) -> Iterator[UnitRow]:
    """The limit is the least that MAXQ, SMAX and IMAX leave at the ordered power."""
    for lines in raw.sections["VSC"]:
        for end, (bus, power_mva) in zip(lines[1:], _terminals(_voltage_source, lines, buses), strict=False):
            if end.whole(2, "MODE", 1) == _FIXED_POWER_FACTOR:
                continue
            rated_mva = end.limit(8, "SMAX", 0) or math.inf
            by_current_mva = math.sqrt(3) * bus.base_kv * end.real(9, "IMAX") / 1000 or math.inf
            room = math.sqrt(max(min(rated_mva, by_current_mva) ** 2 - power_mva.real**2, 0))
            most, least = end.limit(11, "MAXQ", 9999.0), end.limit(12, "MINQ", -9999.0)
            kind = UnitKind.STATCOM if by_current_mva <= rated_mva and room < most else UnitKind.CONVERTER
            target, limits = buses.get(end.whole(13, "REMOT")), (max(least, -room), min(most, room))
            share = end.positive(14 + (raw.version >= 35), "RMPCT", 100.0) / 100
            unit = regulating_device(end, kind, bus, target, end.real(4, "ACSET", 1), limits, share)
            yield replace(unit, label="VSC")


def _induction_machine(lines: list[Record], buses: BusTable) -> _Injections:
    record = lines[0]
    if record.is_on(2, "STAT"):
        power_mw = record.real(13, "PSET")
        yield buses.at(record, 0, "I"), -complex(power_mw, _TYPICAL_Q_OVER_P * abs(power_mw))
