"""--report and --csv, with the pages opened in a real browser."""

import base64
import csv
import io
import json
import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from nosepoint.commissioning.findings import CheckResult, Finding
from nosepoint.reports import replay_report
from nosepoint.reports.check_report import check_report
from nosepoint.site.loader import site_from_mapping
from tests.appliance.support import feed, start, trip
from tests.chromium import chromium, watched_page
from tools.appliance_rig import ALARM, TRIP, Rig

MARKUP = '</script><img src=x onerror="x()">'


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A site, and 40 frames in which the margin falls to 1.75 %."""
    with closing(Rig(tmp_path_factory.mktemp("recorded"), noise=1e-6)) as rig:
        rig.write_site(live=False, sps={"delay_s": 0.1, "blocking": {"swing_degrees": 90}})
        rig.position, rig.target = ALARM + 3, TRIP
        recording = rig.site_path.with_name("ramp.c37")
        frames = [rig.encoder.data(rig.next_samples()) for _ in range(40)]
        recording.write_bytes(b"".join([rig.encoder.configuration(), *frames]))
        return rig.site_path, recording


@pytest.fixture
def exported(nosepoint, tmp_path):
    def run(*arguments):
        report, table = tmp_path / "report.html", tmp_path / "table.csv"
        finished = nosepoint(*arguments, "--json", "--report", report, "--csv", table)
        return finished, report, list(csv.DictReader(io.StringIO(table.read_text("utf-8-sig"))))

    return run


def visible_text(browser, report, plots):
    with watched_page(browser, report.as_uri()) as page:
        page.goto(report.as_uri())
        expect(page.locator(".plot.js-plotly-plot")).to_have_count(plots)
        expect(page.locator("img")).to_have_count(0)
        return page.locator("body").inner_text()


def figures_in(html):
    return list(map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', html)))


def test_margin(exported, browser):
    finished, report, rows = exported("margin", "case39")
    assert "would collapse at 1,871.2 MW (29.92 %)" in visible_text(browser, report, plots=3)
    loads_mw = figures_in(report.read_text())[0]["data"][0]["x"]
    assert [loads_mw[0], loads_mw[-1]] == pytest.approx([6254.23, 1.299182 * 6254.23], abs=0.01)
    assert [int(row["bus"]) for row in rows[:5]] == finished.json["critical_buses"]
    embedded = re.search(r'download="buses.csv" href="data:text/csv;base64,([^"]+)', report.read_text())[1]
    assert base64.b64decode(embedded) == report.with_name("table.csv").read_bytes()


def test_a_case_with_no_solution_shows_its_nose_and_no_present_voltage(exported):
    finished, report, rows = exported("margin", "case39", "--outage-generator", 10)
    assert finished.json["lambda_max"] < 1
    assert {row["voltage_pu"] for row in rows} == {""}
    (curve,) = figures_in(report.read_text())
    assert "Now" not in [trace["name"] for trace in curve["data"]]
    assert "generator 10 (unit at 39)" in report.read_text()


def test_contingencies(exported, browser):
    finished, report, rows = exported("contingencies", "case39")
    ranking = finished.json["contingencies"]
    assert [(row["outage"], float(row["lambda_max"])) for row in rows] == [
        (each["outage"], each["lambda_max"]) for each in ranking
    ]
    assert "The worst outage, generator 10 (unit at 39)" in visible_text(browser, report, plots=1)


def test_check_keeps_a_stations_name_as_text(exported, browser, recorded, tmp_path):
    site, recording = recorded
    renamed = tmp_path / "site.yaml"
    renamed.write_text(site.read_text().replace("BUS 7:", f"'={MARKUP}':"))
    finished, report, rows = exported("check", renamed, recording)
    assert finished.status == 1
    assert f"'={MARKUP}" in [row["station"] for row in rows]
    text = visible_text(browser, report, plots=1)
    assert "Failed, with" in text
    assert text.count(f"={MARKUP}") >= 2  # in the table, and under its bar


def test_a_finding_about_one_phase_counts_against_its_channel():
    site = site_from_mapping({"pmus": {"A": {"voltage": ["VA", "VB", "VC"], "load": "I"}}})
    result = CheckResult((Finding("A", "VB", "frozen", "it stands still"),), (), (), frames=1, channels=2)
    (figure,) = figures_in(check_report(site, result, "data.c37").html())
    assert {bar["name"]: bar["y"] for bar in figure["data"]} == {
        "Finding": [1],
        "Not checked": [0],
        "No finding": [1],
    }


def test_replay_loses_neither_the_dip_nor_the_trip_as_it_thins(exported, browser, recorded, monkeypatch):
    monkeypatch.setattr(replay_report, "_MOST_POINTS", 8)
    finished, report, rows = exported("replay", *recorded)
    assert [(float(row["time"]), row["sps"]) for row in rows] == [
        (x["time"], x["sps"]) for x in finished.lines
    ]
    text = visible_text(browser, report, plots=2)
    assert re.search(r"lowest trusted margin was 1\.75 %.*Stage 1 would have tripped", text)
    history = figures_in(report.read_text())[0]
    assert len(history["data"][0]["y"]) < 8
    margins = [line["margin_percent"] for line in finished.lines]
    assert min(history["data"][0]["y"]) == min(filter(None, margins))
    (trip,) = (row["time_utc"] for row, line in zip(rows, finished.lines, strict=True) if line["sps_trips"])
    assert history["layout"]["shapes"][-1]["x0"] == trip


def test_only_its_own_files_are_replaced(nosepoint, recorded, tmp_path):
    site, recording = recorded
    content = recording.read_bytes()
    for option in ("--report", "--csv"):
        for path, message in [
            (recording, "holds something else"),
            (tmp_path, "is not a file"),
            (tmp_path / "missing" / "out", "there is no folder"),
        ]:
            finished = nosepoint("replay", site, recording, option, path)
            assert (finished.status, finished.out) == (2, "")
            assert message in finished.err
        for _ in range(2):
            assert nosepoint("margin", "case9", option, tmp_path / option[2:]).status == 0
    assert recording.read_bytes() == content


def test_a_replay_tells_an_old_latch_from_a_trip_and_passes_over_blocked_frames(nosepoint, tmp_path):
    with closing(Rig(tmp_path, frames_per_second=10, noise=1e-6)) as rig:
        site = rig.write_site(live=False)
        with start(site) as appliance:
            trip(appliance, rig)
        rig.frame, rig.position = 299, ALARM
        with start(site) as appliance:
            feed(appliance, rig, ALARM, 5)
            rig.frame += 50  # a step of the clock, which blocks the scheme for a while
            feed(appliance, rig, ALARM + 3, 3)
    bundle, report = tmp_path / "latched.zip", tmp_path / "report.html"
    nosepoint("history", rig.journal, "--since", "2026-01-01T00:00:29", "--export", bundle)
    lines = nosepoint("replay", bundle, "--json").lines
    usable = min(
        line["margin_percent"] for line in lines if line["margin_trusted"] and not line["sps_blocks"]
    )
    assert min(line["margin_percent"] for line in lines) < usable - 0.4
    printed = nosepoint("replay", bundle, "--report", report).out
    for text in (printed, report.read_text()):
        assert f"The lowest trusted margin was {usable:.2f} %" in text
        assert "Stage 1 was latched before these frames. Nothing more would have tripped." in text
    assert "With the recorded settings, every decision is the same as in the live run." in report.read_text()
