"""The tables about a grid: its buses, its reactive reserves and its outages."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import TYPE_CHECKING, Literal

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, OperatingPoint, drawn_load_pu
from nosepoint.grid.outage import Outage, describe_outage, outage_name
from nosepoint.grid.plants import plants_of
from nosepoint.methods.indices import INDEX_NAMES, LoadIndices
from nosepoint.reports.table import Column, Row, Table, rows_of
from nosepoint.stability.headroom import generation_remark
from nosepoint.stability.long_term import low_voltage_remark
from nosepoint.stability.results import Contingency, Margin, Thevenin

if TYPE_CHECKING:  # a command on a case should not wait for the whole pipeline to load
    from nosepoint.instant import Instant

_INDEX_MEANINGS = {
    "isi": "how far the load's impedance exceeds the grid's: 1 with no load, 0 at the nose",
    "vslbi": "the load's voltage over the drop across the grid: falls to 1 at the nose",
    "vsi": "the least spare share of active, reactive and apparent power: 0 at the nose",
    "tpsi": "how far the voltage, taken along the source's, is above half of it: 0 at the nose",
    "vip": "the apparent power that could still be drawn, in pu: 0 at the nose",
    "ptsi": "the apparent power drawn, as a share of the most that could be: 1 at the nose",
}
INDEX_COLUMNS = tuple(Column(name, name.upper(), 3, False, _INDEX_MEANINGS[name]) for name in INDEX_NAMES)
WEAKNESS_COLUMN = Column(
    "weakness",
    "Weakness",
    2,
    meaning="the voltage's fall from here to the nose, or beyond collapse a Mvar's worth: 1 at the most",
)
BUS_COLUMNS = (
    Column("bus", "Bus", 0),
    Column("name", "Name"),
    WEAKNESS_COLUMN,
    Column("voltage_pu", "V, pu", 3),
    Column("nose_voltage_pu", "V at nose", 3),
    Column("load_mw", "Load, MW", 1),
    Column("z_th_pu", "|Zth|, pu", 4, False, "the grid's impedance as this load sees it (Thevenin)"),
    Column("e_th_pu", "|Eth|, pu", 3, False, "the source voltage behind that impedance"),
    Column("impedance_margin", "Z margin", 3, False, f"ISI: {_INDEX_MEANINGS['isi']}"),
    *INDEX_COLUMNS[1:],  # ISI is the impedance margin
    Column("note", "Note"),
)
RESERVE_COLUMNS = (
    Column("bus", "Bus", 0),
    Column("name", "Name"),
    WEAKNESS_COLUMN,
    Column("p_mw", "P, MW", 1),
    Column("q_mvar", "Q, Mvar", 1),
    Column("q_min_mvar", "Qmin", 1, can_be_unknown=False),
    Column("q_max_mvar", "Qmax", 1, can_be_unknown=False),
    Column("reserve_mvar", "Reserve, Mvar", 1, can_be_unknown=False),
    Column(
        "reserve_percent", "Reserve, %", 0, False, "the Mvar left to Qmax, as a share of the range from Qmin"
    ),
    Column("note", "Note"),
)
OUTAGE_COLUMNS = (
    Column("outage", "Outage"),
    Column("equipment", "Equipment"),
    Column("margin_percent", "Margin, %", 1),
    Column("margin_mw", "Margin, MW", 0),
    Column("lambda_max", "λ max", 4, meaning="the load at collapse, where the load that remains is 1"),
    Column("critical_bus", "Critical bus", 0),
    Column("load_lost_mw", "Load lost, MW", 1),
    Column("note", "Note"),
    Column("name", "Name"),
)
LONG_TERM_COLUMNS = (
    Column(
        "long_term_margin_percent",
        "Long-term, %",
        1,
        meaning="the margin once tap changers, field limiters and governors have acted",
    ),
    Column("long_term_margin_mw", "Long-term, MW", 0),
)
Order = Literal["margin", "long-term", "lower"]


def weakness_of(point: OperatingPoint, margin: Margin) -> FloatArray:
    """How far each bus's voltage moves on the way to the nose, from 0 to 1 at the bus that moves most.

    Beyond collapse there is no way to the nose, and it is the margin that a Mvar at the bus would gain.
    """
    movement = np.abs(np.abs(point.voltage_pu) - margin.nose_magnitude_pu)
    if margin.lambda_max < 1:
        movement = np.abs(margin.sensitivity.load.imag)
    return np.asarray(movement / max(movement.max(), 1e-9))


def bus_table(
    point: OperatingPoint, margin: Margin, thevenin: Thevenin | None, indices: LoadIndices | None
) -> Table:
    """Live buses: the critical ones, then the rest by weakness. Only load buses have an equivalent."""
    network, buses = point.network, point.network.buses
    of_loads = {column.key: np.full(len(buses), np.nan) for column in BUS_COLUMNS[6:-1]}
    if thevenin:
        found = {
            "z_th_pu": np.abs(thevenin.z_th_pu),
            "e_th_pu": np.abs(thevenin.e_th_pu),
            "impedance_margin": thevenin.impedance_margin,
        }
        if indices:
            found |= {column.key: getattr(indices, column.key) for column in INDEX_COLUMNS[1:]}
        for key, values in found.items():
            of_loads[key][thevenin.bus] = values
    voltage, weakness = np.abs(point.voltage_pu), weakness_of(point, margin)
    is_low = (voltage < buses.v_min_pu) & (point.load_pu != 0)
    is_critical = np.isin(buses.number, margin.critical_buses)
    rows = rows_of(
        bus=buses.number.tolist(),
        name=buses.name,
        weakness=weakness.tolist(),
        voltage_pu=voltage.tolist(),
        nose_voltage_pu=margin.nose_magnitude_pu.tolist(),
        load_mw=(drawn_load_pu(point).real * network.base_mva).tolist(),
        **{key: values.tolist() for key, values in of_loads.items()},
        note=np.select([is_low, is_critical], ["below Vmin", "critical"], "").tolist(),
        severity=["warning" if low else None for low in is_low],
    )
    critical = [network.bus_position(bus) for bus in margin.critical_buses]
    order = dict.fromkeys([*critical, *np.argsort(-weakness, kind="stable").tolist()])
    live = islands_of(network).live
    return Table(BUS_COLUMNS, [rows[bus] for bus in order if live[bus]])


def live_bus_table(instant: "Instant", point: OperatingPoint, margin: Margin) -> Table:
    thevenin, buses = instant.assessment.thevenin if instant.assessment else None, instant.indicators.buses
    return bus_table(point, margin, thevenin, buses.indices if buses else None)


def reserve_table(point: OperatingPoint, margin: Margin) -> Table:
    """The plants that regulate a voltage, those in the weak area first. A limit of None is no limit."""
    network, plants = point.network, plants_of(point.network)
    at = np.flatnonzero(plants.regulates & islands_of(network).live)
    low, high = plants.q_min_pu[at] * network.base_mva, plants.q_max_pu[at] * network.base_mva
    output = point.generation_pu[at] * network.base_mva
    is_slack = islands_of(network).slack[at]
    spare = np.maximum(high - output.imag, 0)
    reserve = np.select([is_slack, point.limit[at] == AT_Q_MAX], [np.nan, 0], spare)
    with np.errstate(divide="ignore", invalid="ignore"):
        percent = np.where(np.isfinite(high - low), np.minimum(100 * reserve / (high - low), 100), np.nan)
    weakness = weakness_of(point, margin)[at]
    notes = {
        "fixed output": high <= low,
        "slack, taken as unlimited": is_slack,
        "at Qmax": reserve == 0,
        "at Qmin": point.limit[at] == AT_Q_MIN,
        "runs out by the nose": margin.nose_limit[at] == AT_Q_MAX,
    }
    note = np.select(list(notes.values()), list(notes), "")
    rows = rows_of(
        bus=network.buses.number[at].tolist(),
        name=[network.buses.name[bus] for bus in at],
        weakness=weakness.tolist(),
        p_mw=output.real.tolist(),
        q_mvar=output.imag.tolist(),
        q_min_mvar=low.tolist(),
        q_max_mvar=high.tolist(),
        reserve_mvar=reserve.tolist(),
        reserve_percent=percent.tolist(),
        note=note.tolist(),
        severity=["warning" if text == "at Qmax" else None for text in note],
    )
    return Table(RESERVE_COLUMNS, [rows[place] for place in np.lexsort((percent, -weakness.round(3)))])


def outage_table(
    ranking: Iterable[Contingency], network: Network, alarm_percent: float | None, order: Order = "lower"
) -> Table:
    """`order` is that of the ranking. Each row is judged by the same margin."""
    results = list(ranking)
    later = LONG_TERM_COLUMNS if any(result.long_term for result in results) else ()
    place = 2 if order == "long-term" else 4
    columns = (*OUTAGE_COLUMNS[:place], *later, *OUTAGE_COLUMNS[place:])
    return Table(columns, [_outage_row(result, network, alarm_percent, order) for result in results])


def equipment_of(outage: Outage, network: Network) -> str:
    """With each branch's kind, without which a spreadsheet would read `1-2` as a date."""
    is_transformer = network.branches.is_transformer
    kinds = ["transformer " if is_transformer[row - 1] else "line " for row in outage.branches]
    parts = describe_outage(outage, network).split(" + ")
    return " + ".join(kind + part for kind, part in zip_longest(kinds, parts, fillvalue=""))


def _outage_row(result: Contingency, network: Network, alarm_percent: float | None, order: Order) -> Row:
    later = result.long_term or result
    judged = {"margin": result, "long-term": later, "lower": result.lower}[order]
    percent, when = judged.margin_percent, "" if judged is result else " in the long term"
    severity, note = None, None
    if percent is None:
        severity, note = "warning" if judged.holds_present_load else "critical", f"{judged.reason}{when}"
    elif percent < 0:
        severity, note = "critical", f"collapses{when}"
    elif alarm_percent is not None and percent < alarm_percent:
        severity, note = "warning", f"below N-1 alarm{when}"
    if later.reason and not judged.reason:
        note = "; ".join(filter(None, [note, "unknown in the long term"]))
    sunk = low_voltage_remark(later.lowest_voltage_pu)
    short = generation_remark(later.governor_headroom_mw, later.margin_mw)
    return {
        "outage": str(result.outage),
        "equipment": equipment_of(result.outage, network),
        "name": outage_name(result.outage, network),
        "margin_percent": result.margin_percent,
        "margin_mw": result.margin_mw,
        **result.long_term_figures(),
        "judged_percent": percent,
        "lambda_max": result.lambda_max,
        "critical_bus": judged.critical_bus,
        "load_lost_mw": result.load_lost_mw,
        "note": "; ".join(filter(None, [note, "islanding" if result.islanding else None, sunk, short])),
        "severity": severity or (sunk and "warning"),
    }
