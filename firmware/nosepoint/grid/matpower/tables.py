"""MATPOWER's tables, in MW and degrees, as a network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.errors import InputError
from nosepoint.grid.matpower.columns import DC_CONTROL_COLUMNS, DC_LOSS_COLUMNS, Branch, Bus, DcLine, Gen
from nosepoint.grid.network import Branches, Buses, BusKind, Generators, Network, UnitKind
from nosepoint.grid.validation import Locate, Table, refuse_first, require_distinct, validated, whole_numbers
from nosepoint.wording import listed

MATRIX_FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline")


@dataclass(frozen=True)
class CaseTables:
    """The fields of `mpc`: a matrix, a tuple of texts, or None for anything else."""

    source: str
    fields: Mapping[str, FloatArray | tuple[str, ...] | None]
    lines: Mapping[str, Sequence[int]] = field(default_factory=dict)  # of each row, where they are known

    def place(self, table: str, row: int) -> str:
        lines = self.lines.get(table, ())
        line = f", line {lines[row]}" if row < len(lines) else ""
        return f"{self.source}{line} (row {row + 1} of mpc.{table})"

    def locator(self, table: str) -> Locate:
        return partial(self.place, table)

    def matrix(self, table: str, columns: type[IntEnum]) -> FloatArray:
        """Transposed, so that `matrix[Bus.PD]` is a column."""
        values = self.fields.get(table)
        if not isinstance(values, np.ndarray):
            raise InputError(f"{self.source} has no table mpc.{table}. Is it a whole MATPOWER case?")
        if not values.size:
            return np.zeros((len(columns), 0))
        if values.shape[1] < len(columns):
            raise InputError(
                f"{self.place(table, 0)}: {values.shape[1]} columns, where {len(columns)} are needed:"
                f" {' '.join(column.name for column in columns)}."
            )
        return np.ascontiguousarray(values[:, : len(columns)].T)


@np.errstate(all="ignore")  # validation names the row of any value that is not finite
def network_from_tables(name: str, case: CaseTables) -> Network:
    base = case.fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1:
        raise InputError(f"{case.source} gives no MVA base. Add a line such as: mpc.baseMVA = 100;")
    base_mva = float(base.item())
    bus = case.matrix("bus", Bus)
    if not bus.size:
        raise InputError(f"{case.source}: mpc.bus is empty. Is it a whole MATPOWER case?")
    numbers = whole_numbers(bus[Bus.BUS_I], case.locator("bus"), "the bus number")
    require_distinct(numbers, case.locator("bus"))
    network = Network(
        name=name,
        base_mva=base_mva,
        buses=_buses(case, bus, numbers, base_mva),
        branches=_branches(case, numbers, base_mva),
        generators=_generators(case, numbers, base_mva),
        notes=tuple(_notes(case)),
    )
    places: dict[Table, Locate] = {
        "bus": case.locator("bus"),
        "branch": case.locator("branch"),
        "generator": case.locator("gen"),
    }
    return _with_converters(validated(network, case.source, places), case)


def _positions(wanted: FloatArray, numbers: IntArray, locate: Locate) -> IntArray:
    order = np.argsort(numbers)
    found = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    unknown = numbers[found] != wanted
    if unknown.any():
        row = int(unknown.argmax())
        problem = f"bus {wanted[row]:.15g} is not in mpc.bus. Add it, or correct the number."
        raise InputError(f"{locate(row)}: {problem}")
    return np.asarray(found, np.int64)


def _buses(case: CaseTables, bus: FloatArray, numbers: IntArray, base_mva: float) -> Buses:
    locate, names = case.locator("bus"), case.fields.get("bus_name")
    if not isinstance(names, tuple) or len(names) != len(numbers):
        names = ("",) * len(numbers)
    magnitude = np.where(bus[Bus.VM] <= 0, 1.0, bus[Bus.VM])
    return Buses(
        number=numbers,
        name=tuple(name.strip() for name in names),
        kind=whole_numbers(bus[Bus.BUS_TYPE], locate, "the bus type"),
        base_kv=bus[Bus.BASE_KV],
        voltage_pu=magnitude * np.exp(1j * np.radians(bus[Bus.VA])),
        load_pu=(bus[Bus.PD] + 1j * bus[Bus.QD]) / base_mva,
        current_share=np.zeros(len(numbers), complex),
        impedance_share=np.zeros(len(numbers), complex),
        fixed_injection_pu=_dc_injections_mva(case, numbers) / base_mva,
        shunt_pu=(bus[Bus.GS] + 1j * bus[Bus.BS]) / base_mva,
        v_min_pu=bus[Bus.VMIN],
        v_max_pu=bus[Bus.VMAX],
        area=whole_numbers(bus[Bus.BUS_AREA], locate, "the area"),
        zone=whole_numbers(bus[Bus.ZONE], locate, "the zone"),
    )


def _dc_injections_mva(case: CaseTables, numbers: IntArray) -> ComplexArray:
    injection = np.zeros(len(numbers), complex)
    if "dcline" in case.fields:
        line, locate = case.matrix("dcline", DcLine), case.locator("dcline")
        live = line[DcLine.BR_STATUS] > 0
        for end, power in (
            (DcLine.F_BUS, -line[DcLine.PF] + 1j * line[DcLine.QF]),
            (DcLine.T_BUS, _dc_delivered_mw(case) + 1j * line[DcLine.QT]),
        ):
            np.add.at(injection, _positions(line[end], numbers, locate)[live], power[live])
    return injection


def _with_converters(network: Network, case: CaseTables) -> Network:
    """A DC terminal with a reactive range regulates its bus, as under MATPOWER's `toggle_dcline`."""
    table = case.fields.get("dcline")
    if not isinstance(table, np.ndarray) or table.shape[1] <= np.max(DC_CONTROL_COLUMNS):
        return network
    buses, units = network.buses, network.generators
    home = _positions(table[:, :2].ravel(), buses.number, case.locator("dcline"))
    setpoint, least, most = table[:, DC_CONTROL_COLUMNS].reshape(-1, 3).T
    chosen = np.repeat(table[:, DcLine.BR_STATUS] > 0, 2) & (least < most) & (np.abs(setpoint - 1) < 0.5)
    # On a load bus, a unit of the case's own is a fixed injection, and must stay one.
    chosen &= np.isin(buses.kind[home], (BusKind.GENERATOR, BusKind.SLACK)) | (
        (buses.kind[home] == BusKind.LOAD) & ~np.isin(home, units.bus)
    )
    if not (count := int(chosen.sum())):
        return network
    home, power_pu = home[chosen], 1j * table[:, [DcLine.QF, DcLine.QT]].ravel()[chosen] / network.base_mva
    added = Generators(
        bus=home,
        power_pu=power_pu,
        p_max_pu=np.zeros(count),
        q_min_pu=least[chosen] / network.base_mva,
        q_max_pu=most[chosen] / network.base_mva,
        setpoint_pu=setpoint[chosen],
        regulated_bus=home,
        q_share=np.ones(count),
        in_service=np.ones(count, bool),
        label=("VSC",) * count,
        kind=np.full(count, int(UnitKind.CONVERTER)),
        rating_pu=np.full(count, np.nan),
    )
    kind, injection = buses.kind.copy(), buses.fixed_injection_pu.copy()
    kind[home] = np.maximum(kind[home], BusKind.GENERATOR)
    np.subtract.at(injection, home, power_pu)
    joined: dict[str, Any] = {
        name: np.concatenate([column, vars(added)[name]]) for name, column in vars(units).items()
    }
    joined["label"] = units.label + added.label
    rows = listed(range(len(units) + 1, len(units) + count + 1))
    return replace(
        network,
        buses=replace(buses, kind=kind, fixed_injection_pu=injection),
        generators=Generators(**joined),
        notes=(*network.notes, f"DC terminals that regulate a voltage are added as generator rows {rows}."),
    )


def _dc_delivered_mw(case: CaseTables) -> FloatArray:
    """As in MATPOWER, the losses decide. PT is a result, and stays behind when PF is edited."""
    line = case.matrix("dcline", DcLine)
    losses = np.atleast_2d(np.asarray(case.fields["dcline"], np.float64))[:, DC_LOSS_COLUMNS].T
    if len(losses) < 2:
        return np.asarray(line[DcLine.PT])
    return np.asarray(line[DcLine.PF] - losses[0] - losses[1] * line[DcLine.PF])


def _branches(case: CaseTables, numbers: IntArray, base_mva: float) -> Branches:
    branch, locate = case.matrix("branch", Branch), case.locator("branch")
    ratio, shift, status = branch[Branch.TAP], branch[Branch.SHIFT], branch[Branch.BR_STATUS]
    refuse_first((status != 0) & (status != 1), locate, "the branch's status must be 1 (in service) or 0.")
    refuse_first(ratio < 0, locate, "the turns ratio cannot be negative. Give 0 for a line.")
    normal = np.where(branch[Branch.RATE_A] > 0, branch[Branch.RATE_A], np.inf)
    return Branches(
        from_bus=_positions(branch[Branch.F_BUS], numbers, locate),
        to_bus=_positions(branch[Branch.T_BUS], numbers, locate),
        impedance_pu=branch[Branch.BR_R] + 1j * branch[Branch.BR_X],
        charging_pu=branch[Branch.BR_B],
        from_shunt_pu=np.zeros(len(ratio), complex),
        to_shunt_pu=np.zeros(len(ratio), complex),
        tap=np.where(ratio == 0, 1.0, ratio) * np.exp(1j * np.radians(shift)),
        is_transformer=(ratio != 0) | (shift != 0),
        in_service=status == 1,
        label=("",) * len(ratio),
        is_tie=np.zeros(len(ratio), bool),
        rating_pu=normal / base_mva,
        emergency_rating_pu=np.where(branch[Branch.RATE_B] > 0, branch[Branch.RATE_B], normal) / base_mva,
    )


def _generators(case: CaseTables, numbers: IntArray, base_mva: float) -> Generators:
    gen, locate = case.matrix("gen", Gen), case.locator("gen")
    home = _positions(gen[Gen.GEN_BUS], numbers, locate)
    refuse_first(np.isnan(gen[Gen.GEN_STATUS]), locate, "the generator's status must be 1 (in service) or 0.")
    return Generators(
        bus=home,
        power_pu=(gen[Gen.PG] + 1j * gen[Gen.QG]) / base_mva,
        p_max_pu=gen[Gen.PMAX] / base_mva,
        q_min_pu=gen[Gen.QMIN] / base_mva,
        q_max_pu=gen[Gen.QMAX] / base_mva,
        setpoint_pu=gen[Gen.VG],
        regulated_bus=home,
        q_share=np.ones(len(home)),
        in_service=gen[Gen.GEN_STATUS] > 0,
        label=("",) * len(home),
        kind=np.full(len(home), int(UnitKind.MACHINE)),
        rating_pu=np.where(gen[Gen.MBASE] > 0, gen[Gen.MBASE], np.nan) / base_mva,
    )


def _notes(case: CaseTables) -> list[str]:
    notes = []
    if "dcline" in case.fields:
        notes.append("DC lines are fixed injections at their stored flows.")
        line = case.matrix("dcline", DcLine)
        is_stale = (line[DcLine.BR_STATUS] > 0) & (np.abs(_dc_delivered_mw(case) - line[DcLine.PT]) > 0.01)
        if is_stale.any():
            rows = listed(np.flatnonzero(is_stale) + 1)
            notes.append(f"PT is replaced by PF less the losses, as in MATPOWER: mpc.dcline rows {rows}.")
    read = (*MATRIX_FIELDS, "version", "bus_name")
    if unread := [f"mpc.{name}" for name in case.fields if name not in read]:
        notes.append(f"Ignored: {listed(unread)}.")
    return notes
