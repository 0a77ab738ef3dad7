"""Late data, untrusted margins, old what-ifs, failed downloads and small screens, in a real browser."""

import csv
import io
import re
import time
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from nosepoint.journal.events import read_events
from nosepoint.pipeline import Pipeline
from tests.chromium import watched_page
from tests.console.support import await_every_panel, eventually, serving, shown
from tools.appliance_rig import ALARM, NORMAL

DERIVED = ["buses", "reserves", "contingencies", "shedding", "curve", "boundary", "support?bus=7"]


def stamped(lag_s):
    return lambda snapshot: replace(snapshot, time_ns=time.time_ns() - round(lag_s * 1e9))


def test_a_late_stream_is_stale(browser, rig):
    with serving(rig, rig.write_site(live=False)) as served, watched_page(browser, served.url) as page:
        page.goto(served.url + "#/pmus")
        expect(page.locator("#banner")).to_contain_text(re.compile(r"days behind .* a recording"))
        served.change = stamped(25)
        status = served.fetch("/api/status", lambda line: line["stale"] and "late" in line["alarms"])
        assert status["age_s"] >= 25
        expect(page.locator("#banner")).to_contain_text(re.compile(r"STALE: the frames are \d+ s late"))
        expect(page.locator("#margin")).to_have_class("doubt stale")
        expect(shown(page, 'td[data-key="state"]').first).to_have_text("late")
        eventually(lambda: "25 s late" in served.get("/api/buses").json.get("error", ""))
        eventually(lambda: b"\nnosepoint_stale 1.0" in served.get("/metrics").body)
        served.fetch("/healthz")

        page.get_by_role("tab", name="Reserves").click()
        page.get_by_role("button", name="Plants as CSV").click()
        expect(page.locator("#notice")).to_contain_text("Nothing was saved: the frames are 25 s late")
        expect(page.locator("#reserves")).to_be_visible()

        served.change = stamped(0)
        expect(page.locator("#margin")).not_to_have_class("doubt stale")
        eventually(lambda: len(read_events(rig.journal, kinds=["trouble", "recovered"])) >= 2)
        assert read_events(rig.journal, kinds=["trouble"])[0].details == {"alarm": "late"}


def test_all_that_comes_from_an_untrusted_margin_says_so_and_a_what_if_expires(browser, rig, monkeypatch):
    advise, reasons = Pipeline.advise, []

    def distrusting(pipeline, decided):
        instant = advise(pipeline, decided)
        doubted = replace(instant.assessment, distrust_reasons=tuple(reasons))
        return replace(instant, assessment=doubted) if reasons else instant

    monkeypatch.setattr(Pipeline, "advise", distrusting)
    rig.position = rig.target = ALARM
    site = rig.write_site(live=False, contingencies={"enabled": True}, console={"stale_s": 60})
    with serving(rig, site) as served, watched_page(browser, served.url) as page:
        output = page.locator("#what-if output")
        page.goto(served.url + "#/outages")
        served.fetch("/api/status", lambda line: line["sps"] == "alarm")
        page.get_by_label("At bus").fill("12")
        page.get_by_label("Load step, MW").press_sequentially("100\n")
        # That bus draws 88 Mvar with 8.53 MW.
        expect(output).to_contain_text(re.compile(r"\+100 MW and \+1,03\d Mvar at bus 12"))
        expect(output).to_have_class("wide critical")

        reasons.append("poor-fit")
        expect(shown(page, ".distrust:visible")).to_have_text(["Not to be trusted: poor-fit"] * 2)
        expect(output).to_have_class(re.compile("doubt"))
        for tile in ("margin", "trend", "outage"):
            expect(page.locator(f"#{tile}")).to_have_class("doubt")
        page.get_by_role("tab", name="Overview").click()
        expect(shown(page, ".untrusted")).to_have_count(3)
        expect(shown(page, '[data-figure="history"]')).to_contain_text("Not trusted")
        for name in DERIVED:
            assert (
                served.fetch(f"/api/{name}", lambda view: not view["margin_trusted"])["distrust_reasons"]
                == reasons
            )
        assert served.what_if(outage="branch 3").json["margin_trusted"] is False
        page.get_by_role("tab", name="Outages").click()
        with page.expect_download() as download:
            page.get_by_role("button", name="Contingency ranking as CSV").click()
        rows = csv.DictReader(io.StringIO(download.value.path().read_text()))
        assert {row["margin_trusted"] for row in rows} == {"false"}

        reasons.clear()
        expect(shown(page, ".untrusted")).to_have_count(0)
        rig.target = NORMAL
        expect(output).to_contain_text("Out of date")
        expect(output).to_have_class("wide doubt stale")


def test_no_tile_cuts_its_text(browser, in_alarm):
    overflowing = """async (summary) => {
        (await import("/static/tiles.js")).showTiles(summary, null);
        return [document.documentElement, ...document.querySelectorAll("#tiles article, #tiles p, #tiles h2")]
            .filter((node) => node.scrollWidth > node.clientWidth + 1
                || (node.matches("article, .detail") && node.scrollHeight > node.clientHeight + 1))
            .map((node) => node.textContent);
    }"""
    summary = in_alarm.fetch("/api/summary")
    summary["has_unanswered_outages"], summary["worst_equipment"] = (
        True,
        "transformer 130451-130452 + unit at 7",
    )
    summary["status"] |= {
        "margin_percent": -123.4,
        "margin_mw": -123_456,
        "long_term_margin_percent": -123.4,
        "long_term_margin_mw": -123_456,
        "block_alarm": True,
        "base_case_age_s": 1234,
        "sps": "tripped",
        "sps_stages": [1, 2, 3, 4, 5, 6, 7, 8],
        "sps_reason": "a reason that goes on for a good while " * 5,
        "network_changes": [f"branch {row} open" for row in range(1000, 1005)],
        "model_share": 0.4,
    }
    with watched_page(browser, in_alarm.url) as page:
        page.goto(in_alarm.url + "#/events")
        await_every_panel(page)
        for width, height in [(1920, 1080), (1280, 800), (1024, 768), (1024, 600), (800, 600), (360, 740)]:
            page.set_viewport_size({"width": width, "height": height})
            assert page.evaluate(overflowing, summary) == [], (width, height)


@pytest.mark.parametrize("query", ["since=5&until=5", "seconds=0", "since=yesterday"])
def test_a_bad_period_is_explained(in_alarm, query):
    assert in_alarm.get(f"/api/history?{query}").status == 400
