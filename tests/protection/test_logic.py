import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from nosepoint.protection.alarms import SchemeAlarms
from nosepoint.protection.logic import IMMINENT_DROPOUT_S, Inputs, TripLogic
from nosepoint.site.sps import SpsSettings

FRAME_S = 0.125  # exact in binary


def first(left, operating):
    return left[:1]


def trips(frames, logic=None, **sps):
    """The stages that operate, by frame. A frame is its margin, or all its inputs."""
    logic = logic or TripLogic(SpsSettings(**sps))
    inputs = [
        Inputs(FRAME_S, **(each if isinstance(each, dict) else {"margin_percent": each})) for each in frames
    ]
    return {frame: stages for frame, each in enumerate(inputs) if (stages := logic.step(each, first).stages)}


def test_a_small_steady_margin_trips_only_with_no_horizon():
    assert trips([0.5] * 100) == {}
    assert trips([3.9] * 10, horizon_s=None) == {8: (1,)}


@pytest.mark.parametrize(("margin", "expected"), [(-0.4, {}), (-0.6, {8: (1,)})])
def test_a_deficit_must_exceed_its_uncertainty(margin, expected):
    assert trips([{"margin_percent": margin, "uncertainty_percent": 0.5}] * 20) == expected


@pytest.mark.parametrize(
    ("margin", "per_s", "expected"), [(3, 0.051, {8: (1,)}), (3, 0.049, {}), (4.1, 5, {})]
)
def test_a_low_margin_trips_if_it_will_be_gone_within_the_horizon(margin, per_s, expected):
    assert trips([{"margin_percent": margin, "falling_per_s": per_s}] * 20) == expected


@pytest.mark.parametrize(
    "interruption",
    [None, 4.0, {"margin_percent": -2, "stepped": True}, {"margin_percent": -2, "switched": True}],
)
def test_an_interruption_or_a_new_disturbance_starts_the_delay_again(interruption):
    assert trips([-2] * 8 + [interruption] + [-2] * 10) == {
        16 if isinstance(interruption, dict) else 17: (1,)
    }


def test_a_restraint_holds_back_a_deficit_but_not_a_fall():
    restrained = {"margin_percent": -2, "restraint": "a swing"}
    assert trips([restrained] * 20 + [restrained | {"falling_per_s": 1}]) == {20: (1,)}


@pytest.mark.parametrize(
    ("steady", "falling", "expected"), [(16, 1, {16: (1,)}), (80, 8, {}), (80, 9, {88: (1,)})]
)
def test_a_margin_that_has_long_been_low_must_fall_for_the_whole_delay(steady, falling, expected):
    """It can lurch, as when a plant with no PMU meets its limit and the load beside it seems to rise."""
    assert trips([1] * steady + [{"margin_percent": 1, "falling_per_s": 1}] * falling + [1] * 9) == expected


@pytest.mark.parametrize(("trusted", "expected"), [(True, {8: (1,)}), (False, {})])
def test_a_collapsed_voltage_settles_the_doubt_only_about_a_trusted_margin(trusted, expected):
    frame = {"margin_percent": -1, "uncertainty_percent": 2, "backstop": True, "trusted": trusted}
    assert trips([frame] * 20) == expected


def test_one_confirmed_frame_is_not_enough():
    doubts = ["no"] * 20 + [None, "no", None, None]
    assert trips([{"margin_percent": -1, "doubt": doubt} for doubt in doubts]) == {23: (1,)}


@pytest.mark.parametrize(
    "others", [{}, {"margin_percent": 30}, {"margin_percent": -1, "doubt": "no", "stepped": True}]
)
def test_nothing_vetoes_the_backstop_but_its_setting(others):
    frames = [{"backstop": True} | others] * 30
    assert trips(frames) == {24: (1,)}
    assert trips(frames, backstop_s=None) == {}


def test_stages_follow_one_another_until_there_is_an_equilibrium():
    frames = [
        {"margin_percent": each, "uncertainty_percent": 0.5}
        for each in [-1] * 3 + [-0.3] * 6 + [0.2] * 6 + [-0.3] * 9
    ]
    assert trips(frames, delay_s=0.25, settle_s=0.5, stages=[{}] * 3) == {2: (1,), 8: (2,)}


def test_with_no_horizon_stages_follow_until_the_margin_clears_the_hysteresis():
    sps = {"delay_s": 0.25, "settle_s": 0.5, "stages": [{}] * 3, "horizon_s": None}
    assert trips([3] * 3 + [4.5] * 6 + [5.5] * 6 + [4.5] * 10 + [3] * 20, **sps) == {
        2: (1,),
        8: (2,),
        27: (3,),
    }


def test_a_latch_from_before_a_restart_is_not_sent_again():
    logic = TripLogic(SpsSettings(delay_s=0.25, settle_s=1, stages=[{}, {}]))
    logic.latch([1, 7])  # the settings may have had more stages then
    assert trips([-1] * 40, logic) == {9: (2,)}


@pytest.mark.parametrize(("threshold", "n1"), [(10, [False, True, True, True, False]), (None, [False] * 5)])
def test_an_alarm_drops_out_above_the_hysteresis_and_keeps_its_state_while_unknown(threshold, n1):
    alarms, states = SchemeAlarms(SpsSettings(n1_alarm_below_percent=threshold)), []
    for percent in [10.5, 9.9, None, 10.9, 11.0]:
        alarms.watch_margins(percent, percent)
        states.append((alarms.memory.margin, alarms.memory.n1))
    assert states == list(zip([False, True, True, True, False], n1, strict=True))


# Runs of like frames, so that the timers often do run out.
inputs = st.builds(
    Inputs,
    interval_s=st.sampled_from([0.0, 1 / 60, 0.1, 0.25]),
    margin_percent=st.floats(-5, 6) | st.sampled_from([None, 1.0, -2.0, 30.0, float("nan")]),
    falling_per_s=st.sampled_from([0, 0.01, 1]),
    doubt=st.sampled_from([None, None, None, "nothing confirms it"]),
)
histories = st.lists(st.tuples(inputs, st.integers(1, 12)), min_size=3, max_size=20)
schemes = st.builds(
    SpsSettings,
    delay_s=st.floats(0, 1.5),
    settle_s=st.floats(0, 2),
    horizon_s=st.sampled_from([60, None]),
    hysteresis_percent=st.floats(0, 2),
    stages=st.lists(st.just({}), min_size=1, max_size=3),
)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(schemes, histories)
def test_no_history_trips_while_blocked_unconfirmed_or_early(sps, history):
    frames = [each for each, repeats in history for _ in range(repeats)]
    logic, operated, last_trip = TripLogic(sps), [], None
    for now, frame in enumerate(frames):
        if not (stages := logic.step(frame, first).stages):
            continue
        event("tripped")
        threshold = sps.trip_percent + (sps.hysteresis_percent if operated else 0)
        low = [each.margin_percent is not None and each.margin_percent < threshold for each in frames]
        assert low[now]
        assert frame.doubt is None
        if sps.horizon_s is not None:
            ago_s = np.cumsum([0, *(each.interval_s for each in frames[now:0:-1])])
            assert any(
                low[now - back] and each.margin_percent < each.falling_per_s * sps.horizon_s
                for back, each in enumerate(frames[now::-1])
                if ago_s[back] <= IMMINENT_DROPOUT_S + 1e-6
            )
        since = max((index + 1 for index in range(now) if not low[index]), default=0)
        assert sum(each.interval_s for each in frames[since + 1 : now + 1]) >= sps.delay_s - 1e-3
        if operated:
            waited_s = sum(each.interval_s for each in frames[last_trip + 1 : now + 1])
            assert waited_s >= sps.settle_s + sps.delay_s - 1e-3
        operated, last_trip = [*operated, *stages], now
    assert len(set(operated)) == len(operated)
