"""`nosepoint history`, on journals that a real appliance wrote."""

import base64
import csv
import io
import re
import shutil
from collections import Counter
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from nosepoint.console.history_view import read_span
from nosepoint.journal import recorder
from nosepoint.journal.events import read_events
from nosepoint.journal.history.reader import History
from nosepoint.site.loader import load_site
from tests.appliance.support import feed, feed_until, start
from tools.appliance_rig import ALARM, NORMAL, TRIP, Rig, Run
from tools.waiting import wait_until

START_S = 1_767_225_600
MARKUP = "<b>north</b>"


def without_first_pmu(snapshot):
    (sample,) = snapshot.samples
    return replace(snapshot, samples=(replace(sample, status=sample.status | 0x8000 * (np.arange(39) == 0)),))


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Ten frames a second. An alarm, 3 s with a failed PMU and 2 s with none; 10 s stopped; a trip."""
    with closing(Rig(tmp_path_factory.mktemp("season"), frames_per_second=10, noise=1e-6)) as rig:
        rig.frame = -1
        with start(rig.write_site(live=False, journal={"after_s": 0.5})) as appliance:
            statuses = feed(appliance, rig, ALARM, 30) + feed(appliance, rig, NORMAL, 20)
            statuses += map(appliance.process, map(without_first_pmu, rig.snapshots(NORMAL, 30)))
            statuses += feed(appliance, rig, NORMAL, 30)
            statuses += [appliance.process(replace(each, samples=())) for each in rig.snapshots(NORMAL, 20)]
        rig.frame += 100
        sps = {"delay_s": 0.2, "stages": [{"name": MARKUP}]}
        with start(rig.write_site(live=False, journal={"after_s": 0.5}, sps=sps)) as appliance:
            statuses += feed(appliance, rig, TRIP, 40)
        return rig, [status.line() for status in statuses]


def test_each_second_has_the_lowest_margin_of_its_frames_and_its_events(season, nosepoint):
    rig, lines = season
    steps = nosepoint("history", rig.site_path, "--json").lines
    seconds = {at_s: list(frames) for at_s, frames in groupby(lines, lambda line: int(line["time"]))}
    assert [step["time"] - START_S for step in steps] == [*range(13), *range(23, 27)]
    for step, frames in zip(steps, seconds.values(), strict=True):
        known = [line["margin_percent"] for line in frames if line["margin_percent"] is not None]
        assert step["margin_percent"] == min(known, default=None)
        assert step["margin_trusted"] == all(line["margin_trusted"] for line in frames)
    assert [steps[at]["sps"] for at in (2, 9, 12, -1)] == ["alarm", "normal", "blocked", "tripped"]
    assert steps[6]["pmu_availability_percent"] == pytest.approx(100 * 38 / 39)
    (trip_s,) = (line["time"] for line in lines if line["sps_trips"])
    assert [step["time"] for step in steps for each in step["events"] if each["kind"] == "trip"] == [
        trip_s // 1
    ]


def test_a_span_a_step_a_table_and_a_csv(season, nosepoint, tmp_path):
    rig, _ = season
    span = ["--since", "2026-01-01T01:00:05+01:00", "--until", START_S + 25]
    steps = nosepoint("history", rig.journal, *span, "--step", 20, "--json").lines
    assert [(each["time"] - START_S, each["step_s"], each["gap_s"]) for each in steps] == [
        (5, 15, 7),
        (20, 5, 3),
    ]
    assert re.search(r"00:00:13 +10 s\n", nosepoint("history", rig.journal).out)
    nosepoint("history", rig.journal, *span, "--csv", tmp_path / "history.csv")
    assert len(list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))) == 10
    empty = nosepoint("history", rig.journal, "--since", "2027-01-01", "--json")
    assert (empty.status, empty.out) == (0, "")
    assert "It runs from 2026-01-01 00:00:00 to 2026-01-01 00:00:27" in empty.err
    for arguments, message in [
        (["--until", "01/02/2026"], "--until: cannot read"),
        (["--since", "2026-02-01", "--until", "2026-01-01"], "must be before"),
        (
            ["--since", "2026-01-01T00:00:14", "--until", START_S + 20, "--export", "a.zip"],
            "no frames of that",
        ),
    ]:
        refused = nosepoint("history", rig.journal, *arguments)
        assert (refused.status, message in refused.err) == (2, True)


def test_a_quiet_stretch_of_the_ring_replays_to_the_same_margins(season, nosepoint, tmp_path):
    rig, lines = season
    span = ["--since", START_S + 10.2, "--until", START_S + 10.8]
    nosepoint("history", rig.site_path, *span, "--export", tmp_path / "quiet.zip")
    replay = nosepoint("replay", tmp_path / "quiet.zip", "--json")
    assert replay.status == 0
    assert [line["margin_percent"] for line in replay.lines] == [
        line["margin_percent"] for line in lines[100:130]
    ]
    assert nosepoint("history", rig.site_path, *span, "--export", tmp_path / "quiet.zip").status == 2
    files = nosepoint("history", rig.site_path, "--export", tmp_path / "all.c37", "--json").json["files"]
    assert [len(nosepoint("replay", rig.site_path, file, "--json").lines) for file in files] == [110, 40]


def test_events_name_a_pmu_that_fails_and_mends(season):
    events = read_events(season[0].journal, kinds=["pmu-failed", "pmu-recovered"])
    assert [event.message for event in events[:2]] == ["Failed (invalid): BUS 1.", "In order again: BUS 1."]
    assert [event.time_s - START_S for event in events] == pytest.approx([5.4, 9.9, 11.4], abs=0.11)
    assert list(events[2].details["pmus"].values()) == ["missing"] * 39


def tables_in(report):
    saved = re.findall(r'download="([^"]+).csv" href="data:text/csv;base64,([^"]+)', report.read_text())
    return {
        name: list(csv.DictReader(io.StringIO(base64.b64decode(text).decode("utf-8-sig"))))
        for name, text in saved
    }


def test_the_seasons_report(season, nosepoint, tmp_path):
    (rig, lines), report = season, tmp_path / "season.html"
    span = ["--since", START_S, "--until", START_S + 27]
    assert nosepoint("history", rig.site_path, *span, "--report", report).status == 0
    tables = tables_in(report)
    usable = [line for line in lines if line["margin_trusted"] and not line["sps_blocks"]]
    available, blocked, untrusted, stopped = (float(row["seconds"]) for row in tables["availability"])
    assert (available, stopped) == pytest.approx((len(usable) / 10, 10))
    assert available + blocked + untrusted == pytest.approx(17)
    causes = {row["cause"]: float(row["seconds"]) for row in tables["time-blocked-or-untrusted,-by-cause"]}
    frames = Counter(cause for line in lines for cause in line["sps_blocks"] + line["distrust_reasons"])
    assert causes == pytest.approx({cause: count / 10 for cause, count in frames.items()})
    assert max(causes.values()) >= 2
    (lowest,) = tables["the-lowest-trusted-margins"]
    assert float(lowest["percent"]) == min(line["margin_percent"] for line in usable)
    operations = tables["alarms-and-trips"]
    assert [row["kind"] for row in operations] == ["alarm", "alarm", "would-be trip"]
    assert 2 < float(operations[0]["lasted_s"]) < 5
    assert nosepoint("replay", rig.journal / "bundles" / operations[-1]["bundle"]).status == 0
    worst, other, *_ = tables["pmu-quality"]
    assert (worst["station"], float(worst["invalid_s"]), float(other["missing_s"])) == ("BUS 1", 3, 2)
    assert float(worst["available_percent"]) == pytest.approx(100 * 12 / 17)
    changes = {row["setting"]: (row["before"], row["after"]) for row in tables["changes-of-settings"]}
    assert (changes.keys(), changes["sps.delay_s"]) == ({"sps.delay_s", "sps.stages"}, ("'0.1", "'0.2"))
    assert MARKUP not in report.read_text()
    assert "claims no compliance" in report.read_text()


def test_a_journal_of_format_1_has_no_history_and_still_reports_its_trip(nosepoint, tmp_path):
    journal = shutil.copytree(Path(__file__).parent / "stored/1/site.journal", tmp_path / "journal")
    finished = nosepoint("history", journal, "--report", tmp_path / "season.html")
    assert (finished.status, "has no history" in finished.err) == (0, True)
    tables = tables_in(tmp_path / "season.html")
    assert [row["kind"] for row in tables["alarms-and-trips"]] == ["alarm", "trip"]
    assert "availability" not in tables


def test_it_is_read_while_running_and_outlives_a_kill(rig, nosepoint):
    def seconds():
        return [
            step["time"]
            for step in nosepoint("history", rig.site_path, "--json").lines
            if step["margin_percent"]
        ]

    def run_and_kill(count):
        run = Run(rig.site_path)
        try:
            return wait_until(lambda: len(kept := seconds()) >= count and kept, 120, 0.3)
        finally:
            run.kill()

    rig.write_site()
    rig.start_streaming()
    read_while_running, killed_at = run_and_kill(2), rig.frame
    before = seconds()
    assert before[: len(read_while_running)] == read_while_running
    wait_until(lambda: rig.frame > killed_at + 2 * rig.pmus.frames_per_second)
    after = run_and_kill(len(before) + 1)
    assert after[: len(before)] == before
    span = read_span(rig.journal, before[0], after[-1] + 1)
    assert span.intervals[0].lowest.percent == pytest.approx(13.25, abs=0.1)
    assert sum(each.gap_s for each in span.intervals if each.time_s > before[-1]) >= 1


def test_a_damaged_history_raises_the_alarm_and_loses_nothing_once_it_is_moved_away(rig, monkeypatch):
    monkeypatch.setattr(recorder, "RETRY_S", 0.05)
    rig.write_site(live=False)
    rig.journal.mkdir()
    (rig.journal / "history.sqlite").write_bytes(b"damaged" * 200)
    with start(load_site(rig.site_path)) as appliance:
        status = feed_until(appliance, rig, lambda status: "journal" in status.alarms)
        assert "history.sqlite: file is not a database" in status.alarms["journal"]
        (rig.journal / "history.sqlite").unlink()
    assert History(rig.journal).extent()[0] == START_S
