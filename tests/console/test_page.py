"""The page, in a real browser."""

import re
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice

import pytest
from playwright.sync_api import expect

from nosepoint.appliance.demo import Demo
from nosepoint.console.credentials import TOKEN_VARIABLE
from nosepoint.console.host import Console
from nosepoint.console.listener import open_listener
from nosepoint.site.generate import site_mapping
from nosepoint.site.loader import site_from_mapping
from nosepoint.stability.backends import choose_backend
from tests.chromium import watched_page
from tests.console.support import PATIENCE_S, await_every_panel, request, serving, shown
from tools.appliance_rig import ALARM, loaded_points
from tools.waiting import wait_until

MARKUP = '<img src=x onerror="x()">'


def test_it_follows_the_demo_and_goes_stale_when_the_stream_stops(browser):
    """The grid moves only when the test asks for a frame, so the page cannot miss a state."""
    backend = choose_backend()
    with (
        Demo(backend, paced=False) as demo,
        closing(open_listener(demo.appliance.site, port=0)) as listener,
        watched_page(browser, listener.url) as page,
    ):
        frames = demo.play()

        def advance(count):
            *_, status = islice(frames, count)
            time_s = status.instant.time_s
            line = partial(request, listener.url, "/api/status")
            wait_until(lambda: line().json.get("time") == time_s, PATIENCE_S, 0.05)

        def expect_tiles(margin, scheme):
            expect(page.locator("#margin .value")).to_have_text(re.compile(margin))
            expect(page.locator("#scheme .value")).to_contain_text(scheme)

        with Console(demo.appliance, listener, backend.name, low_priority=False):
            page.goto(listener.url)
            advance(15)
            expect_tiles(r"^17\.\d %", "Normal")
            expect(page.locator("#mode")).to_have_text("Armed")
            advance(41)
            expect_tiles(r"^1\.\d %", "Timing")
            expect(page.locator("#long-term")).to_have_class("critical")
            page.keyboard.press("9")
            expect(page.get_by_label("Deficit")).to_contain_text(re.compile(r"Picked up +0\.\d of 1 s"))
            expect(page.get_by_label("Backstop")).to_contain_text("Dropped out")
            expect(page.get_by_label("Stage 1")).to_contain_text("Ready")
            page.keyboard.press("1")
            advance(100)
            expect_tiles(r"^5\.\d %", "Trippedstage 1")
            expect(shown(page, '[data-figure="history"]')).to_contain_text("Tripped")

            expect(page.locator("#banner")).to_contain_text("STALE: no frames are being decided")
            expect(page.locator("#tiles .stale")).to_have_count(6)
            expect(shown(page, '[data-figure="curve"] .overlay')).to_have_text("Stale")
            page.keyboard.press("7")
            with page.expect_download() as download:
                shown(page, "tr.critical").get_by_role("link", name="Download").click()
            assert download.value.suggested_filename.endswith("-trip.zip")
        expect(page.locator("#banner")).to_contain_text("STALE: no connection")
        assert page.title().startswith("Stale")


def test_every_view_works_by_keyboard(browser, in_alarm):
    with watched_page(browser, in_alarm.url) as page:
        page.goto(in_alarm.url)
        expect(page.locator("#margin .value")).to_have_text(re.compile(r"7\.[23] %549 MW"))
        expect(page.locator("#margin")).to_have_class("warning")
        page.keyboard.press("Tab")
        for view in (
            "curves",
            "network",
            "reserves",
            "outages",
            "pmus",
            "events",
            "history",
            "protection",
            "overview",
        ):
            page.keyboard.press("ArrowRight")
            expect(page.locator(f"#{view}")).to_be_visible()
            await_every_panel(page)
        expect(shown(page, '[data-figure="curve"]')).to_contain_text("Nose")
        assert page.evaluate(
            "[...document.querySelectorAll('html, .detail')].every(e => e.scrollHeight <= e.clientHeight)"
        )

        page.keyboard.press("3")
        for first_bus in ("1", "39"):
            shown(page, "th").get_by_text("Bus", exact=True).press("Enter")
            expect(shown(page, "td").first).to_have_text(first_bus)
        page.get_by_label("Filter Buses").fill("17")
        expect(shown(page, "tbody tr")).to_have_count(1)

        page.get_by_role("tab", name="Outages").press("Enter")
        page.get_by_label("Load step, MW").press_sequentially("649\n")
        expect(page.locator("#what-if output.critical")).to_contain_text("−100 MW")
        page.get_by_role("textbox", name="Outage").press_sequentially("branch 99\n")
        expect(page.locator("#what-if output")).to_contain_text("has no branch row 99")


def test_tiles_say_when_outages_have_no_answer_and_when_generation_runs_out_first(browser, in_alarm):
    draw = """async (summary) => {
        (await import("/static/tiles.js")).showTiles(summary, null);
        return document.getElementById("tiles").textContent;
    }"""
    summary = in_alarm.fetch("/api/summary")
    with watched_page(browser, in_alarm.url) as page:
        page.goto(in_alarm.url)
        assert "no answer" not in page.evaluate(draw, summary)
        assert "Some have no answer" in page.evaluate(draw, summary | {"has_unanswered_outages": True})
        truth = loaded_points("case39")[1][ALARM]
        spare_pu = truth.network.generators.p_max_pu - truth.generation_pu.real[truth.network.generators.bus]
        assert summary["headroom_mw"] == pytest.approx(100 * spare_pu.clip(0).sum(), abs=1)
        assert "Generation" not in page.evaluate(draw, summary)
        text = page.evaluate(draw, summary | {"headroom_mw": 300})
        assert re.search(r"%300 MW.*Generation runs out first; collapse is at 549 MW", text, re.DOTALL)


def test_behind_a_token_outside_text_stays_text_and_silence_shows(browser, rig, tmp_path, monkeypatch):
    network = replace(rig.network, name=MARKUP, buses=replace(rig.network.buses, name=(MARKUP,) * 39))
    settings = site_mapping(network, range(1, 40), journal={"directory": str(tmp_path)})
    settings["pmus"][f"={MARKUP}"] = {"bus": 1, "voltage": "V"}
    monkeypatch.setenv(TOKEN_VARIABLE, token := "a-token-for-this-test-only")
    with (
        serving(rig, site_from_mapping(settings, network)) as served,
        watched_page(browser, served.url) as page,
    ):
        page.goto(served.url + "#/reserves")
        page.get_by_label("Console token").press_sequentially("wrong\n")
        expect(page.get_by_role("alert")).to_be_visible()
        page.get_by_label("Console token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#site")).to_have_text(MARKUP)
        expect(page.locator("#reserves")).to_be_visible()
        expect(page.locator("#data")).to_contain_text("39 of 40")
        for key, text in (("6", f"={MARKUP}"), ("3", MARKUP)):
            page.keyboard.press(key)
            expect(shown(page, "tbody tr").first).to_contain_text(text)
        shown(page, ".point").last.hover(force=True)
        expect(shown(page, ".hoverlayer")).to_contain_text(MARKUP)
        expect(page.locator("img")).to_have_count(1)
        saved = request(served.url, "/api/pmus.csv", Authorization=f"Bearer {token}").body
        assert saved.splitlines()[1].startswith(b"\"'=<img")

        served.change = lambda snapshot: replace(snapshot, samples=())
        expect(page.locator("#margin.doubt .value")).to_have_text("Unknown")
        expect(page.locator("#banner")).to_contain_text("NO DATA")
        expect(page.locator("#scheme .value")).to_have_text("Blocked")
        expect(shown(page, ".overlay.doubt:visible")).to_have_count(2)
        served.change = lambda snapshot: snapshot
        await_every_panel(page)
        expect(page.locator("#banner")).not_to_contain_text("NO DATA")

        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Console token")).to_be_visible()
        assert page.request.get(served.url + "api/status").status == 401
        page.get_by_label("Console token").press_sequentially(f"{token}\n")
        expect(page.locator("#network")).to_be_visible()


def test_a_site_with_no_network_shows_what_it_has(browser, rig, tmp_path):
    pmus = {"BUS 7": {"base_kv": 345, "voltage": "V", "load": "I LOAD"}}
    site = site_from_mapping({"pmus": pmus, "journal": {"directory": str(tmp_path)}})
    with serving(rig, site) as served, watched_page(browser, served.url) as page:
        page.goto(served.url)
        expect(page.locator("#margin")).to_contain_text("Not enough change")
        expect(page.get_by_role("tab")).to_have_text(["Overview", "PMUs", "Events", "History"])
        page.keyboard.press("2")
        expect(shown(page, "td").first).to_have_text("BUS 7")
        assert served.get("/api/curve").json == {"error": "the site has no network"}


def test_a_table_follows_its_columns_as_they_come_and_go(browser, in_alarm):
    """A reload that adds or removes the machines' table does that to the long-term columns."""
    table = in_alarm.fetch("/api/contingencies")
    extra = table["columns"][2] | {"key": "long_term_margin_percent", "heading": "Long-term, %"}
    rows = [row | {"long_term_margin_percent": 1.5} for row in table["rows"]]
    answers = [table]
    with watched_page(browser, in_alarm.url) as page:
        page.route("**/api/contingencies?*", lambda route: route.fulfill(json=answers[-1]))
        page.goto(in_alarm.url + "#/outages")
        headings = shown(page, '[data-table="contingencies"] th')
        expect(headings).to_have_count(8)
        answers.append(table | {"columns": [*table["columns"], extra], "rows": rows})
        expect(headings.last).to_have_text("Long-term, %")
        answers.append(table)
        expect(headings).to_have_count(8)
