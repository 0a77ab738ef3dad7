"""The `machines` table: a row for each generating unit."""

import math
from dataclasses import fields

import numpy as np

from nosepoint.grid.control_files.table import Row, read_rows
from nosepoint.grid.controls import Machines
from nosepoint.grid.network import Network, UnitKind
from nosepoint.wording import listed

# Each with its range, which catches a percentage or a value in ohms or amperes.
_RANGES = {
    "rating_mva": (1e-3, 1e6),
    "xd_pu": (0.01, 10),
    "xq_pu": (0.01, 10),
    "field_limit_pu": (0.5, 20),
    "avr_gain": (1, 1e6),
    "xl_pu": (0, 1),
    "saturation_m": (0, 2),
    "saturation_n": (0, 50),
    "limiter_delay_s": (0, 1e4),
    "limiter_delay_pu_s": (0, 1e4),
    "turbine_mw": (0, 1e6),
    "governor_participation": (0, 1e9),
    "governor_droop_pu": (0, 1),
}
_UNUSED = ("name", "ra_pu", "avr_set_point_pu", "field_ceiling_pu", "initial_field_pu", "inertia_s")
_COLUMNS = ("generator_row", "bus", *_RANGES, "id", "limiter_kind", *_UNUSED)
_SAME_PMAX = 0.01
_OTHER_DELAY = {"fixed-time": "limiter_delay_pu_s", "inverse-time": "limiter_delay_s"}


def read_machines(text: str, source: str, network: Network, notes: list[str]) -> Machines:
    rows = read_rows(text, source, _COLUMNS, notes)
    from_droop = not any("governor_participation" in row.cells for row in rows)
    from_droop &= any("governor_droop_pu" in row.cells for row in rows)
    by_unit: dict[int, dict[str, float]] = {}
    for row in rows:
        unit = _unit(row, network)
        if unit in by_unit:
            raise row.error(f"generator row {unit + 1} is listed twice. Remove one.")
        by_unit[unit] = _values(row, network.base_mva, from_droop)
    machines, units = machines_from(by_unit, source, network, notes), network.generators
    differing = np.abs(machines.turbine_pu - units.p_max_pu) > _SAME_PMAX * machines.turbine_pu
    if len(buses := np.unique(network.buses.number[units.bus[differing & units.in_service]])):
        notes.append(
            f"The turbine_mw of {source} replaces the case's Pmax, for units at buses {listed(buses)}."
        )
    return machines


def machines_from(
    by_unit: dict[int, dict[str, float]], source: str, network: Network, notes: list[str]
) -> Machines:
    """From each unit's values, by the names of the fields. Notes which running units lack what."""
    units = network.generators
    columns = {field.name: np.full(len(units), np.nan) for field in fields(Machines)}
    for unit, values in by_unit.items():
        for name in columns.keys() & values.keys():
            columns[name][unit] = values[name]
    machines = Machines(**columns)
    unsaturated = np.isfinite(machines.xd_pu) & np.isnan(machines.saturation_m)
    for column in (machines.xl_pu, machines.saturation_m, machines.saturation_n):
        column[np.isfinite(machines.xd_pu) & np.isnan(column)] = 0
    running = units.in_service & (units.kind == UnitKind.MACHINE)
    for lacking, consequence in (
        (np.isnan(machines.field_limit_pu), "no field limit, so the case's Qmax holds"),
        (np.isnan(machines.avr_gain), "no regulator gain, so there is no droop"),
        (unsaturated, "no saturation, so none is modelled"),
    ):
        if len(buses := np.unique(network.buses.number[units.bus[lacking & running]])):
            notes.append(f"{source} gives {consequence}, for units at buses {listed(buses)}.")
    return machines


def _unit(row: Row, network: Network) -> int:
    """By `generator_row`, checked against `bus`; or else by `bus`, with `id` where it has several units."""
    units = network.generators
    homes = network.buses.number[units.bus]
    if "generator_row" in row.cells:
        unit = row.whole("generator_row") - 1
        if not 0 <= unit < len(units):
            raise row.error(f"the generators of {network.name} are rows 1 to {len(units)}, not {unit + 1}.")
        if "bus" in row.cells and row.whole("bus") != homes[unit]:
            raise row.error(
                f"generator row {unit + 1} of {network.name} is at bus {homes[unit]}, not {row.whole('bus')}."
                " Is this table for another case?"
            )
        return unit
    row.require("bus", needed_by="a row with no generator_row")
    bus, label = row.whole("bus"), row.cells.get("id", "").strip("' ").upper()
    found = [int(unit) for unit in np.flatnonzero(homes == bus) if label in ("", units.label[unit].upper())]
    if len(found) != 1:
        named = f"at bus {bus}" + (f" with id {label}" if label else "")
        raise row.error(f"{network.name} has {len(found)} units {named}. Name one by its generator_row.")
    return found[0]


def _values(row: Row, base_mva: float, from_droop: bool) -> dict[str, float]:
    values = {name: row.number(name, *bounds) for name, bounds in _RANGES.items()}
    for name in sorted({"field_limit_pu", "avr_gain", "xd_pu"} & row.cells.keys()):
        row.require("rating_mva", "xd_pu", "xq_pu", needed_by=name)
    if values["saturation_m"] > 0:
        row.require("saturation_n", "xl_pu", needed_by="saturation_m")
    if values["xl_pu"] >= min(values["xd_pu"], values["xq_pu"]):
        raise row.error("the leakage reactance xl_pu must be below xd_pu and xq_pu.")
    if kind := row.cells.get("limiter_kind"):
        other = _OTHER_DELAY.get(kind.lower().replace(" ", "-").replace("_", "-"))
        if other is None:
            raise row.error("limiter_kind must be fixed-time or inverse-time.")
        values[other] = math.nan
    elif {"limiter_delay_s", "limiter_delay_pu_s"} <= row.cells.keys():
        raise row.error("a limiter has a fixed or an inverse-time delay. Clear one, or give limiter_kind.")
    if from_droop:
        values["governor_participation"] = 0.0
        if values["governor_droop_pu"] > 0:
            row.require("turbine_mw", needed_by="governor_droop_pu")
            values["governor_participation"] = values["turbine_mw"] / values["governor_droop_pu"]
    return values | {
        "rating_pu": values["rating_mva"] / base_mva,
        "turbine_pu": values["turbine_mw"] / base_mva,
    }
