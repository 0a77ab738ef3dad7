"""Bad channels, switching, taps and shunts, from what the PMUs read."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.network import BusKind
from nosepoint.grid.outage import Outage
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind
from tools.campaigns.estimation import scattered
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, covering_buses


def see_spoiled(rig, point, channels, factor):
    measurements = rig.measure(point)
    measurements.phasor_pu[channels] *= factor
    return rig.estimate(measurements)


@pytest.mark.parametrize("factor", [-1, 0, 1.1, np.sqrt(3), np.exp(2j * np.pi / 3), 1000])
@pytest.mark.parametrize(("bus", "name"), [(14, "V"), (10, "I BR19"), (8, "I LOAD"), (39, "I GEN")])
def test_a_bad_channel_is_dropped_and_taken_back_once_mended(rig, bus, name, factor):
    true, channel = rig.truth(), rig.channel(bus, name)
    rig.see(true, 2)
    for _ in range(13):
        state = see_spoiled(rig, true, channel, factor)
        assert (state.dropped_channels, state.changes) == ((channel,), ())
    assert rig.error(state, true) < 0.3
    assert rig.see(true, 12).dropped_channels == ()


def test_bad_channels_are_found_on_the_first_frame(rig):
    true, channels = rig.truth(1.2), [rig.channel(13, "I BR23"), rig.channel(22, "V")]
    state = see_spoiled(rig, true, channels, np.array([-1, 1.05]))
    assert state.dropped_channels == tuple(channels)
    assert rig.error(state, true) < 0.3


def test_a_pmu_with_a_wrong_clock_is_dropped_whole(rig):
    true = rig.truth()
    channels = np.flatnonzero(rig.channels.station == rig.channels.stations.index("BUS 14"))
    rig.see(true, 2)
    state = see_spoiled(rig, true, channels, np.exp(0.2j))
    assert state.dropped_channels == tuple(channels)
    assert rig.error(state, true) < 0.5


@pytest.mark.parametrize("row", [3, 23, 35, 6, 25, 29, 42, 13], ids=lambda row: f"branch {row}")
def test_a_trip_and_its_reclosure_are_followed_whether_or_not_the_branch_is_metered(rig, case39, row):
    before = rig.truth()
    after = rig.without(before, row)
    rig.see(before, 3)
    states = [rig.see(after) for _ in range(6)]
    assert states[-1].changes == (f"branch {row} open",)
    assert states[-1].outages == Outage(branches=(row,))
    assert len({id(state.point.network) for state in states if state.point}) == 1
    assert all(rig.error(state, after) < 0.5 for state in states)
    assert rig.see(before, 2).point.network is case39


@pytest.mark.parametrize("row", [3, 6, 13, 25])
def test_a_trip_smeared_by_the_pmus_filter_leaves_nothing_else_behind(rig, row):
    before = rig.truth()
    after = rig.without(before, row)
    rig.see(before, 3)
    for share in (0.2, 0.7):
        old, new = rig.measure(before), rig.measure(after)
        turned = old.phasor_pu * np.exp(2j * np.pi * -0.1 / 30)
        rig.estimate(replace(new, phasor_pu=(1 - share) * turned + share * new.phasor_pu))
    state = rig.see(after, 3)
    assert (state.changes, state.dropped_channels) == ((f"branch {row} open",), ())
    assert rig.error(state, after) < 0.5


@pytest.mark.parametrize("row", [3, 13, 25])
def test_a_branch_that_was_open_before_the_first_frame_is_found(rig, row):
    assert rig.see(rig.without(rig.truth(), row)).changes == (f"branch {row} open",)


@pytest.mark.parametrize("rows", [(66,), (66, 67), (75, 76), (138, 139)])
def test_parallel_circuits_trip_singly_or_together(case118, rows):
    rig = Rig(case118, covering_buses(case118))
    before = rig.truth(1.3)
    after = rig.without(before, *rows)
    rig.see(before, 3)
    state = rig.see(after, 3)
    assert len(state.changes) == len(rows)
    assert rig.error(state, after) < 0.5


def test_a_line_left_energised_by_the_trip_beyond_it_stays_closed(case118):
    rig = Rig(case118, [*(bus for bus in covering_buses(case118) if bus not in (8, 9, 10)), 9])
    before = rig.truth()
    after = rig.without(before, 9)
    rig.see(before, 3)
    state = rig.see(after, 3)
    assert state.point.network.branches.in_service[[6, 8]].tolist() == [True, False]
    assert rig.error(state, after) < 0.5


def test_a_case_far_from_the_truth_is_not_taken_for_switching(case118):
    for seed in range(3):
        rig = Rig(case118, covering_buses(case118))
        state = rig.see(rig.truth(1.4, np.clip(scattered(case118, 0.35, seed), 0.05, 3)))
        assert (state.reason, state.changes, state.dropped_channels) == (None, (), ())


def test_a_cut_off_part_is_dead_until_it_is_reconnected(rig, case39):
    before = rig.truth()
    after = rig.without(before, 32)
    rig.see(before, 3)
    state = rig.see(after, 2)
    dead = state.point.network.buses.kind == BusKind.ISOLATED
    assert case39.buses.number[dead].tolist() == [20, 34]
    assert not np.any(
        [state.point.voltage_pu[dead], state.point.load_pu[dead], state.point.generation_pu[dead]]
    )
    assert (state.dropped_channels, state.unobserved_buses) == ((), ())
    assert rig.error(state, after) < 0.5
    assert rig.see(before, 2).point.network is case39


def test_an_island_that_runs_on_at_its_own_frequency_is_left_out(rig, case39):
    before = rig.truth()
    after = rig.without(before, 32)
    rig.see(before, 3)
    for frame in range(8):
        measurements = rig.measure(after)
        for name, size in (("V", 1), ("I LOAD", 5), ("I BR34", -5)):
            measurements.phasor_pu[rig.channel(20, name)] = size * np.exp(0.3j * frame)
        state = rig.estimate(measurements)
        assert state.changes == ("branch 32 open",)
        assert rig.error(state, after) < 0.5


@pytest.mark.parametrize(("row", "bus"), [(2, 31), (10, 39)])
def test_a_tripped_plant_gives_no_more_reactive_power(rig, case39, row, bus):
    before = rig.truth(0.7)
    after = rig.without(before, generators=(row,))
    rig.see(before, 3)
    state = rig.see(after, 2)
    assert not plants_of(state.point.network).present[case39.bus_position(bus)]
    assert rig.error(state, after) < 0.5
    assert rig.see(before, 2).changes == ()


@pytest.mark.parametrize("ratio", [0.9875, 1.05])
def test_a_tap_change_is_measured(case39, ratio):
    rig = Rig(case39, [*RAMP39_PMUS, 12])
    tap = case39.branches.tap * np.where(np.arange(46) == 21, ratio, 1)
    after = rig.truth(network=replace(case39, branches=replace(case39.branches, tap=tap)))
    rig.see(rig.truth(), 3)
    state = rig.see(after, 2)
    np.testing.assert_allclose(state.point.network.branches.tap, tap, atol=2e-3)
    assert rig.error(state, after) < 0.3


@pytest.mark.parametrize("bus", [8, 14])
def test_a_switched_capacitor_is_measured_and_its_removal_gives_back_the_case(rig, case39, bus):
    shunt = 1.5j * (case39.buses.number == bus)
    after = rig.truth(network=replace(case39, buses=replace(case39.buses, shunt_pu=shunt)))
    rig.see(rig.truth(), 3)
    state = rig.see(after, 2)
    np.testing.assert_allclose(state.point.network.buses.shunt_pu, shunt, atol=0.03)
    assert rig.error(state, after) < 0.3
    assert rig.see(rig.truth(), 2).point.network is case39


def test_breaker_bits_are_followed_where_the_phasors_are_blind(case39):
    rig = Rig(case39, [2, 16], noise=0, infer_topology=False)
    before = rig.truth()
    after = rig.without(before, 44)
    for point, bit, changes in ((before, 1, ()), (after, 0, ("branch 44 open",)), (before, 1, ())):
        measurements = rig.measure(point)
        measurements.branch_closed[43] = bit
        state = rig.estimate(measurements)
        assert state.changes == changes
        assert rig.error(state, point) < 0.5


def test_a_breaker_bit_that_the_currents_contradict_is_overruled(rig):
    true = rig.truth()
    rig.see(true, 2)
    for _ in range(3):
        measurements = rig.measure(true)
        measurements.branch_closed[2] = 0
        assert rig.estimate(measurements).point.network is rig.network


def test_with_inference_off_the_network_stays_as_it_is(case39):
    rig = Rig(case39, RAMP39_PMUS, infer_topology=False)
    before = rig.truth()
    rig.see(before, 2)
    assert rig.see(rig.without(before, 3), 25).point.network is case39


@pytest.mark.parametrize(("bus", "row"), [(3, 3), (6, 4)], ids=["beside an unmetered load", "metered"])
def test_a_condenser_that_was_off_before_the_first_frame_is_found(bus, row):
    rig = Rig(load_case("case14"), [2, 6, 7, 9])
    true = rig.without(rig.truth(1.4), generators=(row,))
    state = rig.see(true)
    assert state.changes == (f"plant at bus {bus} off",)
    assert state.outages == Outage(generators=(row,))
    assert rig.error(state, true) < 0.5


def test_a_condenser_that_trips_while_idle_is_found_once_the_voltage_sinks():
    rig = Rig(load_case("case14"), [2, 6, 7, 9])
    rig.see(rig.truth(0.6), 3)  # it gives nothing here, so its trip changes no reading
    for loading in np.linspace(0.6, 1.4, 80):
        true = rig.without(rig.truth(loading), generators=(3,))
        state = rig.see(true)
    assert state.changes == ("plant at bus 3 off",)
    assert rig.error(state, true) < 0.5


@pytest.mark.parametrize(
    ("voltages", "currents", "reason"),
    [
        (np.sqrt(3), 1, "far above nominal"),
        (1 / np.sqrt(3), 1 / np.sqrt(3), "far below nominal"),
        (1, np.sqrt(3), "disagree"),
        (1, 0.001, "disagree"),
        *((ratio, ratio, "set points") for ratio in (0.8, 0.9, 1.1, 1.2)),
    ],
)
def test_a_scale_that_is_wrong_at_every_pmu_gives_no_margin(rig, voltages, currents, reason):
    true = rig.truth(1.1)
    factors = np.where(rig.channels.kind == ChannelKind.VOLTAGE, voltages, currents)
    states = [see_spoiled(rig, true, slice(None), factors) for _ in range(5)]
    assert [state.point for state in states] == [None] * 5
    assert reason in states[-1].reason
