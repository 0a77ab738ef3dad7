"""Tap changers and switched shunts along a transfer, beside powsybl-open-loadflow.

    python -m tools.campaigns.stepped_controls

The peer gets the same network and controls, and our loads and dispatch at each point. It carries its own taps
and shunts from one point to the next, a step at a time. The Nordic case needs NOSEPOINT_TEST_DATA.
"""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl as pp

from nosepoint.grid.cases import load_case
from nosepoint.grid.control_files import with_controls
from nosepoint.grid.controls import SwitchedShunts, TapChanger, TapChangers
from nosepoint.grid.islands import islands_of
from nosepoint.grid.plants import plants_of
from nosepoint.site.transfers import TransferSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.transfers.opening import open_transfer
from nosepoint_kernels import load_backend
from tools.benchmarks.speed.common import print_heading, print_row

KV = 10.0  # for every bus, so that on 100 MVA an ohm is one per unit
PEER_PARAMETERS = {
    "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
    "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
    "incrementalTransformerRatioTapControlOuterLoopMaxTapShift": "1",
    "incrementalShuntControlOuterLoopMaxSectionShift": "1",
    "maxOuterLoopIterations": "200",
    "newtonRaphsonConvEpsPerEq": "1e-8",
    "slackBusSelectionMode": "NAME",
    "generatorsWithZeroMwTargetAreNotStarted": "false",
    "minNominalVoltageTargetVoltageCheck": "0",
}


def controlled(name, transformers, banks):
    """A bundled case, with tap changers on these rows, and banks of five steps of so many Mvar."""
    network = load_case(name)
    present_pu, branches = np.abs(CaseStudy(network, load_backend()).solved.voltage_pu), network.branches
    changers = []
    for branch in np.array(transformers) - 1:
        bus, ratio = branches.to_bus[branch], abs(branches.tap[branch])
        band = present_pu[bus] - 0.01, present_pu[bus] + 0.01
        changers.append(TapChanger(branch, bus, False, ratio - 0.1, ratio + 0.1, 0.00625, *band))
    at = np.array([network.bus_position(number) for number in banks])
    steps_pu = np.outer(list(banks.values()), np.arange(6)) / network.base_mva
    shunts = SwitchedShunts(at, at, present_pu[at] - 0.02, present_pu[at] + 0.02, 0.0 * at, steps_pu)
    return replace(network, tap_changers=TapChangers.of(changers), switched_shunts=shunts)


def cases():
    yield controlled("case14", [9], {14: 5}), "1,2", "9,10,13,14"
    yield controlled("case_ieee30", [15], {30: 2, 19: 4}), "1,2", "14,15,18,19,24,26,29,30"
    yield controlled("case57", [41, 59, 65, 71], {31: 2, 53: 4}), "1,8,12", "28,29,30,31,32,33,50,51,52,53"
    yield controlled("case118", [36, 51], {44: 10, 21: 8}), "10,69,89", "20,21,22,33,35,39,43,44,45"
    if folder := os.environ.get("NOSEPOINT_TEST_DATA"):
        stem = Path(folder, "nordic/cases/nordic_B")
        yield with_controls(load_case(f"{stem}.m"), None, f"{stem}_tap_changers.csv"), "area:1", "area:2"


def named(prefix, rows):
    return [f"{prefix}{row}" for row in rows]


def at_buses(buses, end=""):
    return {f"voltage_level{end}_id": named("V", buses), f"bus{end}_id": named("B", buses)}


class Peer:
    """Each branch is a transformer, with its charging as shunts at its ends."""

    def __init__(self, point):
        self._network = network = point.network
        self._grid = grid = pp.network.create_empty()
        buses, branches, plants = np.arange(len(network.buses)), network.branches, plants_of(network)
        grid.create_substations(id="S")
        grid.create_voltage_levels(
            id=named("V", buses),
            substation_id=["S"] * len(buses),
            topology_kind=["BUS_BREAKER"] * len(buses),
            nominal_v=KV + 0 * buses,
        )
        grid.create_buses(id=named("B", buses), voltage_level_id=named("V", buses))
        grid.create_loads(id=named("L", buses), p0=0.0 * buses, q0=0.0 * buses, **at_buses(buses))
        self._plants = at = np.flatnonzero(plants.regulates)
        slack = islands_of(network).slack
        grid.create_generators(
            id=named("G", at),
            min_p=0 * at - 9000.0,
            max_p=0 * at + 9000.0,
            target_p=0.0 * at,
            target_v=KV * plants.setpoint_pu[at],
            voltage_regulator_on=at >= 0,
            **at_buses(at),
        )
        least, most = (
            np.where(slack, end, 100 * q)[at] for end, q in ((-1e5, plants.q_min_pu), (1e5, plants.q_max_pu))
        )
        grid.create_minmax_reactive_limits(id=named("G", at), min_q=least, max_q=most)
        zeros, ratio = np.zeros(len(branches)), np.abs(branches.tap)
        grid.create_2_windings_transformers(
            id=named("T", range(len(branches))),
            rated_u1=KV * ratio,
            rated_u2=KV + zeros,
            r=branches.impedance_pu.real,
            x=branches.impedance_pu.imag,
            g=zeros,
            b=zeros,
            **at_buses(branches.from_bus, 1),
            **at_buses(branches.to_bus, 2),
        )
        shunt_pu = network.buses.shunt_pu.copy()
        np.add.at(shunt_pu, branches.from_bus, 0.5j * branches.charging_pu / ratio**2)
        np.add.at(shunt_pu, branches.to_bus, 0.5j * branches.charging_pu)
        fixed = np.flatnonzero(shunt_pu)
        self._add_shunts("F", fixed, shunt_pu[fixed], 1, section_count=1)
        if banks := network.switched_shunts:
            self._add_shunts("C", banks.bus, 1j * banks.steps_pu[:, 1], 5, section_count=0, **_band(banks))
            grid.update_shunt_compensators(id=named("C", banks.bus), voltage_regulation_on=banks.bus >= 0)
        self._ratios = list(self._add_tap_changers(network.tap_changers, ratio))
        self._parameters = pp.loadflow.Parameters(
            transformer_voltage_control_on=True,
            shunt_compensator_voltage_control_on=True,
            distributed_slack=False,
            read_slack_bus=False,
            provider_parameters=PEER_PARAMETERS | {"slackBusesIds": f"V{slack.argmax()}"},
        )

    def solve(self, point):
        """The voltages, the ratios and the banks' steps; or None."""
        grid, banks, buses = self._grid, self._network.switched_shunts, range(len(point.load_pu))
        grid.update_loads(id=named("L", buses), p0=100 * point.load_pu.real, q0=100 * point.load_pu.imag)
        grid.update_generators(
            id=named("G", self._plants), target_p=100 * point.generation_pu.real[self._plants]
        )
        if pp.loadflow.run_ac(grid, self._parameters)[0].status != pp.loadflow.ComponentStatus.CONVERGED:
            return None
        self._parameters.voltage_init_mode = pp.loadflow.VoltageInitMode.PREVIOUS_VALUES
        names = named("T", self._network.tap_changers.branch)
        taps = grid.get_ratio_tap_changers(all_attributes=True).solved_tap_position[names].astype(int)
        grid.update_ratio_tap_changers(id=names, tap=taps)
        names = named("C", banks.bus if banks else ())
        steps = grid.get_shunt_compensators(all_attributes=True).solved_section_count[names].astype(int)
        if banks:
            grid.update_shunt_compensators(id=names, section_count=steps)
        magnitude = grid.get_bus_breaker_view_buses().v_mag[named("B", buses)].to_numpy() / KV
        return (
            magnitude,
            np.array([each[tap] for each, tap in zip(self._ratios, taps, strict=True)]),
            steps.to_numpy(),
        )

    def _add_shunts(self, prefix, buses, step_pu, most, **columns):
        index = pd.Index(named(prefix, buses), name="id")
        shunts = pd.DataFrame({"model_type": "LINEAR", **at_buses(buses), **columns}, index)
        model = {"g_per_section": step_pu.real, "b_per_section": step_pu.imag, "max_section_count": most}
        self._grid.create_shunt_compensators(shunts, pd.DataFrame(model, index))

    def _add_tap_changers(self, taps, ratio):
        for row, branch in enumerate(taps.branch):
            step, name = taps.ratio_step[row], f"T{branch}"
            down, up = (
                round(abs(end[row] - ratio[branch]) / step) for end in (taps.ratio_min, taps.ratio_max)
            )
            ratios = ratio[branch] + step * np.arange(-down, up + 1)
            band = {key: values[row] for key, values in _band(taps).items()}
            changer = {
                "tap": down,
                "low_tap": 0,
                "oltc": True,
                "regulating": True,
                "regulated_side": "TWO",
                **band,
            }
            steps = {"rho": ratio[branch] / ratios, **dict.fromkeys("rxgb", 0.0)}
            self._grid.create_ratio_tap_changers(
                pd.DataFrame(changer, pd.Index([name], name="id")),
                pd.DataFrame(steps, pd.Index([name] * len(ratios), name="id")),
            )
            yield ratios


def _band(controls):
    low, high = KV * controls.v_min_pu, KV * controls.v_max_pu
    return {"target_v": (low + high) / 2, "target_deadband": high - low}


def compare(network, source, sink):
    """For each point: the steps taken, and how far the peer is in taps, in banks and in voltage."""
    case, taps, banks = CaseStudy(network, load_backend()), network.tap_changers, network.switched_shunts
    study = open_transfer(case.solver, case.solved, TransferSettings(source=source, sink=sink))
    peer = Peer(case.solved)
    for state in study.states(study.intact)[:-1]:
        if (found := peer.solve(study.model.point_at(state))) is None:
            yield [np.nan] * 4
            continue
        ratios = np.abs(state.network.branches.tap[taps.branch])
        steps = state.network.switched_shunts.susceptance_pu / banks.steps_pu[:, 1] if banks else np.zeros(0)
        taken = (
            np.abs(ratios - np.abs(network.branches.tap[taps.branch])) / taps.ratio_step
        ).sum() + steps.sum()
        apart = (
            np.abs(ratios - found[1]) / taps.ratio_step,
            np.abs(steps - found[2]),
            np.abs(state.at.magnitude - found[0]),
        )
        yield [taken, *(each.max(initial=0) for each in apart)]


def main():
    print_heading(
        "case", "points solved", "steps taken", "the same", "taps apart, steps", "banks apart", "V apart, pu"
    )
    for network, source, sink in cases():
        rows = np.array(list(compare(network, source, sink)))
        taken, taps, banks, apart_pu = np.nanmax(rows, axis=0)
        solved, same = f"{np.isfinite(rows[:, 0]).sum()} of {len(rows)}", (rows[:, 3] < 1e-5).sum()
        print_row(
            network.name, solved, f"{taken:.0f}", same, f"{taps:.0f}", f"{banks:.0f}", f"{apart_pu:.1e}"
        )


if __name__ == "__main__":
    main()
