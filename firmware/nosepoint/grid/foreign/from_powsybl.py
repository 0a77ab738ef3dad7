"""A pypowsybl network.

Its models leave the losses and any imbalance to the load flow, so the units start from the dispatch that
PowSyBl's own gives them. The slack is a unit that holds its voltage there: the model's choice, or the
largest. A case from PSS/E keeps its dispatch and its swing bus.
"""

import math
from collections import defaultdict
from copy import deepcopy
from typing import Any

import numpy as np
import pypowsybl

from nosepoint.errors import InputError
from nosepoint.grid.foreign.powsybl_branches import BranchReader, TerminalBuses, known, label_of, table
from nosepoint.grid.network import BusKind, Network, UnitKind
from nosepoint.grid.rows import BankRow, BusRow, Rows, UnitRow

_TIGHT = {"slackBusPMaxMismatch": "0.001", "newtonRaphsonConvEpsPerEq": "1e-7"}


def from_powsybl(network: Any, name: str | None = None) -> Network:
    """The load flow runs on a copy, so the caller's network stays as it was."""
    rows = Rows(name or network.name or network.id)
    if table(network, "dc_nodes"):
        raise InputError(f"{rows.name} has a detailed DC grid. Only HVDC lines are supported.")
    copy = deepcopy(network)
    copy.per_unit = False
    _Converter(copy, rows, list(network.get_buses().index)).convert()
    rows.settle_regulation()
    return rows.network(rows.name)


class _Converter:
    def __init__(self, network: Any, rows: Rows, bus_ids: list[str]) -> None:
        self._network, self._rows = network, rows
        self._is_from_psse = network.source_format == "PSS/E"
        self._is_solved = not self._is_from_psse and _balance(network)
        if not (self._is_solved or self._is_from_psse):
            rows.notes.append("PowSyBl's load flow finds no solution, so the slack takes all the imbalance.")
        self._terminals = TerminalBuses(network, rows, bus_ids)
        self._slack_buses = set(network.get_extensions("slackTerminal").bus_id)
        self._references = set(network.get_extensions("referencePriorities").query("priority == 1").index)
        self._candidates: dict[int, tuple[float, ...]] = {}  # how well a bus would do as the slack

    def convert(self) -> None:
        network = self._network
        branches = BranchReader(network, self._rows, self._terminals)
        branches.read()
        for load in (load for load in table(network, "loads") if load["connected"]):
            self._terminals.at(load).power_load_mva += complex(load["p0"], load["q0"])
        for unit in table(network, "generators"):
            self._add_unit(unit, unit["target_p"], UnitKind.MACHINE)
        for unit in table(network, "batteries"):
            self._add_unit(
                unit | {"target_q": known(unit["local_target_q"], 0)}, unit["target_p"], UnitKind.CONVERTER
            )
        self._add_hvdc()
        self._add_svcs()
        self._add_boundaries(branches.boundaries)
        self._add_shunts()
        self._share_regulation()
        self._choose_slacks()

    def _add_unit(self, row: dict[str, Any], target_mw: float, kind: UnitKind) -> UnitRow:
        p_mw = known(-row["p"], target_mw) if self._is_solved else target_mw
        power_mva = complex(p_mw, known(row["target_q"], 0))
        p_max_mw = known(row.get("max_p", p_mw), math.inf)
        unit = UnitRow(
            label_of(row), self._terminals.at(row), power_mva, row["connected"], p_max_mw, kind=kind
        )
        low, high = (known(row[f"{side}_q_at_p"], row[f"{side}_q_at_target_p"]) for side in ("min", "max"))
        unit.q_min_mvar, unit.q_max_mvar = known(low, -math.inf), known(high, math.inf)
        unit.rating_mva = row.get("rated_s", math.nan)
        if row.get("voltage_regulator_on"):
            self._regulate(unit, row)
        if kind is UnitKind.MACHINE and unit.in_service:
            is_free = unit.q_min_mvar + 0.01 < known(-row["q"], 0) < unit.q_max_mvar - 0.01
            is_named = row["bus_id"] in self._slack_buses or row["id"] in self._references
            holds = is_named if self._is_from_psse else is_free and not math.isnan(unit.setpoint_pu)
            is_local = unit.regulated_bus is unit.bus
            self._candidates[len(self._rows.units)] = holds, is_named, is_local, p_max_mw, p_mw
        self._rows.units.append(unit)
        return unit

    def _regulate(self, unit: UnitRow, row: dict[str, Any]) -> None:
        unit.regulated_bus = self._terminals.by_id.get(row["regulated_bus_id"], unit.bus)
        unit.setpoint_pu = row["target_v"] / unit.regulated_bus.base_kv
        unit.q_share = min((unit.q_max_mvar - unit.q_min_mvar) / self._rows.base_mva, 100) or 1

    def _add_hvdc(self) -> None:
        vscs, lccs = (table(self._network, f"{kind}_converter_stations") for kind in ("vsc", "lcc"))
        kept = {station["id"]: 1 - station["loss_factor"] / 100 for station in (*vscs, *lccs)}
        powers_mw: dict[str, float] = {}
        for link in table(self._network, "hvdc_lines"):
            sent_mw = link["target_p"] * (link["connected1"] and link["connected2"])
            ends = [link["converter_station1_id"], link["converter_station2_id"]]
            rectifier, inverter = ends if link["converters_mode"].startswith("SIDE_1_RECT") else ends[::-1]
            dc_mw = sent_mw * kept[rectifier]
            dc_mw -= link["r"] * (dc_mw / link["nominal_v"]) ** 2
            powers_mw |= {rectifier: -sent_mw, inverter: dc_mw * kept[inverter]}
        for vsc in vscs:
            self._add_unit(vsc, powers_mw.get(vsc["id"], 0), UnitKind.CONVERTER)
        for lcc in (lcc for lcc in lccs if lcc["connected"]):
            p_mw = powers_mw.get(lcc["id"], 0)
            q_mvar = -abs(p_mw * math.tan(math.acos(lcc["power_factor"])))
            self._terminals.at(lcc).fixed_injection_mva += complex(p_mw, q_mvar)
        if powers_mw:
            self._rows.notes.append("HVDC lines keep their flows.")

    def _add_svcs(self) -> None:
        for svc in table(self._network, "static_var_compensators"):
            bus = self._terminals.at(svc)
            low, high = (svc[name] * bus.base_kv**2 for name in ("b_min", "b_max"))
            unit = UnitRow(label_of(svc), bus, 0, svc["connected"], 0.0, low, high, kind=UnitKind.CONVERTER)
            if svc["regulating"] and svc["regulation_mode"] == "VOLTAGE":
                unit.kind = UnitKind.SVC
                self._regulate(unit, svc)
            elif svc["regulating"]:
                unit.power_mva = -1j * known(svc["target_q"], 0)
            self._rows.units.append(unit)

    def _add_boundaries(self, far_buses: dict[str, BusRow]) -> None:
        """The exchange at a boundary does not grow with the load."""
        for line in (line for line in table(self._network, "boundary_lines") if line["id"] in far_buses):
            far_buses[line["id"]].fixed_injection_mva -= complex(line["p0"], line["q0"])
        sources = table(self._network, "boundary_lines_generation")
        for source in (one for one in sources if one["id"] in far_buses):
            bus = far_buses[source["id"]]
            power_mva = complex(source["target_p"], known(source["target_q"], 0))
            unit = UnitRow(source["id"], bus, power_mva, True, power_mva.real, kind=UnitKind.CONVERTER)
            if source["voltage_regulator_on"]:
                unit.setpoint_pu = source["target_v"] / bus.base_kv
            self._rows.units.append(unit)

    def _add_shunts(self) -> None:
        sections: dict[str, list[float]] = defaultdict(lambda: [0.0])
        for linear in table(self._network, "linear_shunt_compensator_sections"):
            sections[linear["id"]] = [
                k * linear["b_per_section"] for k in range(linear["max_section_count"] + 1)
            ]
        for section in table(self._network, "non_linear_shunt_compensator_sections"):
            sections[section["id"]].append(section["b"])
        for shunt in (shunt for shunt in table(self._network, "shunt_compensators") if shunt["connected"]):
            bus, controlled = self._terminals.at(shunt), self._terminals.by_id.get(shunt["regulating_bus_id"])
            scale = bus.base_kv**2
            bus.shunt_mva += complex(known(shunt["g"], 0), shunt["b"]) * scale
            if shunt["voltage_regulation_on"] and controlled is not None:
                half_band = known(shunt["target_deadband"], 0) / 2 * np.array([-1, 1])
                low_pu, high_pu = (shunt["target_v"] + half_band) / controlled.base_kv
                steps = sorted(siemens * scale for siemens in sections[shunt["id"]])
                self._rows.banks.append(BankRow(bus, controlled, low_pu, high_pu, shunt["b"] * scale, steps))

    def _share_regulation(self) -> None:
        """Plants that hold one bus share its reactive power by their ranges."""
        ranges: dict[BusRow, float] = defaultdict(float)
        regulating = [
            unit for unit in self._rows.units if unit.in_service and not math.isnan(unit.setpoint_pu)
        ]
        for unit in regulating:
            ranges[unit.bus] += unit.q_share
        for unit in regulating:
            unit.q_share = ranges[unit.bus]

    def _choose_slacks(self) -> None:
        components = {
            self._terminals.by_id[bus["id"]]: bus["synchronous_component"]
            for bus in table(self._network, "buses")
        }
        ranked = (self._rows.units[at] for at in sorted(self._candidates, key=self._candidates.__getitem__))
        for unit in {components[unit.bus]: unit for unit in ranked}.values():
            unit.bus.kind = BusKind.SLACK
            if math.isnan(unit.setpoint_pu):
                unit.setpoint_pu = abs(unit.bus.voltage_pu)


def _balance(network: Any) -> bool:
    parameters = pypowsybl.loadflow.Parameters(provider_parameters=_TIGHT, write_slack_bus=False)
    for start in (
        pypowsybl.loadflow.VoltageInitMode.UNIFORM_VALUES,
        pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
    ):
        parameters.voltage_init_mode = start
        try:
            results = pypowsybl.loadflow.run_ac(network, parameters, provider="OpenLoadFlow")
        except pypowsybl.PyPowsyblError:
            return False
        if results and results[0].status == pypowsybl.loadflow.ComponentStatus.CONVERGED:
            return True
    return False
