import re

import pytest
from playwright.sync_api import expect

from nosepoint.console.history_view import read_span
from nosepoint.journal.history.interval import HistoryInterval, LowestMargin
from nosepoint.journal.history.reader import History
from tests.appliance.support import feed, start
from tests.chromium import watched_page
from tests.console.support import serving, shown
from tools.appliance_rig import ALARM, NORMAL

START_S = 1_767_225_600


def test_after_a_restart_the_chart_shows_the_margin_from_before_with_a_gap(browser, rig):
    site = rig.write_site(live=False)
    rig.position = ALARM
    with start(site) as appliance:
        feed(appliance, rig, ALARM, 49)
    rig.frame, rig.position, rig.target = 649, NORMAL, NORMAL
    with serving(rig, site) as served, watched_page(browser, served.url) as page:
        history = served.fetch("/api/history", lambda found: found["moments"][-1]["time"] > START_S + 67)
        (gap,) = (moment for moment in history["moments"] if moment["gap_s"] >= 1)
        assert (gap["time"] - START_S, gap["gap_s"], gap["margin_percent"]) == (5, 60, None)
        margins = [moment["margin_percent"] for moment in history["moments"]]
        assert (margins[4], margins[-1]) == pytest.approx((7.25, 13.25), abs=0.01)
        assert "alarm" in [event["kind"] for event in history["events"]]

        page.goto(served.url + "#/history")
        expect(shown(page, ".legend")).to_contain_text(re.compile("Margin.*No frames.*Events"))
        box = shown(page, ".nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 2, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100, steps=4)
        page.mouse.up()
        expect(page.get_by_label("From, UTC")).to_have_value(re.compile("2026-01-01T00:00"))
        page.get_by_label("To", exact=True).fill("2026-01-01T00:00:04")
        page.get_by_label("From, UTC").fill("2026-01-01T00:00:01")
        with page.expect_download() as download:
            page.get_by_role("button", name="as CSV").click()
        assert len(download.value.path().read_text().splitlines()) == 1 + 3


def test_the_last_minutes_are_shown_while_the_journal_fails(tmp_path):
    (tmp_path / "history.sqlite").write_bytes(b"damaged" * 200)
    with pytest.raises(OSError, match="not a database"):
        History(tmp_path).extent()
    margin = LowestMargin(12, 0, None, None, None)
    recent = [
        HistoryInterval(at / 5, 0.2, 0.2, margin._replace(percent=12 - 9 * (at == 777))) for at in range(3000)
    ]
    span = read_span(tmp_path, 0, 600, recent)
    assert len(span.intervals) <= 400
    assert sorted(interval.lowest.percent for interval in span.intervals)[:2] == [3, 12]
