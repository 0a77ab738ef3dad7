import numpy as np
import pytest

from nosepoint.console.trend import Trend, trend_of
from nosepoint.journal.history.interval import Interval, LowestMargin
from nosepoint.site.sps import SpsSettings

TIMES_S = np.arange(0, 60, 0.25)


def trend(margins):
    moments = [
        Interval(1.7e9 + time_s, 0, 0, margin and LowestMargin(margin, 1.7e9 + time_s, None, None, None))
        for time_s, margin in zip(TIMES_S, margins, strict=True)
    ]
    return trend_of(moments, 30, SpsSettings())


def test_a_steady_fall_gives_the_time_to_each_threshold():
    found = trend(16 - 0.05 * (TIMES_S - TIMES_S[-1]))
    assert found.direction == "falling"
    assert (found.percent_per_minute, found.to_alarm_s, found.to_trip_s) == pytest.approx((-3, 120, 240))


def test_a_threshold_that_is_passed_or_left_behind_has_no_time():
    falling = trend(7 - 0.05 * (TIMES_S - TIMES_S[-1]))
    assert (falling.to_alarm_s, falling.to_trip_s) == (None, pytest.approx(60))
    assert trend(12 + 0.05 * TIMES_S) == Trend("rising", pytest.approx(3))


def test_noise_is_no_trend_and_hides_none():
    noises = np.random.default_rng(1).normal(0, 0.3, (100, len(TIMES_S)))
    assert {trend(15 + noise).direction for noise in noises} == {"none"}
    assert {trend(25 - 0.1 * TIMES_S + noise).direction for noise in noises} == {"falling"}


@pytest.mark.parametrize("at_s", [35, 45, 52, 59])
def test_a_step_is_no_trend(at_s):
    assert trend(20 - 6 * (at_s < TIMES_S)).direction == "none"
    assert trend(20 - 6 * (at_s < TIMES_S) - 0.001 * TIMES_S).to_alarm_s in (None, pytest.approx(3940, abs=1))


def test_nothing_is_said_soon_after_a_gap():
    assert trend([None if 50 < time_s < 51 else 20 - 0.1 * time_s for time_s in TIMES_S]) is None
