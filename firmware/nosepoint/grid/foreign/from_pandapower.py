"""A pandapower network. Its own converter gives the branches and shunts, and its tables the rest.

Buses keep their index as their number. Equipment is labelled by table and index, as `line 3` or `sgen 0`.
"""

import cmath
import math
from copy import deepcopy
from typing import Any

import numpy as np
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen

from nosepoint.errors import InputError
from nosepoint.grid.network import BusKind, Network, UnitKind
from nosepoint.grid.rows import BASE_MVA, BranchRow, BusRow, Rows, UnitRow

_UNSUPPORTED = ("svc", "ssc", "tcsc", "vsc", "line_dc")
_SWITCH_OHM = 1e-12  # makes the converter keep both buses of a closed switch, and still counts as none


def from_pandapower(given: Any) -> Network:
    net, rows = deepcopy(given), Rows(given.name or "the pandapower network")
    for table in _UNSUPPORTED:
        if table in net and net[table].in_service.any():
            raise InputError(f"{rows.name}: the table '{table}' is not supported. Take it out of service.")
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError(f"{rows.name} has no slack. Add an ext_grid, or set slack=True on a gen.")
    if net.controller.in_service.any():
        rows.notes.append("pandapower's controllers are not run. Taps and set points stay as they are.")
    ppc = _converted(net, rows.name)
    _add_buses(rows, net, ppc)
    _add_branches(rows, net, ppc)
    _add_loads(rows, net)
    _add_units(rows, net, ppc)
    rows.settle_regulation()
    return rows.network(rows.name)


def _converted(net: Any, name: str) -> Any:
    """Loads and static generators are kept out, since the converter would net the two."""
    net.sn_mva = BASE_MVA
    net.switch["z_ohm"] = net.switch.z_ohm.where((net.switch.z_ohm > 0) | (net.switch.et != "b"), _SWITCH_OHM)
    for table in (net.line, net.trafo, net.trafo3w):
        table["max_loading_percent"] = _column(table, "max_loading_percent", 100)
    aside = {table: net[table] for table in ("load", "sgen", "dcline")}
    net.update({table: kept.iloc[:0] for table, kept in aside.items()})
    try:
        to_ppc(net, init="flat", mode="pf", check_connectivity=False)
        whole = _pd2ppc(net)[0]  # unlike what `to_ppc` returns, it has what is out of service too
    except (UserWarning, ValueError, LookupError, ArithmeticError, NotImplementedError) as error:
        raise InputError(f"pandapower cannot convert {name}: {error}") from None
    net.update(aside)
    return whole


def _column(table: Any, name: str, default: Any) -> Any:
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _buses_at(rows: Rows, net: Any, indices: Any) -> list[BusRow]:
    return [rows.buses[at] for at in net._pd2ppc_lookups["bus"][np.asarray(indices, int)]]


def _add_buses(rows: Rows, net: Any, ppc: Any) -> None:
    for bus in ppc["bus"]:
        row = rows.add_bus(BusRow("", bus[idx_bus.BASE_KV], kind=int(bus[idx_bus.BUS_TYPE])))
        row.voltage_pu = cmath.rect(bus[idx_bus.VM], math.radians(bus[idx_bus.VA]))
        row.fixed_injection_mva = -complex(bus[idx_bus.PD], bus[idx_bus.QD])
        row.shunt_mva = complex(bus[idx_bus.GS], bus[idx_bus.BS])
    limits = _column(net.bus, "min_vm_pu", 0.9), _column(net.bus, "max_vm_pu", 1.1)
    indexed = _buses_at(rows, net, net.bus.index)
    for row, bus, low, high in zip(indexed, net.bus.itertuples(), *limits, strict=True):
        row.number, row.name = bus.Index, bus.name if isinstance(bus.name, str) else ""
        row.v_min_pu, row.v_max_pu = low, high
        row.area = row.zone = int(float(bus.zone)) if str(bus.zone).removesuffix(".0").isdecimal() else 1


def _add_branches(rows: Rows, net: Any, ppc: Any) -> None:
    labels: dict[int, str] = {}
    for table, (first, end) in net._pd2ppc_lookups["branch"].items():
        index = net.switch.index[net._impedance_bb_switches] if table == "switch" else net[table].index
        labels |= {at: f"{table} {index[(at - first) % len(index)]}" for at in range(first, end)}
    for at, branch in enumerate(ppc["branch"].real):
        if abs(branch[[idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]]).max() > 1e-12:
            raise InputError(f"{rows.name}: {labels[at]} differs by direction, which is not supported.")
        tap = cmath.rect(branch[idx_brch.TAP] or 1, math.radians(branch[idx_brch.SHIFT]))
        extra = complex(branch[idx_brch.BR_G_ASYM], branch[idx_brch.BR_B_ASYM])
        row = BranchRow(
            label=labels[at],
            from_bus=rows.buses[int(branch[idx_brch.F_BUS])],
            to_bus=rows.buses[int(branch[idx_brch.T_BUS])],
            impedance_pu=complex(branch[idx_brch.BR_R], branch[idx_brch.BR_X]),
            in_service=bool(branch[idx_brch.BR_STATUS]),
            charging_pu=branch[idx_brch.BR_B],
            from_shunt_pu=branch[idx_brch.BR_G] / 2 / abs(tap) ** 2,
            to_shunt_pu=(branch[idx_brch.BR_G] + extra) / 2,
            tap=tap,
            is_transformer=labels[at].startswith("trafo"),
        )
        if labels[at].startswith(("line", "trafo")) and branch[idx_brch.RATE_A] > 0:
            row.rating_mva = row.emergency_rating_mva = branch[idx_brch.RATE_A]
        rows.branches.append(row)
    first, end = net._pd2ppc_lookups["branch"].get("trafo3w", (0, 0))
    for high_side in rows.branches[first : first + (end - first) // 3]:
        high_side.to_bus.name = f"star of {high_side.label}"


def _add_loads(rows: Rows, net: Any) -> None:
    load = net.load
    p_mw, q_mvar = (load[name].to_numpy() * load.scaling * load.in_service for name in ("p_mw", "q_mvar"))

    def part_mva(kind: str) -> Any:
        p_share, q_share = (_column(load, f"const_{kind}_{of}_percent", 0) / 100 for of in "pq")
        return p_mw * p_share + 1j * q_mvar * q_share

    parts = p_mw + 1j * q_mvar, part_mva("i"), part_mva("z")
    for bus, total, current, impedance in zip(_buses_at(rows, net, load.bus), *parts, strict=True):
        bus.power_load_mva += total - current - impedance
        bus.current_load_mva += current
        bus.impedance_load_mva += impedance


def _add_units(rows: Rows, net: Any, ppc: Any) -> None:
    for name in ("gen", "ext_grid", "sgen"):
        table = net[name]
        p_mw, q_mvar = (_column(table, part, 0) * _column(table, "scaling", 1) for part in ("p_mw", "q_mvar"))
        columns = (
            _buses_at(rows, net, table.bus),
            p_mw + 1j * q_mvar,
            table.in_service,
            _column(table, "max_p_mw", p_mw if name == "sgen" else math.inf),
            _column(table, "min_q_mvar", -math.inf),
            _column(table, "max_q_mvar", math.inf),
            _column(table, "vm_pu", math.nan),
        )
        rows.units += [UnitRow(f"{name} {at}", *row) for at, *row in zip(table.index, *columns, strict=True)]
    for line in net.dcline.itertuples():
        sent_mw = abs(line.p_mw)
        powers_mw = [-sent_mw, sent_mw * (1 - line.loss_percent / 100) - line.loss_mw]
        for end, p_mw in zip(("from", "to") if line.p_mw > 0 else ("to", "from"), powers_mw, strict=True):
            low, high = (getattr(line, f"{side}_q_{end}_mvar") for side in ("min", "max"))
            (bus,) = _buses_at(rows, net, [getattr(line, f"{end}_bus")])
            limits = np.nan_to_num(low, nan=-math.inf), np.nan_to_num(high, nan=math.inf)
            unit = UnitRow(f"dcline {line.Index} {end}", bus, p_mw, line.in_service, p_mw, *limits)
            unit.setpoint_pu, unit.kind = getattr(line, f"vm_{end}_pu"), UnitKind.CONVERTER
            rows.units.append(unit)
    for source in ppc["gen"][slice(*net._gen_order.get("xward", (0, 0)))]:
        bus = rows.buses[int(source[idx_gen.GEN_BUS])]
        rows.units.append(UnitRow("xward", bus, setpoint_pu=source[idx_gen.VG], kind=UnitKind.CONVERTER))
    _share_the_balance(rows)


def _share_the_balance(rows: Rows) -> None:
    """An external grid has no set output. What it gives is needed for its headroom, and for its outage."""
    grids = [unit for unit in rows.units if unit.label.startswith("ext_grid") and unit.in_service]
    live = [bus for bus in rows.buses if bus.kind != BusKind.ISOLATED]
    short_mva = sum(bus.power_load_mva + bus.current_load_mva + bus.impedance_load_mva for bus in live)
    short_mva -= sum(bus.fixed_injection_mva for bus in live)
    short_mva -= sum(unit.power_mva for unit in rows.units if unit.in_service)
    for unit in grids:
        unit.power_mva = short_mva.real / len(grids)
