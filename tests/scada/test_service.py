import csv
import os
import signal
import socket
from contextlib import suppress

import pytest
from pydantic import ValidationError

from nosepoint.journal.arming_checks import missing_passes
from nosepoint.scada.database import Database, Point, PointQuality
from nosepoint.scada.points import point_sources
from nosepoint.site.scada import ScadaSettings
from tests.appliance.support import feed, feed_until, start, trip
from tools.appliance_rig import ALARM, NORMAL
from tools.waiting import wait_until

# A request for the link's status, and STARTDT.
GREETINGS = {"dnp3": bytes.fromhex("056405c90a000100feda"), "iec104": bytes.fromhex("680407000000")}


def answer(port, protocol, source="127.0.0.1", first=b""):
    with (
        suppress(ConnectionError),
        socket.create_connection(("127.0.0.1", port), 30, source_address=(source, 0)) as master,
    ):
        master.sendall(first + GREETINGS[protocol])
        return master.recv(100)
    return b""


@pytest.mark.parametrize("protocol", GREETINGS)
def test_only_listed_masters_are_served_and_nonsense_stops_nothing(serve, rig, tap, protocol, caplog):
    appliance = serve(protocol, masters="127.0.0.2")
    assert answer(tap.outstation_port, protocol) == b""
    answer(tap.outstation_port, protocol, "127.0.0.2", first=b"GET / HTTP/1.1\r\n\r\n" * 20)
    assert answer(tap.outstation_port, protocol, "127.0.0.2")[:1] == GREETINGS[protocol][:1]
    feed_until(
        appliance,
        rig,
        lambda _: f"127.0.0.1 was turned away, since it is not in `scada.{protocol}" in caplog.text,
    )
    assert not appliance.alarms.active


def test_outstations_that_freeze_cost_no_trip_and_are_started_again(serve, rig, tap, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.connections.REOPEN_S", 0.2)
    appliance = serve("dnp3")
    link = appliance._connections.scada.device
    os.kill(link.process.pid, signal.SIGSTOP)
    monkeypatch.setattr("nosepoint.appliance.scada_link.UPDATE_EVERY_S", 0)
    while not link.has_ended:
        link.publish(appliance.status)
    trip(appliance, rig)
    assert len(wait_until(lambda: rig.trips)) == 1
    feed_until(appliance, rig, lambda _: appliance._connections.scada.device not in (link, None))
    feed_until(appliance, rig, lambda _: answer(tap.outstation_port, "dnp3"))
    assert link.process.poll() == -signal.SIGKILL


def test_a_port_that_is_taken_is_an_alarm_until_it_is_free(rig):
    pytest.importorskip("hat.drivers")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        scada = {"iec104": {"port": taken.getsockname()[1]}}
        with start(rig.write_armed_site(live=False, scada=scada)) as appliance:
            feed_until(appliance, rig, lambda status: "already in use" in status.alarms.get("scada", ""))
            taken.close()
            feed_until(appliance, rig, lambda status: not status.alarms)


def test_quality_follows_trust_and_age_but_never_hides_an_alarm(rig):
    site = rig.write_site(live=False)
    with start(site) as appliance:
        normal, low = (feed(appliance, rig, target, 14)[-1].line() for target in (NORMAL, ALARM))
    sources = {source.point.name: source for source in point_sources(site.settings)}

    def qualities(line, **changes):
        return [sources[name].read(line | changes)[1] for name in ("margin_mw", "margin_alarm", "sps")]

    assert qualities(normal) == ["good", "good", "good"]
    assert qualities(normal, margin_trusted=False) == ["untrusted", "untrusted", "good"]
    assert qualities(normal, alarms={"late": ""}) == ["stale", "stale", "good"]
    assert qualities(low, margin_trusted=False) == ["untrusted", "good", "good"]


def test_a_transfers_limit_is_served_and_is_untrusted_until_every_outage_is_solved(rig):
    transfer = {"source": "area:2", "sink": "area:3", "outages": ["branch 3"]}
    site = rig.write_site(live=False, transfers={"east": transfer})
    with start(site) as appliance:
        line = feed_until(
            appliance, rig, lambda status: status.instant.transfers["east"].secure_import_mw
        ).line()
    sources = {(source.point.kind, source.point.index): source for source in point_sources(site.settings)}
    flow, limit, headroom = (sources["analog", index] for index in (100, 101, 102))
    shown = line["transfers"]["east"]
    assert [each.read(line) for each in (flow, limit, headroom)] == [
        (shown[key], "good") for key in ("import_mw", "secure_import_mw", "headroom_mw")
    ]
    assert sources["binary", 100].read(line)[0] == shown["alarm"]
    shown["outages"] += 1
    assert [each.read(line)[1] for each in (flow, limit, headroom)] == ["good", "untrusted", "untrusted"]


def test_a_slow_drift_is_reported_each_time_it_leaves_the_deadband():
    database = Database([Point("analog", 0, "margin", "", deadband=0.25)])
    changes = [database.update(step, [(step / 10, PointQuality.GOOD)]) for step in range(8)]
    assert [reading.value for each in changes for _, reading in each] == [0, 0.3, 0.6]
    ((_, held),) = database.mark_stale(9)
    assert (held.value, held.quality, held.time_s) == (0.7, "stale", 9)


def test_the_point_list_keeps_its_places_and_a_name_stays_text(rig, nosepoint, tmp_path):
    rig.write_site(sps={"stages": [{"name": "=1+1; Mill"}, {}]})
    assert nosepoint("points", rig.site_path, "--csv", tmp_path / "points.csv").status == 0
    with (tmp_path / "points.csv").open() as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    places = {name: (rows[name]["dnp3_index"], rows[name]["iec104_address"]) for name in rows}
    assert places["margin_percent"] == ("2", "20002")
    assert (places["margin_alarm"], places["stage_2"]) == (("4", "10004"), ("33", "10033"))
    assert len(set(places.values())) == len(rows)
    assert rows["stage_1"]["description"] == "Stage 1 is latched: =1+1; Mill"


def test_adding_scada_ends_no_pass(rig):
    rig.write_armed_site()
    assert missing_passes(rig.write_site(sps={"delay_s": 0.1}, scada={"dnp3": None})) == []


@pytest.mark.parametrize(
    ("outstation", "complaint"),
    [
        ({"host": "0.0.0.0"}, "List their addresses in `masters`"),
        ({"host": "192.0.2.1", "masters": ["ems.example"]}, "'ems.example' is not an IP address"),
    ],
)
def test_off_loopback_the_masters_must_be_listed(outstation, complaint):
    with pytest.raises(ValidationError, match=complaint):
        ScadaSettings(iec104=outstation)
