"""Sudden falls of voltage: a fault gives no state, and an outage gives the right one at once."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.commissioning.placement import place_pmus
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import drawn_load_pu, nominal_load_pu, stored_point
from nosepoint.grid.outage import Outage
from nosepoint.site.channels import ChannelKind
from nosepoint.stability.outages import apply_outage
from tools.campaigns.estimation_rig import Rig, covering_buses, faulted

CASE57_PMUS = (1, 4, 9, 10, 13, 15, 20, 24, 25, 28, 29, 32, 36, 38, 41, 46, 50, 53, 57)


@pytest.mark.parametrize(("bus", "row"), [(16, 25), (14, 9), (4, 6)])
def test_a_fault_is_unknown_and_the_trip_that_clears_it_is_found(rig, bus, row):
    before = rig.truth()
    after = rig.without(before, row)
    rig.see(before, 3)
    for _ in range(5):
        assert "as in a fault" in rig.see(faulted(before, bus, -300j)).reason
    state = rig.see(after, 2)
    assert (state.changes, state.dropped_channels) == ((f"branch {row} open",), ())
    assert rig.error(state, after) < 0.5


@pytest.mark.parametrize("frames_before", [0, 3])
def test_a_fault_that_one_pmu_sees_leaves_nothing_behind(frames_before):
    case57 = load_case("case57")
    rig = Rig(case57, CASE57_PMUS)
    true = rig.truth(1.3)
    for point in [true] * frames_before + [faulted(true, 20, -100j)] * 20:
        rig.see(point)
    state = rig.see(true, 2)
    assert (state.changes, state.dropped_channels) == ((), ())
    assert rig.error(state, true) < 0.5


def test_a_long_shallow_fault_costs_no_search_and_is_never_the_new_normal(case118, factorisations):
    rig = Rig(case118, covering_buses(case118))
    true = rig.truth(1.3)
    for bus in (3, 11, 30, 38, 64, 95):
        rig.see(true, 3)
        factorisations.clear()
        shorted = faulted(true, bus, -16j)
        assert all("as in a fault" in rig.see(shorted).reason for _ in range(40))
        assert not factorisations
        state = rig.see(true)
        assert (state.changes, state.dropped_channels) == ((), ())
        assert rig.error(state, true) < 0.5


@pytest.mark.parametrize("row", [3, 6, 25], ids=["metered", "not metered", "between two loads"])
def test_a_fault_along_a_line_is_known_for_one(rig, case39, row, factorisations):
    """To the rest of the grid, a fault of admittance y half way along is a π section."""
    before, at, branches = rig.truth(), row - 1, case39.branches
    rig.see(before, 3)
    half_pu, ends = branches.impedance_pu[at] / 2, [branches.from_bus[at], branches.to_bus[at]]
    impedance_pu = branches.impedance_pu.copy()
    impedance_pu[at] += half_pu**2 * -40j
    leg_pu = -40j * half_pu / impedance_pu[at]
    network = replace(case39, branches=replace(branches, impedance_pu=impedance_pu))
    shorted = faulted(replace(before, network=network), case39.buses.number[ends], leg_pu)
    on_line = (rig.channels.kind == ChannelKind.BRANCH) & (rig.channels.branch == at)
    for frame in range(20):
        if frame == 1:
            factorisations.clear()  # between unmetered loads it takes one search
        measurements = rig.measure(shorted)
        voltages = measurements.phasor_pu[rig.channels.kind == ChannelKind.VOLTAGE]
        measurements.phasor_pu[on_line] += leg_pu * voltages[rig.channels.station[on_line]]
        assert "as in a fault" in rig.estimate(measurements).reason
    assert not factorisations


def near_the_nose_after(rig, outage, margin_percent=1):
    """The points before and after it, loaded so that the worse of them has that margin."""
    case = stored_point(rig.network)
    nose = min(rig.solver.margin(point).lambda_max for point in (case, apply_outage(case, outage)))
    before = rig.truth(nose / (1 + margin_percent / 100))
    return before, rig.solver.power_flow(apply_outage(before, outage))


@pytest.mark.parametrize(("name", "row"), [("case_ieee30", 36), ("case57", 80), ("case57", 47)])
@pytest.mark.parametrize("fault_frames", [0, 25])
def test_an_outage_that_sags_voltages_as_deeply_as_a_fault_is_found_at_once(name, row, fault_frames):
    network = load_case(name)
    rig = Rig(network, network.buses.number.tolist())
    before, after = near_the_nose_after(rig, Outage(branches=(row,)))
    assert np.abs(after.voltage_pu / before.voltage_pu).min() < 0.7
    rig.see(before, 3)
    for _ in range(fault_frames):
        rig.see(faulted(before, network.buses.number[network.branches.to_bus[row - 1]], -30j))
    state = rig.see(after)
    assert state.changes == (f"branch {row} open",)
    assert rig.error(state, after) < 0.5


@pytest.mark.parametrize(
    ("outage", "change"),
    [(Outage(branches=(51,)), "branch 51 open"), (Outage(generators=(45,)), "plant at bus 100 off")],
)
def test_an_outage_is_found_while_the_loads_give_way_and_recover(case118, outage, change):
    rig = Rig(case118, place_pmus(case118, zero_injection=False).buses, noise=0.0003)
    before = rig.truth(1.95)
    rig.see(before, 3)
    out = apply_outage(before, outage)
    for share in np.linspace(1, 0.7, 6):
        buses = replace(out.network.buses, impedance_share=np.full(118, share * (1 + 1j)))
        load_pu = nominal_load_pu(buses, before.load_pu, before.voltage_pu)
        network = replace(out.network, buses=buses)
        after = rig.solver.power_flow(replace(out, network=network, load_pu=load_pu))
        state = rig.see(after)
        assert state.changes == (change,)
        assert rig.error(state, replace(after, network=out.network, load_pu=drawn_load_pu(after))) < 0.5


def test_a_blown_fuse_does_not_pass_for_a_sag_that_loosens_the_loads():
    rig = Rig(load_case("case14"), [2, 6, 7, 9])
    true, channel = rig.truth(1.45), rig.channel(7, "V")
    rig.see(true, 3)
    for _ in range(3):
        measurements = rig.measure(true)
        measurements.phasor_pu[channel] /= 3
        state = rig.estimate(measurements)
        assert (state.changes, state.dropped_channels) == ((), (channel,))


@pytest.mark.parametrize(
    ("name", "times_seen", "outage", "change"),
    [
        ("case118", 2, Outage(generators=(22,)), "plant at bus 54 off"),
        ("case39", 2, Outage(branches=(27,)), "branch 27 open"),
        ("case300", 1, Outage(branches=(175,)), "branch 175 open"),
        ("case300", 1, Outage(branches=(366,)), "branch 366 open"),
        ("case300", 1, Outage(branches=(397,)), "branch 397 open"),
    ],
)
def test_an_outage_that_few_channels_see_is_taken_for_no_fault_or_load(name, times_seen, outage, change):
    network = load_case(name)
    rig = Rig(network, place_pmus(network, redundancy=times_seen, zero_injection=False).buses)
    before, after = near_the_nose_after(rig, outage, 3)
    rig.see(before, 3)
    state = rig.see(after)
    assert state.changes == (change,)
    assert rig.error(state, after) < 0.5


@pytest.mark.parametrize("bus", [39, 78, 106])
def test_a_fault_on_an_unmetered_load_is_not_taken_for_that_load(case118, bus):
    rig = Rig(case118, place_pmus(case118, zero_injection=False).buses)
    true = rig.truth(1.1)
    rig.see(true, 3)
    shorted = faulted(true, bus, -200j)
    assert all("as in a fault" in rig.see(shorted).reason for _ in range(20))
    assert rig.error(rig.see(true), true) < 0.5


@pytest.mark.parametrize("rows", [(), (6,), (9,)])
@pytest.mark.parametrize("shares", [(0.5,), (1 / 3, 2 / 3), (0.1, 0.5, 0.9)])
def test_a_clearing_that_the_pmus_filter_smears_ends_the_fault(rig, rows, shares):
    before = rig.truth()
    shorted, after = faulted(before, 4, -100j), rig.without(before, *rows)
    rig.see(before, 3)
    rig.see(shorted, 6)
    for share in shares:
        measurements = rig.measure(after)
        during = rig.pmus.read_pu(shorted, rig.pmus.time_ns(rig.frame - 1))
        rig.estimate(replace(measurements, phasor_pu=share * measurements.phasor_pu + (1 - share) * during))
    state = rig.see(after, 2)
    assert (state.changes, state.dropped_channels) == (tuple(f"branch {row} open" for row in rows), ())
    assert rig.error(state, after) < 0.5
