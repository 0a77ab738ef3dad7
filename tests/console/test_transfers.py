import re

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from tests.chromium import watched_page
from tests.console.support import serving, shown


def test_a_transfer_reaches_the_status_the_metrics_the_page_and_the_seasons_report(rig, browser, nosepoint):
    asked = {"source": "area:2", "sink": "area:3", "outages": ["branch 3"], "alarm_below_mw": 5000}
    site = rig.write_site(live=False, transfers={"south": asked}, contingencies={"batch_frames": 2})
    with serving(rig, site) as served, watched_page(browser, served.url) as page:
        line = served.fetch(
            "/api/status", lambda line: line.get("transfers", {}).get("south", {}).get("alarm")
        )
        families = text_string_to_metric_families(served.get("/metrics").body.decode())
        samples = {sample.name: sample for family in families for sample in family.samples}
        served.fetch("/api/events", lambda answer: "transfer-alarm" in str(answer))
        page.goto(served.url + "#/protection")
        expect(page.locator("#banner")).to_contain_text("Transfer alarm: south")
        expect(shown(page, "tr.warning")).to_contain_text(re.compile("south.*branch 3thermal"))
        flow_mw = float(shown(page, 'td[data-key="import_mw"]').inner_text().replace("−", "-"))
        assert flow_mw == pytest.approx(line["transfers"]["south"]["import_mw"], abs=1)
        page.keyboard.press("8")
        expect(shown(page, '[data-figure="headroom"] .legend')).to_have_text("south")
    report = rig.site_path.with_name("season.html")
    *_, last = nosepoint("history", rig.site_path, "--json", "--report", report).lines
    assert last["transfers"]["south"]["import_mw"] == pytest.approx(flow_mw, abs=1)
    assert re.search("transfer-alarm.*south", report.read_text())
    assert "Each transfer at its least headroom" in report.read_text()
    headroom = samples["nosepoint_transfer_headroom_mw"]
    assert headroom.value == pytest.approx(line["transfers"]["south"]["headroom_mw"], abs=1)
    assert samples["nosepoint_transfer_alarm"].value == 1
    assert samples["nosepoint_transfer_limit"].labels == {
        "transfer": "south",
        "outage": "branch 3",
        "criterion": "thermal",
    }
