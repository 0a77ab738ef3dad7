import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.console.support import serving


def test_a_transfer_reaches_the_status_the_metrics_and_the_events(rig):
    asked = {"source": "area:2", "sink": "area:3", "outages": ["branch 3"], "alarm_below_mw": 5000}
    site = rig.write_site(live=False, transfers={"south": asked}, contingencies={"batch_frames": 2})
    with serving(rig, site) as served:
        line = served.fetch(
            "/api/status", lambda line: line.get("transfers", {}).get("south", {}).get("alarm")
        )
        families = text_string_to_metric_families(served.get("/metrics").body.decode())
        samples = {sample.name: sample for family in families for sample in family.samples}
        served.fetch("/api/events", lambda answer: "transfer-alarm" in str(answer))
    headroom = samples["nosepoint_transfer_headroom_mw"]
    assert headroom.value == pytest.approx(line["transfers"]["south"]["headroom_mw"], abs=1)
    assert samples["nosepoint_transfer_alarm"].value == 1
    assert samples["nosepoint_transfer_limit"].labels == {
        "transfer": "south",
        "outage": "branch 3",
        "criterion": "thermal",
    }
