"""`stored/N` is what an armed site left after a trip, in version N of the formats. Never remake one."""

import shutil
from pathlib import Path

import pytest

from nosepoint.journal.arming_checks import missing_passes
from nosepoint.journal.events import read_events
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.site.loader import load_site
from tests.appliance.support import start

VERSIONS = sorted(Path(__file__).with_name("stored").iterdir())


@pytest.fixture(params=VERSIONS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_the_bundle_replays_from_its_saved_states_to_the_same_decisions(stored, nosepoint):
    (bundle,) = stored.glob("site.journal/bundles/*.zip")
    replay = nosepoint("replay", bundle, "--json")
    assert replay.status == 0
    assert [line["sps"] for line in replay.lines] == [line["recorded"]["sps"] for line in replay.lines]
    assert (len(replay.lines), replay.lines[-1]["sps"]) == (30, "tripped")


def test_the_site_starts_armed_with_its_passes_its_latch_and_its_events(stored):
    site = load_site(stored / "site.yaml")
    assert missing_passes(site) == []
    with start(site) as appliance:
        assert appliance.process(Snapshot(0, ())).instant.decision.tripped_stages == (1,)
    kinds = [event.kind for event in read_events(stored / "site.journal")]
    assert kinds[:7] == ["started", "alarm", "state", "trip", "stopped", "started", "latched"]
