"""The default settings: a trip on a collapse that is predicted, or on measured voltage."""

import numpy as np
import pytest

from nosepoint.grid.outage import Outage


@pytest.fixture
def rig(new_rig):
    return new_rig(10, horizon_s=60, backstop_s=3, delay_s=1)


def rising(percent_per_s, voltage=-0.3):
    """The state's loads as they grow, with their voltage following by that share."""
    return lambda t: 1 + np.array([1, 1, voltage]) * percent_per_s * t / 100


def test_a_small_steady_margin_alarms_and_does_not_trip(rig):
    decisions = rig.run(20, true=1)
    assert {(decision.state, decision.picked_up) for decision in decisions} == {("alarm", ())}


@pytest.mark.parametrize(("per_s", "trips"), [(1, True), (0.1, True), (0.02, False)])
def test_load_that_rises_trips_if_it_would_take_the_margin_within_the_horizon(rig, per_s, trips):
    seconds = min(1.5 / per_s, 50)
    decisions = rig.run(
        seconds,
        true=3,
        told=lambda t: 3 - per_s * t,
        load=rising(per_s),
        gain=lambda t: 1 - 0.003 * per_s * t,
    )
    assert bool(decisions.trip_frames) == trips
    if trips:
        tripped = decisions[decisions.trip_frames[0]]
        assert tripped.picked_up == ("imminent",)
        assert tripped.rate_percent_per_s == pytest.approx(-per_s, rel=0.1)


@pytest.mark.parametrize(
    "load",
    [rising(1, voltage=0.5), lambda t: 1 + np.array([1, 1, -0.3]) * 0.02 * (t > 1)],
    ids=["load that follows its voltage", "one step"],
)
def test_other_changes_of_load_are_no_trend(rig, load):
    assert not rig.run(2.5, true=3, told=lambda t: 3 - t, load=load, gain=lambda t: 1 - 0.003 * t).trip_frames


def test_a_load_that_fluctuates_is_no_trend(rig):
    swing = np.convolve(np.random.default_rng(1).normal(size=700), np.hanning(12), "valid") * 0.003
    rig.run(5, true=3, told=6, load=lambda t: 1 + np.array([1, 1, -0.3]) * swing[round(10 * t)])
    decisions = rig.run(60, true=3, load=lambda t: 1 + np.array([1, 1, -0.3]) * swing[50 + round(10 * t)])
    assert not decisions.trip_frames


def sagging(rig, near, far):
    return lambda t: (
        np.where(rig.at(8), near, np.where(rig.at(10, 14), far, 1)) ** np.where(rig.is_voltage, 1, -1)
    )


@pytest.mark.parametrize("assessed", [{"margin": None}, {}], ids=["no margin", "a healthy margin"])
def test_the_backstop_trips_after_its_delay_whatever_the_margin(rig, assessed):
    rig.run(1, true=20)
    decisions = rig.run(4, true=20, gain=sagging(rig, 0.85, 0.96), **assessed)
    assert decisions.trip_frames == [30]
    assert decisions[10].picked_up == ("backstop",)


def test_one_pmu_alone_does_not_set_the_backstop_off(rig):
    rig.run(1, true=20)
    assert not rig.run(15, true=20, gain=lambda t: sagging(rig, 1 - 0.02 * t, 1)(t)).trip_frames


def test_a_grid_that_runs_low_does_not_set_the_backstop_off(rig):
    rig.run(1, true=20, gain=lambda t: 0.88)
    assert not rig.run(5, true=20, gain=lambda t: 0.85).trip_frames
    assert rig.run(5, true=20, gain=lambda t: 0.8).trip_frames


def test_a_swinging_voltage_after_an_outage_does_not_delay_the_backstop(rig):
    rig.run(1, true=20)
    decisions = rig.run(
        4, true=20, gain=lambda t: 0.82 + 0.03 * np.sin(4 * t), outages=Outage(generators=(3,))
    )
    assert decisions.trip_frames == [30]


def test_a_swing_in_a_deep_sag_does_not_pass_for_the_clearing_of_a_fault(rig):
    rig.run(1, true=20)
    decisions = rig.run(4, true=20, gain=lambda t: 0.6 if t < 0.45 else 0.66)
    assert decisions.trip_frames == [30]


@pytest.mark.parametrize(("choose", "stage"), [("in_order", 1), ("by_sensitivity", 3)])
def test_by_sensitivity_the_backstop_sheds_nearest_the_low_voltage_with_no_margin(new_rig, choose, stage):
    stages = [{"generators": [2]}, {"shed_mw": {29: 200}}, {"shed_mw": {7: 20}}, {"shed_mw": {7: 20, 20: 90}}]
    rig = new_rig(10, backstop_s=3, stages=stages, choose=choose)
    rig.run(1, true=20)
    assert rig.run(4, true=20, gain=sagging(rig, 0.85, 0.96), margin=None)[-1].tripped_stages == (stage,)


def test_by_sensitivity_the_shedding_is_sized_from_the_deficit(new_rig):
    stages = [{"shed_mw": {8: 20}}] * 10
    operated = [
        len(
            new_rig(horizon_s=60, stages=stages, choose="by_sensitivity")
            .run(1, true=3, told=told)[-1]
            .tripped_stages
        )
        for told in (-0.5, -1, -2)
    ]
    assert 0 < operated[0] < operated[1] < operated[2] < 10


def test_a_fall_that_has_stopped_is_no_longer_carried_ahead(new_rig):
    rig = new_rig(rate=10, horizon_s=60)
    falling = rig.run(40, 12, told=lambda t: 12 - 0.19 * t, load=lambda t: (1 + 0.0017 * t,) * 2 + (1,))
    assert falling[-1].rate_percent_per_s < -0.1
    level = rig.run(30, 12, told=lambda t: 4.4 if t < 12 else 3.9, load=lambda t: (1.068, 1.068, 1))
    assert level[120].rate_percent_per_s is None
    assert not level.trip_frames


def test_no_shedding_is_sized_from_a_margin_that_is_not_trusted(new_rig):
    rig = new_rig(horizon_s=60, stages=[{"shed_mw": {8: 20}}] * 10, choose="by_sensitivity")
    assert rig.run(1, true=3, told=-20, error=10, distrust=("unseen-switching",))[-1].tripped_stages == (1,)
