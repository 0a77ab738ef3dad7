"""The console of a site with slow controls: the demo's valley, two seconds after its outage."""

from itertools import islice
from types import SimpleNamespace

import pytest

from nosepoint.appliance.demo import SCENARIO
from nosepoint.protection.decision import Trip
from nosepoint.simulation.reader import load_scenario
from nosepoint.simulation.recording import matching_site
from nosepoint.site.loader import site_from_mapping
from tests.console.support import serving


def test_the_advised_shedding_brings_the_long_term_margin_out_of_alarm(native, tmp_path):
    loaded = load_scenario(SCENARIO)
    simulation = loaded.start(native)
    snapshots = [frame.snapshot for frame in islice(simulation, 70)]
    settings = matching_site(simulation, url="") | {
        "streams": [],
        "sps": {"alarm_below_percent": 4, "trip_below_percent": 2},
        "contingencies": {"enabled": False},
        "journal": {"directory": str(tmp_path), "ring_megabytes": 16},
        "console": {"stale_s": 60, "late_s": None},
    }
    unsent = iter(snapshots)
    rig = SimpleNamespace(pmus=SimpleNamespace(frames_per_second=100), target=0, snapshots=lambda *_: unsent)
    with serving(rig, site_from_mapping(settings, loaded.network)) as served:
        advice = served.fetch("/api/shedding", lambda view: view["time"] > snapshots[-2].time_ns / 1e9)
    simulation.grid.obey(Trip(1, shed_mw=tuple((row["bus"], row["shed_mw"]) for row in advice["rows"])))
    simulation.grid.advance(7)
    assert advice["margin_percent"] == pytest.approx(5, abs=0.05)
    assert simulation.grid.true_long_term_margin().margin_percent == pytest.approx(5, abs=1)
    assert simulation.grid.true_margin().margin_percent > 5
