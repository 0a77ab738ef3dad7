import json
import shutil
import threading
import zipfile
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from nosepoint.appliance.scheduler import _ThreadJob
from nosepoint.journal import export
from nosepoint.journal.bundle import FOLDER, Bundle
from nosepoint.journal.events import read_events
from nosepoint.journal.recorder import Recorder
from nosepoint.sources.recordings import read_recordings
from tests.appliance.support import feed, start, trip
from tools.appliance_rig import ALARM, TRIP, Rig
from tools.waiting import wait_until

SECTIONS = {
    "journal": {"before_s": 0.3, "after_s": 0.2},
    "contingencies": {"enabled": True, "outages": ["branch 1", "branch 8"], "batch_frames": 4},
}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A noisy run to a trip, in short segments, whose slow work is late on every third frame."""
    collect = _ThreadJob.collect

    def sometimes_late(job, time_s):
        return job.on_miss() if round(time_s * 30) % 3 == 0 else collect(job, time_s)

    with (
        pytest.MonkeyPatch.context() as patch,
        closing(Rig(tmp_path_factory.mktemp("run"), noise=0.001)) as rig,
    ):
        patch.setattr("nosepoint.journal.recorder.SEGMENT_S", 0.25)
        # With the clock stopped, the bundle waits for its last frames however slow this machine is.
        patch.setattr("nosepoint.journal.recorder.time", SimpleNamespace(monotonic=lambda: 0.0))
        patch.setattr(_ThreadJob, "collect", sometimes_late)
        with start(rig.write_site(live=False, **SECTIONS)) as appliance:
            statuses = feed(appliance, rig, TRIP, 45)
        rig.lines = [json.loads(json.dumps(status.instant.line())) for status in statuses]
        (rig.event,) = read_events(rig.journal, kinds=["trip"])
        rig.bundle = rig.journal / "bundles" / rig.event.bundle
        yield rig


def test_a_bundle_replays_to_the_very_lines_of_the_live_run(recorded, nosepoint):
    replay = nosepoint("replay", recorded.bundle, "--json")
    live = {line["time"]: line for line in recorded.lines}
    assert replay.status == 0
    assert "every decision is the same" in replay.err
    for line in replay.lines:
        assert line.pop("recorded")["sps"] == line["sps"]
        assert line == live[line["time"]]
    assert recorded.lines[0]["time"] < replay.lines[0]["time"] <= recorded.event.time_s - 0.3
    assert replay.lines[-1]["time"] >= recorded.event.time_s + 0.19
    assert replay.lines[-1]["worst_outage"]["age_s"] > 0


def test_other_settings_show_what_would_have_happened(recorded, nosepoint, tmp_path):
    slower = tmp_path / "slower.yaml"
    slower.write_text(recorded.site_path.read_text().replace("delay_s: 0.1", "delay_s: 5"))
    replay = nosepoint("replay", slower, recorded.bundle, "--json")
    assert replay.status == 0
    assert (replay.lines[-1]["sps"], replay.lines[-1]["recorded"]["sps"]) == ("timing", "tripped")
    assert "differ from the live run" in replay.err
    assert list(tmp_path.iterdir()) == [slower]


def test_events_lists_the_alarm_and_the_trip_with_their_bundles(recorded, nosepoint):
    events = nosepoint("events", recorded.site_path, "--json", "--kind", "alarm", "--kind", "trip").lines
    assert [event["kind"] for event in events] == ["alarm", "trip"]
    assert all(zipfile.is_zipfile(event["bundle"]) for event in events)
    assert events[1]["details"]["instant"]["margin_percent"] < 4
    assert "Stage 1 tripped in shadow mode" in nosepoint("events", recorded.site_path).out
    assert nosepoint("events", recorded.site_path, "--json", "--last", 1).json["kind"] == "stopped"
    assert nosepoint("events", recorded.site_path, "--json", "--since", "2999-01-01T00:00Z").out == ""


@pytest.mark.parametrize("suffix", [".cfg", ".c37"])
def test_an_export_holds_the_phasors_that_the_pmus_sent(recorded, nosepoint, tmp_path, suffix):
    target = tmp_path / f"trip{suffix}"
    finished = nosepoint(
        "events", recorded.site_path, "--export", recorded.event.id, "--to", target, "--json"
    )
    assert finished.json == {"files": [str(target)]}
    with closing(Rig(tmp_path, noise=0.001)) as twin:
        sent = {round(s.time_ns, -6): s.samples[0].phasors for s in twin.snapshots(TRIP, 45)}
    samples = list(read_recordings([target]))
    assert len(samples) > 15
    for sample in samples:
        np.testing.assert_allclose(sample.phasors, sent[round(sample.time_ns, -6)], rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--export", 1], "Only alarms and trips have bundles"),
        (["--export", 999], "has no event 999"),
        (["--to", "x.zip"], "--to needs --export"),
        (["--kind", "trips"], "'trip'"),
        (["--since", "1/2/2026"], "cannot read '1/2/2026'"),
    ],
)
def test_events_names_what_is_wrong_with_a_request(recorded, nosepoint, arguments, message):
    finished = nosepoint("events", recorded.site_path, *arguments)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_an_export_never_overwrites(recorded, nosepoint, tmp_path):
    (tmp_path / "trip.dat").write_text("mine")
    arguments = ["--export", recorded.event.id, "--to", tmp_path / "trip.cfg"]
    assert "trip.dat exists already" in nosepoint("events", recorded.site_path, *arguments).err
    assert (tmp_path / "trip.dat").read_text() == "mine"


def test_nor_does_the_export_of_a_second_stream(recorded, nosepoint, tmp_path, monkeypatch):
    samples = list(export._samples(Bundle(recorded.bundle)))
    second = replace(samples[0].layout, stream_id=8)
    monkeypatch.setattr(export, "_samples", lambda _: [*samples, replace(samples[0], layout=second)])
    arguments = ["events", recorded.site_path, "--export", recorded.event.id, "--to", tmp_path / "trip.cfg"]
    (tmp_path / "trip-2.dat").write_text("mine")
    assert "trip-2.dat exists already" in nosepoint(*arguments).err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("trip-2.dat", "mine")]
    (tmp_path / "trip-2.dat").unlink()
    assert nosepoint(*arguments).status == 0
    assert {path.name for path in tmp_path.iterdir()} == {"trip.cfg", "trip.dat", "trip-2.cfg", "trip-2.dat"}


def test_an_export_that_takes_long_holds_up_neither_a_trip_nor_the_journal(rig, nosepoint, monkeypatch):
    site, entries = rig.write_armed_site(live=False), Bundle.entries
    with start(site) as appliance:
        feed(appliance, rig, ALARM, 30)
    (alarm,) = read_events(rig.journal, kinds=["alarm"])

    def with_a_trip_midway(bundle):
        remaining = entries(bundle)
        yield next(remaining)
        with start(site) as appliance:
            trip(appliance, rig)
            wait_until(lambda: rig.trips and read_events(rig.journal, kinds=["trip"]))
        yield from remaining

    monkeypatch.setattr(Bundle, "entries", with_a_trip_midway)
    target = rig.site_path.with_name("alarm.c37")
    assert nosepoint("events", rig.site_path, "--export", alarm.id, "--to", target).status == 0
    assert (len(rig.trips), len(list(read_recordings([target])))) == (1, 30)


@pytest.mark.parametrize(
    ("member", "old", "new", "message"),
    [
        ("settings.json", b'"delay_s": 0.1', b'"delay_s": 0.2', "settings.json has changed"),
        ("manifest.json", b'"version": 2', b'"version": 3', "Upgrade Nosepoint"),
        ("manifest.json", b'"sha256"', b'"other"', "is damaged"),
    ],
)
def test_a_bundle_that_was_edited_is_refused(recorded, nosepoint, tmp_path, member, old, new, message):
    with zipfile.ZipFile(recorded.bundle) as source, zipfile.ZipFile(tmp_path / "edited.zip", "w") as edited:
        for name in source.namelist():
            edited.writestr(
                name, source.read(name).replace(old, new) if name == member else source.read(name)
            )
    finished = nosepoint("replay", tmp_path / "edited.zip")
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_a_bundle_that_was_cut_short_is_refused(recorded, nosepoint, tmp_path):
    (tmp_path / "cut.zip").write_bytes(recorded.bundle.read_bytes()[:5000])
    assert "is damaged" in nosepoint("replay", tmp_path / "cut.zip").err


def test_a_bundle_that_the_last_run_did_not_save_is_made_at_the_next_start(rig, nosepoint):
    site = rig.write_site(live=False)
    with start(site) as appliance:
        trip(appliance, rig)
    (bundle,) = rig.journal.glob("bundles/*-trip.zip")
    bundle.unlink()
    with start(site):
        pass
    assert nosepoint("replay", bundle, "--json").lines[-1]["sps"] == "tripped"


@pytest.mark.parametrize("crashed", [False, True])
def test_stages_that_follow_closely_share_a_bundle_that_outlasts_the_last(rig, monkeypatch, crashed):
    monkeypatch.setattr("nosepoint.journal.recorder.SEGMENT_S", 0.1)
    monkeypatch.setattr("nosepoint.journal.recorder.time", SimpleNamespace(monotonic=lambda: 0.0))
    rig.pmus._noise = 0.001  # or a load that holds still would pass for stale data
    sps = {"delay_s": 0.1, "settle_s": 0.4, "stages": [{}, {}, {}]}
    site = rig.write_site(live=False, sps=sps, journal={"after_s": 0.7})
    with start(site) as appliance:
        trip(appliance, rig)
        feed(appliance, rig, TRIP, 60)
    first, second, third = read_events(rig.journal, kinds=["trip"])
    assert first.bundle == second.bundle != third.bundle
    if crashed:
        shutil.rmtree(rig.journal / FOLDER)
        with start(site):
            pass
    bundle = Bundle(rig.journal / FOLDER / first.bundle)
    assert bundle.manifest["event"]["time"] == first.time_s
    assert list(bundle.entries())[-1].snapshot.time_ns / 1e9 - second.time_s == pytest.approx(0.75, abs=0.09)


@pytest.mark.parametrize("step_s", [7 * 86_400, 1])
def test_a_bundle_holds_its_own_event_though_the_clock_then_steps_back(rig, step_s):
    with start(rig.write_site(live=False)) as appliance:
        trip(appliance, rig)
        (event,) = wait_until(lambda: read_events(rig.journal, kinds=["trip"]))
        rig.frame -= step_s * 30
        feed(appliance, rig, TRIP, 5)
    entries = Bundle(rig.journal / FOLDER / event.bundle).entries()
    assert [entry.outcome.stages for entry in entries if entry.outcome.stages] == [[1]]


def test_a_stop_while_events_are_being_stored_does_not_cut_the_bundle_short(rig, monkeypatch):
    storing, commit = threading.Event(), Recorder._commit

    def commit_until_the_stop(recorder):
        if recorder._bundles:
            storing.set()
            recorder._closing.wait(60)
        commit(recorder)

    monkeypatch.setattr(Recorder, "_commit", commit_until_the_stop)
    with start(rig.write_armed_site(live=False)) as appliance:
        feed(appliance, rig, ALARM, 15)
        assert storing.wait(60)
        feed(appliance, rig, ALARM, 15)
    (path,) = (rig.journal / FOLDER).glob("*.zip")
    assert len(list(Bundle(path).entries())) == 30
