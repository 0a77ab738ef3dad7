from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.plants import plants_of
from nosepoint.measurements.records import PmuState
from nosepoint.protection.elements.reserve import Reserve
from tests.stability.cases import changed


def test_a_limit_induced_collapse_at_normal_voltage_is_confirmed_by_the_reserve(new_rig):
    rig = new_rig()
    point, margin = rig.stressed(3.9)
    assert margin.limit == "limit-induced"
    assert np.abs(point.voltage_pu).min() > 0.94
    decision = rig.run(1, true=3.9)[15]
    assert decision.confirmations == ("reactive-reserve",)
    assert decision.reason.endswith("confirmed by reactive-reserve")


def test_a_wrong_margin_on_a_healthy_grid_is_not_confirmed(new_rig):
    decisions = new_rig().run(3, true=20, told=1)
    assert not decisions.trip_frames
    assert "nothing confirms it: 0 of the 2 PMUs needed see low voltage" in decisions[-1].reason


@pytest.mark.parametrize(("buses", "trips"), [((8,), False), ((8, 14), True)])
def test_low_voltage_needs_two_pmus(new_rig, buses, trips):
    rig = new_rig()
    decisions = rig.run(1, true=20, told=1, gain=lambda t: np.where(rig.at(*buses) & rig.is_voltage, 0.85, 1))
    assert bool(decisions.trip_frames) == trips


def test_a_fall_from_the_usual_voltage_confirms_at_a_voltage_that_is_not_low(new_rig):
    rig = new_rig()
    rig.run(0.5, true=20, told=1)
    decisions = rig.run(4, true=20, told=1, gain=lambda t: 1 - 0.015 * t * rig.at(2, 25))
    assert decisions[decisions.trip_frames[0]].confirmations == ("voltage-fall",)
    assert decisions.trip_frames[0] / 30 == pytest.approx(4 / 1.5 + 0.1, abs=0.15)


@pytest.mark.parametrize(("index_above", "trips"), [(None, False), (0.95, False), (0.85, True)])
def test_a_corridor_index_confirms_only_when_asked_for(new_rig, index_above, trips):
    rig = new_rig(confirmation={"corridor_index_above": index_above})
    assert bool(rig.run(1, true=20, told=1).trip_frames) == trips


def test_the_reserve_of_listed_generators_leaves_out_the_most_damning_pmu(new_rig):
    rig = new_rig()
    point, _ = rig.stressed(20)
    plants, buses = plants_of(rig.network), [rig.network.bus_position(bus) for bus in (32, 35, 38)]
    span = plants.q_max_pu[buses]
    generation = point.generation_pu.copy()
    generation.imag[buses] = plants.q_max_pu[buses] - span * [0.5, 0.2, -0.3]
    point = replace(point, generation_pu=generation)
    reserve, healthy = Reserve(rig.network, rig.channels, [32, 35, 38]), np.ones(14, bool)
    assert reserve.percent(point, (), (), healthy) == pytest.approx(np.average([50, 20], weights=span[:2]))
    assert reserve.percent(point, (32,), (), healthy) == pytest.approx(20)
    assert reserve.percent(point, (32, 35), (), healthy) is None


@pytest.mark.parametrize("rate", [10, 60])
def test_a_fall_that_one_drifting_pmu_saw_does_not_trip_a_stressed_grid(new_rig, rate):
    rig = new_rig(rate)
    rig.run(0.5, true=5.5)
    for step in range(1, 11):
        rig.run(0.3, true=5.5, told=5.5 - 0.3 * step, gain=lambda t, step=step: 1 - 0.002 * step * rig.at(23))
    decisions = rig.run(2, true=5.5, told=2.5, gain=lambda t: 1 - 0.02 * rig.at(23))
    assert decisions[-1].confirmations
    assert decisions[-1].state == "timing"
    assert "fewer than two PMUs" in decisions[-1].reason
    assert rig.run(1, true=2.5, gain=lambda t: 1 - 0.02 * rig.at(23)).trip_frames


def test_a_fall_that_came_with_the_loss_of_a_pmu_does_not_trip(new_rig):
    rig = new_rig()
    rig.run(0.5, true=5.5)
    assert not rig.run(2, true=5.5, told=2.5, flagged={8: PmuState.MISSING}).trip_frames


def test_a_margin_low_from_the_start_on_data_with_errors_trips_only_once_the_grid_moves(new_rig):
    rig = new_rig()
    assert not rig.run(2, true=3.9, dropped=(5,)).trip_frames
    assert rig.run(1, true=2.5, dropped=(5,)).trip_frames


def test_a_pmu_that_jumps_alone_and_takes_the_margin_with_it_is_barred_until_it_mends(new_rig):
    rig = new_rig()
    lie = {"gain": lambda t: np.where(rig.at(23) & ~rig.is_voltage, 1.1, 1)}
    rig.run(1, true=12)
    assert rig.run(0.07, true=12, told=2, **lie)[1].blocks == ("suspect-pmu",)
    assert rig.run(3, true=12, **lie)[-1].failed_pmus == (("BUS 23", "suspect-pmu"),)
    assert not rig.run(0.5, true=12)[-1].failed_pmus


def test_a_pmu_that_barely_jumps_while_others_stir_is_no_suspect(new_rig):
    rig = new_rig(noise=0)
    rig.run(0, true=12)
    usual = rig.protection.monitor.reader.memory.noise[0]
    step = usual * rig.is_voltage * np.where(rig.at(23), 7, 3)
    assert not rig.run(0.07, true=12, told=9, gain=lambda t: 1 - step)[1].failed_pmus


def test_a_lone_jump_that_leaves_the_margin_alone_is_only_a_local_event(new_rig):
    rig = new_rig()
    rig.run(1, true=12)
    decisions = rig.run(1, true=12, gain=lambda t: np.where(rig.at(23) & ~rig.is_voltage, 1.1, 1))
    assert not any(decision.failed_pmus or decision.blocks for decision in decisions)


@pytest.mark.parametrize(("uncertainty", "trips"), [(6.5, True), (7.5, False), (np.nan, False)])
def test_a_margin_that_might_not_even_be_an_alarm_does_not_trip(new_rig, uncertainty, trips):
    assert bool(new_rig().run(1, true=3, unswitched_percent=uncertainty).trip_frames) == trips


def test_an_outage_that_might_have_gone_unseen_holds_back_no_trip(new_rig):
    doubts = {"uncertainty_percent": 25, "unswitched_percent": 1, "distrust": ("unseen-switching",)}
    assert new_rig().run(1, true=3, **doubts).trip_frames


@pytest.mark.parametrize(
    ("near", "far", "dropped", "trips"),
    [(0.05, 0.025, (), True), (0.05, 0.012, (), False), (0.03, 0.03, (), False), (0.05, 0.025, (5,), False)],
)
def test_a_distant_pmu_bears_out_a_fall_by_seeing_half_of_it_unless_the_data_has_errors(
    new_rig, near, far, dropped, trips
):
    rig = new_rig()
    rig.run(0.5, true=20, told=1)
    fall = near * rig.at(2) + far * rig.at(25)
    decisions = rig.run(3, true=20, told=1, dropped=dropped, gain=lambda t: 1 - fall * min(t / 2, 1))
    assert ("voltage-fall" in decisions[-1].confirmations) == trips
    assert bool(decisions.trip_frames) == trips


def test_the_dropped_channels_of_a_failed_pmu_cast_no_doubt_on_the_others(new_rig):
    rig = new_rig()
    failed = {"flagged": {8: PmuState.MISSING}, "dropped": tuple(np.flatnonzero(rig.at(8)))}
    rig.run(0.5, true=20, told=1)
    fall = 0.05 * rig.at(2) + 0.025 * rig.at(25)
    assert rig.run(3, true=20, told=1, gain=lambda t: 1 - fall * min(t / 2, 1), **failed).trip_frames


def test_a_placeholder_for_qmin_does_not_use_up_the_reserve(new_rig):
    rig = new_rig()
    point, margin = rig.stressed(20)
    placeholders = changed(rig.network, "generators", q_min_pu=np.full(10, -99.99))
    reserves = [
        Reserve(network, rig.channels, None).percent(point, (), margin.critical_buses, np.ones(14, bool))
        for network in (rig.network, placeholders)
    ]
    assert reserves[0] == reserves[1] > 30


def test_a_margin_that_is_not_trusted_does_not_trip(new_rig):
    decisions = new_rig().run(2, true=3, distrust=("poor-fit",))
    assert not decisions.trip_frames
    assert decisions[-1].reason.endswith("it is not trusted: poor-fit")
