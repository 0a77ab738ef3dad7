"""The trend, on the scheme's own decisions through a fall that levels off."""

from contextlib import closing

import pytest

from nosepoint.console.host import _facts_of, _update_of
from nosepoint.console.live import Live
from nosepoint.console.ranking import RankingSender
from tests.appliance.support import feed, start
from tools.appliance_rig import Rig


@pytest.fixture(scope="module")
def trends(tmp_path_factory):
    """By the second. Level at 13.25 % until 5 s, then 20 points a minute down to 5.25 % at 29 s."""
    with closing(Rig(tmp_path_factory.mktemp("site"), frames_per_second=10, noise=1e-3)) as rig:
        site = rig.write_site(live=False)
        live, found = Live(site.settings.console, _facts_of(site)), []
        with start(site) as appliance:
            for frame in range(450):
                statuses = feed(appliance, rig, min(max((frame - 50) // 15, 0), 16), 1)
                live.take(_update_of(statuses, None, RankingSender()))
                found.append((live.trend, statuses[0].instant.decision))
        return found[::10]


def test_a_fall_shows_at_once_and_then_at_the_schemes_rate_with_the_time_left(trends):
    assert abs(trends[5][0].change_percent) < 0.3
    assert all(trend.change_percent < -0.3 for trend, _ in trends[7:])
    for trend, decision in trends[22:29]:
        assert trend.percent_per_minute == 60 * decision.rate_percent_per_s == pytest.approx(-20, rel=0.1)
        assert (decision.alarm, trend.to_alarm_s) == (True, None)
        assert trend.to_trip_s == pytest.approx(3 * (decision.margin_percent - 4), rel=0.1)
        assert trend.to_collapse_s == pytest.approx(3 * decision.margin_percent, rel=0.1)


def test_nothing_is_forecast_on_a_margin_that_has_levelled_off(trends):
    assert {(trend.direction, trend.to_trip_s) for trend, _ in trends[33:]} == {("none", None)}
