import tempfile
import time

import pytest

from nosepoint.appliance.demo import Demo
from nosepoint.simulation.feed import Feed
from nosepoint.stability.backends import choose_backend


def assert_saved(result):
    assert result.items() >= {"tripped": True, "collapsed": False, "stages": [1], "frames": 200}.items()
    assert result["tripped_at_s"] == pytest.approx(6, abs=0.21)  # the outage is at 5 s, and the delay is 1 s
    assert result["lowest_voltage_at_trip_pu"] > 0.96
    assert result["margin_at_trip_percent"] > 0 > result["long_term_margin_at_trip_percent"]
    assert result["shed_mw"] < 0.04 * 2000
    assert result["final_margin_percent"] > result["final_long_term_margin_percent"] > 1


def test_it_trips_before_collapse_and_leaves_nothing_behind(nosepoint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    finished = nosepoint("demo", "--fast", "--json")
    assert (finished.status, finished.json["backend"]) == (0, choose_backend().name)
    assert_saved(finished.json)
    assert list(tmp_path.iterdir()) == []


def test_it_trips_on_numpy_too(nosepoint):
    result = nosepoint("demo", "--fast", "--json", "--backend", "numpy").json
    assert result["backend"] == "numpy"
    assert_saved(result)


def test_without_the_scheme_the_grid_collapses_over_a_minute_later(nosepoint):
    out = nosepoint("demo", "--fast", "--no-sps").out
    assert out.endswith("The grid collapsed at 80.0 s.\n")
    assert "The trip arrived" not in out


def test_a_machine_that_stalls_changes_nothing(nosepoint, monkeypatch):
    undisturbed = nosepoint("demo", "--fast", "--json").json
    play = Feed.play_unpaced

    def stalling(feed):
        time.sleep(2.2)  # so long that the appliance begins to decide on silence
        for index, frame in enumerate(play(feed)):
            time.sleep(1.1 * (index == 55))
            yield frame

    monkeypatch.setattr(Feed, "play_unpaced", stalling)
    assert nosepoint("demo", "--fast", "--json").json == undisturbed


def test_the_paced_demo_runs_on_the_clock_and_stops_when_left():
    began_s = time.time()
    with Demo(choose_backend()) as demo:
        statuses = [status for status, _ in zip(demo.play(), range(5), strict=False)]
        assert began_s < statuses[0].instant.time_s < statuses[-1].instant.time_s <= time.time() + 0.01
    assert [status.instant.margin.margin_percent for status in statuses] == pytest.approx([17.8] * 5, abs=0.3)
    assert statuses[-1].alarms == {}
