"""The margin would trip the scheme, and the grid confirms it, but something else is wrong."""

from dataclasses import replace

import numpy as np
import pytest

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


@pytest.mark.parametrize(("level", "lasting_s"), [(0.05, 0.1), (0.85, 1.4), (0.5, 5)])
def test_a_fault_blocks_until_it_has_cleared(rig, level, lasting_s):
    during = rig.run(lasting_s, true=3, gain=lambda t: sag_to(rig, level))
    assert all("fault" in decision.blocks for decision in during)
    after = rig.run(2, true=3)
    assert 22 <= after.trip_frames[0] <= 24  # the hold, and then the whole delay


def test_a_moderate_fall_that_outlasts_any_fault_is_a_new_operating_point(rig):
    decisions = rig.run(3, true=3, gain=lambda t: sag_to(rig, 0.85))
    assert decisions.trip_frames == [pytest.approx(60, abs=1)]


@pytest.mark.parametrize(
    "level",
    [
        lambda t: 1 - 0.25 * np.exp(-t / 4),
        lambda t: 0.8 + 0.02 * max(0, t - 5),
        lambda t: 0.95 + 0.005 * t,
    ],
    ids=["exponential", "plateau", "shallow"],
)
def test_a_delayed_recovery_blocks(rig, level):
    rig.run(0.1, true=3, gain=lambda t: sag_to(rig, 0.4))
    decisions = rig.run(5.5, true=3, gain=lambda t: sag_to(rig, level(t)))
    assert all("voltage-recovery" in decision.blocks for decision in decisions[24:])
    assert not decisions.trip_frames


def test_a_voltage_that_sinks_after_a_fault_is_a_collapse(rig):
    rig.run(0.1, true=3, gain=lambda t: sag_to(rig, 0.4))
    assert rig.run(3, true=3, gain=lambda t: sag_to(rig, 0.88 - 0.015 * t)).trip_frames


def test_a_fall_that_an_outage_explains_is_no_fault(rig):
    decisions = rig.run(1, true=3, gain=lambda t: sag_to(rig, 0.85), changes=("branch 3 open",))
    assert not decisions.blocks
    assert decisions.trip_frames


@pytest.mark.parametrize(("changes", "trips"), [((), False), (("branch 3 open",), True)])
def test_a_margin_that_a_fault_lowered_without_an_outage_is_stalled_load(new_rig, changes, trips):
    rig = new_rig()
    rig.run(0.5, true=5.5)
    rig.run(0.1, true=5.5, gain=lambda t: sag_to(rig, 0.4))
    decisions = rig.run(3, true=3.9, changes=changes)
    assert bool(decisions.trip_frames) == trips
    assert ("voltage-recovery" in decisions[-1].blocks) != trips
    assert rig.run(1.5, true=2.5, changes=changes)[-1].state == "tripped"


def test_a_fault_that_the_estimator_takes_for_a_shunt_is_still_a_fault(rig):
    decisions = rig.run(1, true=3, gain=lambda t: sag_to(rig, 0.85), changes=("bus 14 shunt -480 Mvar",))
    assert all("fault" in decision.blocks for decision in decisions)


def after_a_fault_on_a_line(new_rig, level, seconds=2, **after):
    rig = new_rig()
    rig.run(0.5, true=6)
    rig.run(0.1, true=6, gain=lambda t: sag_to(rig, 0.4))
    return rig.run(seconds, true=3, gain=lambda t: sag_to(rig, level), changes=("branch 3 open",), **after)


@pytest.mark.parametrize("level", [0.88, 1])
def test_the_delay_runs_from_the_clearing_when_an_outage_explains_the_margin(new_rig, level):
    decisions = after_a_fault_on_a_line(new_rig, level)
    assert not decisions.blocks
    assert "a fault has only just cleared" in decisions[0].reason
    assert decisions.trip_frames == [15]


def test_the_hold_after_a_fault_outlasts_a_shorter_delay(new_rig):
    rig = new_rig(delay_s=0.1, blocking={"hold_s": 1})
    rig.run(0.5, true=6)
    rig.run(0.1, true=6, gain=lambda t: sag_to(rig, 0.4))
    assert rig.run(2, true=3, changes=("branch 3 open",)).trip_frames[0] >= 30


@pytest.mark.parametrize("level", [0.88, 1], ids=["voltage stays down", "voltage hides it"])
def test_an_outage_does_not_explain_a_margin_while_motors_have_stalled(new_rig, level):
    decisions = after_a_fault_on_a_line(new_rig, level, 4, load=lambda t: (1.01, 1.06, 1))
    assert {decision.state for decision in decisions} == {"blocked"}


def test_reactive_load_that_grows_only_after_a_fault_has_cleared_is_not_stalled(new_rig):
    decisions = after_a_fault_on_a_line(new_rig, 0.88, load=lambda t: (1, 1 + 0.06 * (t > 0.3), 1))
    assert decisions.trip_frames == [15]


def test_load_that_an_outage_cut_off_is_not_taken_for_stalled_motors(new_rig):
    live = new_rig().network.buses.number != 39  # much active load, and little reactive
    decisions = after_a_fault_on_a_line(new_rig, 0.88, load=lambda t: (live, live, live))
    assert decisions.trip_frames == [15]


@pytest.mark.parametrize(("told", "is_fault"), [(0.5, False), (3, True)])
def test_sliding_voltages_that_plunge_at_the_nose_are_no_fault(new_rig, told, is_fault):
    rig = new_rig(10, delay_s=5)
    rig.run(0.5, true=3)
    decisions = rig.run(0.7, true=3, told=told, gain=lambda t: sag_to(rig, 1 - 0.3 * t - 0.1 * (t > 0.55)))
    assert decisions.blocks == ({"fault"} if is_fault else set())


def test_a_fault_at_the_nose_is_a_fault(rig):
    assert all("fault" in d.blocks for d in rig.run(1, true=3, told=0.5, gain=lambda t: sag_to(rig, 0.85)))


def test_a_switching_and_then_a_drift_the_other_way_are_no_swing(rig):
    area = rig.at(19, 20, 22, 23)
    assert not rig.run(2, true=3, gain=lambda t: np.exp(1j * area * np.radians(8 - 3 * t))).blocks


def test_a_recovery_cannot_block_for_longer_than_its_setting(new_rig):
    rig = new_rig(blocking={"recovery_s": 3})
    rig.run(0.3, true=3)
    rig.run(0.1, true=3, gain=lambda t: sag_to(rig, 0.4))
    assert rig.run(4, true=3, gain=lambda t: sag_to(rig, 0.8)).trip_frames == [pytest.approx(102, abs=1)]


@pytest.mark.parametrize("frequency_hz", [0.25, 0.7, 2])
def test_a_swing_blocks_while_it_lasts(new_rig, frequency_hz):
    rig = new_rig(delay_s=0.5 / frequency_hz + 0.4)  # a swing shows only once it has turned
    area = rig.at(19, 20, 22, 23)
    swing = rig.run(8, true=3, gain=lambda t: np.exp(0.1j * area * np.sin(2 * np.pi * frequency_hz * t)))
    assert not swing.trip_frames
    assert all(decision.blocks == ("power-swing",) for decision in swing[150:])
    assert rig.run(6, true=3).trip_frames


@pytest.mark.parametrize("amplitude_rad", [0.1, 0.025], ids=["large", "too faint to block on"])
def test_a_swing_that_one_pmu_sees_holds_the_trip_back_but_not_for_ever(new_rig, amplitude_rad):
    rig = new_rig(delay_s=1.5)
    rig.run(0.5, true=3, told=4.2)
    angles_rad = amplitude_rad * rig.at(23)
    decisions = rig.run(8, true=3, gain=lambda t: np.exp(1j * angles_rad * np.sin(2 * np.pi * 0.7 * t)))
    assert not decisions.blocks
    assert "a PMU sees what may be a power swing" in decisions[60].reason
    assert 120 < decisions.trip_frames[0] < 180  # after the seventh turn


@pytest.mark.parametrize("rate", [10, 60])
def test_the_first_half_of_a_slow_swing_does_not_trip(new_rig, rate):
    rig = new_rig(rate)
    rig.run(0.5, true=3, told=4.2)
    area = rig.at(19, 20, 22, 23)
    assert not rig.run(3, true=3, gain=lambda t: np.exp(0.15j * area * np.sin(np.pi * t / 2))).trip_frames


def first_swing(rig, **keys):
    area = rig.at(19, 20, 22, 23)
    return rig.run(1, true=3, gain=lambda t: np.exp(0.15j * area * np.sin(np.pi * t / 2)), **keys)


@pytest.mark.parametrize(
    ("rates", "trip_frames"),
    [((0.03, 0.03, -0.01), [15]), ((0.03, 0.03, 0.01), []), ((0.03, -0.03, -0.01), [])],
    ids=["growth", "loads that follow the voltage", "a swing that few PMUs misread"],
)
def test_angles_that_growing_load_moves_are_no_swing(new_rig, rates, trip_frames):
    rig = new_rig()
    rig.run(0.5, true=4.2)
    start = (100 + 3) / (100 + 4.2)
    decisions = first_swing(rig, load=lambda t: np.array([start, start, 1]) * (1 + t * np.array(rates)))
    assert decisions.trip_frames == trip_frames


@pytest.mark.parametrize(
    ("first", "later", "voltage_per_s", "trips"),
    [(-3, -3.5, 0, True), (-3, -7, 0.01, False), (-3, -7, -0.01, True), (1, -3, -0.01, False)],
    ids=["barely moved", "moved far", "sinking past the nose", "taken past the nose by the swing"],
)
def test_a_swing_is_suspected_after_an_outage_if_it_could_account_for_the_margin(
    new_rig, first, later, voltage_per_s, trips
):
    rig, outage = new_rig(), {"changes": ("branch 3 open",)}
    rig.run(0.5, true=6)
    rig.run(0, true=3, told=first, **outage)
    decisions = first_swing(rig, told=later, load=lambda t: (1, 1, 1 + voltage_per_s * t), **outage)
    assert bool(decisions.trip_frames) == trips


def test_a_grid_that_is_past_the_nose_after_a_fault_may_have_swung_there(new_rig):
    rig, outage = new_rig(), {"changes": ("branch 3 open",)}
    rig.run(0.5, true=6)
    rig.run(0.2, true=6, margin=None)
    rig.run(0, true=3, told=-3, **outage)
    assert not first_swing(rig, told=-7, load=lambda t: (1, 1, 1 - 0.01 * t), **outage).trip_frames


def test_angles_that_set_off_when_the_margin_is_low_already_delay_nothing(new_rig):
    rig = new_rig(delay_s=1)
    rig.run(0.6, true=3)
    area = rig.at(19, 20, 22, 23)
    assert rig.run(1, true=3, gain=lambda t: np.exp(1j * area * np.radians(20 * t))).trip_frames == [12]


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
    hidden = np.isnan(rig.scheme.trusted(rig.inputs[-1][0]).phasor_pu)
    assert (hidden == rig.at(8) & (rig.is_voltage | (problem != "fuse-failure"))).all()


@pytest.mark.parametrize("wild_s", [0.03, 1.0])
def test_a_wild_high_voltage_does_not_pass_for_a_blown_fuse_ever_after(rig, wild_s):
    rig.run(0.5, true=20)
    rig.run(wild_s, true=20, gain=lambda t: np.where(rig.at(8) & rig.is_voltage, 3, 1))
    assert rig.run(62, true=20)[-1].failed_pmus == ()


def test_a_real_fall_is_not_taken_for_a_blown_fuse_once_the_currents_have_settled(rig):
    def fall(t):
        return np.where(rig.at(8, 14), np.where(rig.is_voltage, 0.6 - 0.2 * t, 1.06), 1)

    decisions = rig.run(1, true=3, gain=fall, changes=("branch 3 open",))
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
