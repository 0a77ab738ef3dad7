"""The margin would trip the scheme, and the grid confirms it, but something else is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.outage import Outage
from nosepoint.measurements.records import PmuState


@pytest.fixture
def rig(new_rig):
    rig = new_rig()
    assert not rig.run(0.3, true=3).blocks
    return rig


def test_with_nothing_wrong_it_trips_after_exactly_the_delay(new_rig):
    assert new_rig().run(1, true=3).trip_frames == [15]


def sag_to(rig, level):
    return np.where(rig.is_voltage, level, 2 - level)


LINE_OUT = Outage(branches=(3,))


@pytest.mark.parametrize(("level", "lasting_s"), [(0.05, 0.1), (0.85, 1.4)])
def test_a_fault_blocks_until_it_has_cleared_and_the_delay_starts_again(rig, level, lasting_s):
    during = rig.run(lasting_s, true=3, gain=lambda t: sag_to(rig, level))
    assert all("fault" in decision.blocks for decision in during)
    assert rig.run(2, true=3).trip_frames == [pytest.approx(23, abs=1)]  # the hold, and then the whole delay


@pytest.mark.parametrize("level", [0.85, 0.5])
def test_a_fall_that_outlasts_any_fault_is_a_new_operating_point(rig, level):
    assert rig.run(3, true=3, gain=lambda t: sag_to(rig, level)).trip_frames == [pytest.approx(60, abs=1)]


@pytest.mark.parametrize(
    "level", [lambda t: 1 - 0.25 * np.exp(-t / 4), lambda t: 0.93 + 0.01 * t], ids=["deep", "shallow"]
)
def test_a_delayed_recovery_blocks(new_rig, level):
    rig = new_rig(delay_s=1, backstop_s=3)
    rig.run(0.3, true=3)
    rig.run(0.1, true=3, gain=lambda t: sag_to(rig, 0.4))
    decisions = rig.run(5.5, true=3, gain=lambda t: sag_to(rig, level(t)))
    assert all("voltage-recovery" in decision.blocks for decision in decisions[24:])
    assert not decisions.trip_frames


def test_a_start_in_the_middle_of_a_recovery_does_not_trip_on_it(new_rig):
    rig = new_rig(delay_s=1, backstop_s=3)
    assert not rig.run(6, true=3, told=-9, gain=lambda t: sag_to(rig, 0.78 + 0.015 * t)).trip_frames


def test_a_recovery_cannot_block_for_longer_than_its_setting(new_rig):
    rig = new_rig(blocking={"recovery_s": 3})
    rig.run(0.3, true=3)
    rig.run(0.1, true=3, gain=lambda t: sag_to(rig, 0.4))
    decisions = rig.run(4, true=3, gain=lambda t: sag_to(rig, 0.7 + 0.03 * t))
    assert decisions.trip_frames == [pytest.approx(102, abs=1)]


def test_a_voltage_that_sinks_after_a_fault_is_a_collapse(rig):
    rig.run(0.1, true=3, gain=lambda t: sag_to(rig, 0.4))
    assert rig.run(3, true=3, gain=lambda t: sag_to(rig, 0.88 - 0.015 * t)).trip_frames


def test_a_fall_that_an_outage_explains_is_no_fault_but_starts_the_delay_again(rig):
    decisions = rig.run(1, true=3, gain=lambda t: sag_to(rig, 0.85), outages=LINE_OUT)
    assert not decisions.blocks
    assert decisions.trip_frames == [15]


def after_a_fault_on_a_line(rig, level, seconds=2, **after):
    rig.run(0.5, true=6)
    rig.run(0.1, true=6, gain=lambda t: sag_to(rig, 0.4))
    return rig.run(seconds, true=3, gain=lambda t: sag_to(rig, level), outages=LINE_OUT, **after)


@pytest.mark.parametrize("level", [0.88, 1], ids=["voltage stays down", "voltage hides it"])
def test_stalled_motors_restrain_a_trip_until_they_must_have_cleared(new_rig, level):
    rig = new_rig(blocking={"recovery_s": 4})
    decisions = after_a_fault_on_a_line(rig, level, 5, load=lambda t: (1.01, 1.2, 1))
    assert "motors may have stalled" in decisions[60].reason
    assert decisions.trip_frames == [pytest.approx(117, abs=2)]


def test_load_that_an_outage_cut_off_is_not_taken_for_stalled_motors(new_rig):
    live = new_rig().network.buses.number != 39  # much active load, and little reactive
    decisions = after_a_fault_on_a_line(new_rig(), 0.88, load=lambda t: (live, live, live))
    assert decisions.trip_frames == [pytest.approx(16, abs=1)]


def test_a_switching_and_then_a_drift_the_other_way_are_no_swing(rig):
    area = rig.at(19, 20, 22, 23)
    assert not rig.run(2, true=3, gain=lambda t: np.exp(1j * area * np.radians(8 - 3 * t))).blocks


@pytest.mark.parametrize("frequency_hz", [0.25, 0.7, 2])
@pytest.mark.parametrize("rate", [10, 60])
def test_a_swing_holds_a_trip_back_from_its_first_half_on(new_rig, rate, frequency_hz):
    rig = new_rig(rate)
    rig.run(0.5, true=4.2)
    area = rig.at(19, 20, 22, 23)
    swing = rig.run(8, true=3, gain=lambda t: np.exp(0.1j * area * np.sin(2 * np.pi * frequency_hz * t)))
    assert not swing.trip_frames
    assert all(decision.blocks == ("power-swing",) for decision in swing[5 * rate :])
    assert rig.run(6, true=3).trip_frames


@pytest.mark.parametrize(("mean", "trips"), [(5.5, False), (2.5, True)])
def test_under_a_lasting_oscillation_the_mean_margin_is_judged_and_the_alarm_never_waits(
    new_rig, mean, trips
):
    rig = new_rig(10)
    rig.run(0.5, true=12)
    area = rig.at(19, 20, 22, 23)
    decisions = rig.run(
        30,
        true=3,
        told=lambda t: mean + 3 * np.sin(np.pi * t / 2),
        gain=lambda t: np.exp(0.1j * area * np.sin(np.pi * t / 2)),
    )
    assert all(decision.alarm for decision in decisions)
    assert not any(decision.blocks for decision in decisions[150:])
    assert bool(decisions.trip_frames) == trips


def test_a_long_block_raises_an_alarm_of_its_own(rig):
    blocked = rig.run(11, true=3, margin=None)
    assert [blocked[frame].block_alarm for frame in (295, 305)] == [False, True]
    assert not rig.run(6, true=20)[-1].block_alarm


def test_an_appliance_that_keeps_dropping_frames_still_trips(rig):
    decisions = []
    for _ in range(8):
        rig.frame += 20
        decisions += rig.run(0.2, true=3)
    assert any(decision.trips for decision in decisions)


def test_angles_that_gather_speed_one_way_are_no_swing(new_rig):
    rig = new_rig(delay_s=10)
    area = rig.at(19, 20, 22, 23)
    assert not rig.run(8, true=3, gain=lambda t: np.exp(1j * area * np.radians(t**2))).blocks


@pytest.mark.parametrize(
    ("rate", "noise", "frequency_hz"), [(1, 0.001, 59.7), (120, 0.005, 60.5), (10, 0.005, 60)]
)
def test_noise_and_an_off_nominal_frequency_block_nothing(new_rig, rate, noise, frequency_hz):
    decisions = new_rig(rate, noise, frequency_hz).run(400 / rate, true=20)
    assert {decision.state for decision in decisions[2:]} == {"normal"}


def frozen(rig, channels):
    held = rig.inputs[-1][0].phasor_pu
    return lambda now: replace(now, phasor_pu=np.where(channels, held, now.phasor_pu))


FAILURES = {
    "fuse-failure": lambda rig: {"gain": lambda t: np.where(rig.at(8) & rig.is_voltage, 2 / 3, 1)},
    "dead-bus": lambda rig: {"gain": lambda t: np.where(rig.at(8), 1e-4, 1)},
    "time-sync": lambda rig: {"flagged": {8: PmuState.UNSYNCHRONISED}},
    "stale-data": lambda rig: {"tamper": frozen(rig, rig.at(8))},
    "suspect-pmu": lambda rig: {"gain": lambda t: np.where(rig.at(8), 0.8, 1)},
}


@pytest.mark.parametrize("problem", FAILURES)
def test_one_failed_pmu_blocks_for_a_moment_and_then_protection_carries_on(new_rig, problem):
    rig = new_rig(delay_s=1)
    rig.run(0.5, true=3)
    decisions = rig.run(2.5, true=3, **FAILURES[problem](rig))
    assert decisions.blocks == {problem}
    assert decisions[-1].failed_pmus == (("BUS 8", problem),)
    assert 37 <= decisions.trip_frames[0] <= 46
    assert not rig.run(2, true=3)[-1].failed_pmus


@pytest.mark.parametrize("problem", ["fuse-failure", "stale-data", "suspect-pmu"])
def test_false_values_are_kept_from_the_estimator(new_rig, problem):
    rig = new_rig()
    rig.run(0.5, true=20)
    rig.run(0.5, true=20, **FAILURES[problem](rig))
    hidden = np.isnan(rig.protection.seen.usable.phasor_pu)
    assert (hidden == rig.at(8) & (rig.is_voltage | (problem != "fuse-failure"))).all()


@pytest.mark.parametrize("wild_s", [0.03, 1.0])
def test_a_wild_high_voltage_does_not_pass_for_a_blown_fuse_ever_after(rig, wild_s):
    rig.run(0.5, true=20)
    rig.run(wild_s, true=20, gain=lambda t: np.where(rig.at(8) & rig.is_voltage, 3, 1))
    assert rig.run(62, true=20)[-1].failed_pmus == ()


def test_a_real_fall_is_not_taken_for_a_blown_fuse_once_the_currents_have_settled(rig):
    def fall(t):
        return np.where(rig.at(8, 14), np.where(rig.is_voltage, 0.6 - 0.2 * t, 1.06), 1)

    decisions = rig.run(1, true=3, gain=fall, outages=LINE_OUT)
    assert not any(decision.failed_pmus for decision in decisions)


def test_a_flapping_pmu_does_not_block_for_ever(rig):
    flags = [PmuState.UNSYNCHRONISED, PmuState.GOOD] * 5
    assert any(rig.run(0.2, true=3, flagged={8: flag}).trip_frames for flag in flags)


def test_data_that_is_frozen_everywhere_blocks_for_good(new_rig):
    rig = new_rig(frequency_hz=60)
    rig.run(0.1, true=3)
    decisions = rig.run(3, true=3, tamper=frozen(rig, True))
    assert not decisions.trip_frames
    assert decisions[-1].blocks == ("stale-data", "too-few-pmus")


def test_a_test_set_may_hold_still(new_rig):
    assert new_rig(noise=0, frequency_hz=60).run(1, true=3).trip_frames == [15]


def test_losing_most_pmus_blocks_for_good(new_rig):
    lost = dict.fromkeys([2, 8, 10, 13, 14, 17, 25, 29], PmuState.MISSING)
    decisions = new_rig().run(3, true=3, flagged=lost)
    assert {decision.blocks for decision in decisions} == {("too-few-pmus",)}


def test_a_leap_in_time_does_not_run_the_delay_out(rig):
    rig.frame += 3000
    decisions = rig.run(2, true=3)
    assert decisions[0].blocks == ("time-step",)
    assert decisions.trip_frames[0] >= 22


def test_a_solver_failure_blocks_and_passes_on_its_reason(rig):
    decisions = rig.run(2, true=3, margin=None, reason="the continuation stalled")
    assert {decision.state for decision in decisions} == {"blocked"}
    assert decisions[-1].reason == "blocked by solver-failure (the continuation stalled)"


@pytest.mark.parametrize("told", [np.nan, -np.inf])
def test_a_margin_that_is_no_number_blocks(rig, told):
    assert {decision.state for decision in rig.run(1, true=3, told=told)} == {"blocked"}
