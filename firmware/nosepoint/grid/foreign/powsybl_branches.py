"""PowSyBl's buses and branches, from ohms and siemens to per unit.

A branch there is a ratio ρ∠α at side 1, and then a π section. On the buses' bases U₁ and U₂ that is a tap of
U₂/(ρU₁)∠−α. Three windings meet at a star point, and a boundary line ends at a bus of its own.
"""

import cmath
import math
import re
from collections import defaultdict
from typing import Any

from nosepoint.grid.controls import TapChanger
from nosepoint.grid.network import BusKind
from nosepoint.grid.rows import BASE_MVA, BranchRow, BusRow, Rows

_SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
_PSSE_ID = re.compile(r"[LT](?:-\d+){2,3}-(.{1,2})|B\d+-G(.{1,2})")


def table(network: Any, name: str) -> list[dict[str, Any]]:
    frame = getattr(network, f"get_{name}")(all_attributes=True).reset_index()
    return list(frame.to_dict("records"))


def known(value: float, default: float) -> float:
    """PowSyBl writes NaN or the largest float for what is not set."""
    return value if abs(value) < 1e30 else default


def label_of(row: dict[str, Any]) -> str:
    """What came from PSS/E keeps its circuit or machine id, so that a .con file finds it."""
    psse = _PSSE_ID.fullmatch(row["id"])
    return str((psse[1] or psse[2]).strip() if psse else row["name"] or row["id"])


class TerminalBuses:
    """Adds the buses, as closed switches join them, and finds the one at each terminal."""

    def __init__(self, network: Any, rows: Rows, bus_ids: list[str]) -> None:
        self._rows, self._levels = rows, {level["id"]: level for level in table(network, "voltage_levels")}
        self._areas = _areas(network, self._levels, rows)
        self._merged = {bus["id"]: bus["bus_id"] for bus in table(network, "bus_breaker_view_buses")}
        parts = {bus["bus_id"]: bus for bus in reversed(table(network, "bus_breaker_view_buses"))}
        self.by_id: dict[str, BusRow] = {}
        order = {bus_id: place for place, bus_id in enumerate(bus_ids)}
        for bus in sorted(table(network, "buses"), key=lambda bus: order.get(bus["id"], len(order))):
            part = parts.get(bus["id"], bus)
            # PSS/E's number is in the bus's id, or with node-breaker data in its voltage level's.
            numbered = re.fullmatch(r"B(\d{1,9})", part["id"])
            if network.source_format == "PSS/E":
                numbered = numbered or re.fullmatch(r"VL(\d{1,9})_0", bus["id"])
            row = self._bus_in(bus["voltage_level_id"], part["name"] or ("" if numbered else None))
            row.number = int(numbered[1]) if numbered else -1
            row.fixed_injection_mva = -complex(bus["fictitious_p0"], bus["fictitious_q0"])
            magnitude = known(bus["v_mag"], 0) / row.base_kv or 1
            row.voltage_pu = cmath.rect(magnitude, math.radians(known(bus["v_angle"], 0)))
            self.by_id[bus["id"]] = rows.add_bus(row)

    def at(self, row: dict[str, Any], side: int | str = "") -> BusRow:
        """What is disconnected stands at the bus that it would join, if there is one."""
        bus_id = row[f"bus{side}_id"] or self._merged.get(row[f"bus_breaker_bus{side}_id"])
        if bus_id in self.by_id:
            return self.by_id[bus_id]
        bus = self._bus_in(row[f"voltage_level{side}_id"], "")
        bus.kind = BusKind.ISOLATED
        return self._rows.add_bus(bus)

    def _bus_in(self, level_id: str, name: str | None) -> BusRow:
        level, area = self._levels[level_id], self._areas.get(level_id, 1)
        kv = level["nominal_v"]
        low, high = known(level["low_voltage_limit"] / kv, 0.9), known(level["high_voltage_limit"] / kv, 1.1)
        name = level["name"] or level_id if name is None else name
        return BusRow(name.strip(), kv, v_min_pu=low, v_max_pu=high, area=area, zone=area)


def _areas(network: Any, levels: dict[str, Any], rows: Rows) -> dict[str, int]:
    """By voltage level: the model's own areas, or else its countries."""
    names = {row["voltage_level_id"]: row["id"] for row in table(network, "areas_voltage_levels")}
    if names and all(re.fullmatch(r"A\d{1,9}", name) for name in names.values()):
        return {level: int(name[1:]) for level, name in names.items()}
    titles = {row["id"]: row["name"] for row in table(network, "areas")}
    countries = {row["id"]: row["country"] for row in table(network, "substations")}
    names = {level: titles[area] or area for level, area in names.items()}
    names = {
        key: names.get(key) or countries.get(level["substation_id"]) or "other"
        for key, level in levels.items()
    }
    numbers = {name: number for number, name in enumerate(sorted(set(names.values())), 1)}
    if len(numbers) > 1:
        rows.notes.append(f"The areas are: {', '.join(f'{n} {name}' for name, n in numbers.items())}.")
    return {level: numbers[name] for level, name in names.items()}


class BranchReader:
    def __init__(self, network: Any, rows: Rows, terminals: TerminalBuses) -> None:
        self._network, self._rows, self._terminals = network, rows, terminals
        self._limits: dict[tuple[str, int], list[dict[str, Any]]] = defaultdict(list)
        for limit in table(network, "operational_limits"):
            self._limits[limit["element_id"], _SIDES.get(limit["side"], 1)].append(limit)
        self._windings: dict[tuple[str, int], int] = {}  # to the position of its branch
        self.boundaries: dict[str, BusRow] = {}  # the far bus of each boundary line that ends there

    def read(self) -> None:
        for line in table(self._network, "lines"):
            self._two_ended(line, complex(line["r"], line["x"]), complex(line["g1"], line["b1"]))
        for one in table(self._network, "2_windings_transformers"):
            self._windings[one["id"], 1] = len(self._rows.branches)
            self._two_ended(one, *_at_tap(one, ""), cmath.rect(one["rho"], math.radians(one["alpha"])))
        for one in table(self._network, "3_windings_transformers"):
            self._three_ended(one)
        far_ends: dict[str, BusRow] = {}
        for line in table(self._network, "boundary_lines"):
            near, key = self._terminals.at(line), line["tie_line_id"] or line["id"]
            if key not in far_ends:
                name = line["pairing_key"] or f"end of {label_of(line)}"
                far_ends[key] = self._rows.add_bus_beside(near, name)
            if not line["paired"] and line["connected"]:
                self.boundaries[line["id"]] = far_ends[key]
            ohms, siemens = complex(line["r"], line["x"]), complex(line["g"], line["b"])
            branch = self._add(line, near, far_ends[key], ohms, siemens)
            branch.in_service = line["connected"]
            self._rate(branch, line["id"], {1: near})
        self._add_tap_changers()

    def _two_ended(
        self, row: dict[str, Any], ohms: complex, siemens: complex, ratio: complex | None = None
    ) -> None:
        ends = {side: self._terminals.at(row, side) for side in (1, 2)}
        is_live = row["connected1"] or row["connected2"]
        for side in (side for side in ends if is_live and not row[f"connected{side}"]):  # it still charges
            ends[side] = self._rows.add_bus_beside(ends[side], f"open end of {label_of(row)}")
        branch = self._add(row, ends[1], ends[2], ohms, siemens, ratio)
        branch.in_service = is_live
        if ratio is None:
            branch.to_shunt_pu = complex(row["g2"], row["b2"]) * ends[2].base_kv ** 2 / BASE_MVA
        self._rate(branch, row["id"], ends)

    def _three_ended(self, row: dict[str, Any]) -> None:
        ends = {side: self._terminals.at(row, side) for side in (1, 2, 3)}
        star = self._rows.add_bus_beside(ends[1], f"star of {row['name'] or row['id']}")
        star.base_kv = row["rated_u0"] or star.base_kv
        for side, end in ends.items():
            self._windings[row["id"], side] = len(self._rows.branches)
            ratio = cmath.rect(row[f"rho{side}"], math.radians(row[f"alpha{side}"]))
            branch = self._add(row, end, star, *_at_tap(row, side), ratio)
            branch.in_service = row[f"connected{side}"]
            if not branch.in_service:  # its magnetising current still flows
                star.shunt_mva += _at_tap(row, side)[1] * row["rated_u0"] ** 2
            self._rate(branch, row["id"], {side: end})

    def _add(
        self,
        row: dict[str, Any],
        start: BusRow,
        end: BusRow,
        ohms: complex,
        siemens: complex,
        ratio: complex | None = None,
    ) -> BranchRow:
        branch = BranchRow(label_of(row), start, end, ohms * BASE_MVA / end.base_kv**2)
        branch.tap, branch.is_transformer = end.base_kv / (start.base_kv * (ratio or 1)), ratio is not None
        branch.from_shunt_pu = siemens * abs(start.base_kv * (ratio or 1)) ** 2 / BASE_MVA
        self._rows.branches.append(branch)
        return branch

    def _rate(self, branch: BranchRow, element: str, ends: dict[int, BusRow]) -> None:
        """The permanent limit, and after an outage the temporary one that may last longest."""
        for side, bus in ends.items():
            limits = [limit for limit in self._limits[element, side] if known(limit["value"], 0) > 0]
            for kind in {limit["type"] for limit in limits}:
                mva = math.sqrt(3) * bus.base_kv / 1000 if kind == "CURRENT" else 1
                values = {one["acceptable_duration"]: one["value"] for one in limits if one["type"] == kind}
                branch.rating_mva = min(branch.rating_mva, values.get(-1, math.inf) * mva)
                branch.emergency_rating_mva = min(branch.emergency_rating_mva, values[max(values)] * mva)

    def _add_tap_changers(self) -> None:
        steps: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        for step in table(self._network, "ratio_tap_changer_steps"):
            steps[step["id"], step["side"]][step["position"]] = step["rho"]
        for changer in table(self._network, "ratio_tap_changers"):
            rhos = steps[changer["id"], changer["side"]]
            bus = self._terminals.by_id.get(changer["regulating_bus_id"])
            acts = changer["oltc"] and changer["regulating"] and known(changer["target_v"], 0) > 0
            if not acts or bus is None or len(set(rhos.values())) < 2:
                continue
            at = self._windings[changer["id"], _SIDES.get(changer["side"], 1)]
            branch, kv = self._rows.branches[at], bus.base_kv
            ratios = [abs(branch.tap) * rhos[changer["tap"]] / rho for rho in rhos.values()]
            low, high = min(ratios), max(ratios)
            step_size = (high - low) / (len(ratios) - 1)
            target_pu, half_band_pu = changer["target_v"] / kv, known(changer["target_deadband"], 0) / kv / 2
            half_band_pu = max(half_band_pu, step_size / 2)
            band = target_pu - half_band_pu, target_pu + half_band_pu
            is_on_from_side = kv == branch.from_bus.base_kv and bus != branch.to_bus
            row = TapChanger(at, bus.position, is_on_from_side, low, high, step_size, *band)
            self._rows.tap_changers.append(row)


def _at_tap(row: dict[str, Any], side: int | str) -> tuple[complex, complex]:
    r, x, g, b = (row[f"{name}{side}_at_current_tap"] for name in "rxgb")
    return complex(r, x), complex(g, b)
