from contextlib import closing
from dataclasses import replace

import pytest

from nosepoint.journal.events import read_events
from nosepoint.journal.latch import read_latch
from nosepoint.pdc.live import LiveInput
from nosepoint.simulation.terminal import PseudoTerminal
from nosepoint.site.loader import load_site
from tests.appliance.support import feed, feed_until, start, trip
from tools.appliance_rig import NORMAL, TRIP
from tools.waiting import wait_until


def reloaded(appliance, rig):
    before = appliance.site
    appliance.reload()
    return feed_until(appliance, rig, lambda status: status.site is not before or "reload" in status.alarms)


def test_new_settings_take_over_and_the_latch_stays(rig):
    with start(rig.write_site()) as appliance:
        rig.write_site(sps={"delay_s": 0.1, "alarm_below_percent": 20})
        assert reloaded(appliance, rig).instant.decision.state == "alarm"
        trip(appliance, rig)
        rig.write_site()
        assert reloaded(appliance, rig).instant.decision.tripped_stages == (1,)
    assert len(read_events(rig.journal, kinds=["reloaded"])) == 2


def test_a_reload_and_a_restart_remember_the_voltage_from_before_a_disturbance(rig):
    sps = {"delay_s": 30, "confirmation": {"voltage_fall_percent": 1}, "blocking": {"stale_s": 60}}

    def sees_a_fall(appliance):
        return "voltage-fall" in feed(appliance, rig, TRIP, 10)[-1].instant.decision.confirmations

    with start(rig.write_site(sps=sps)) as appliance:
        feed(appliance, rig, NORMAL, 10)
        feed(appliance, rig, TRIP, 400)
        rig.write_site(sps=sps | {"delay_s": 40})
        reloaded(appliance, rig)
        assert sees_a_fall(appliance)
    with start(rig.write_site(sps=sps)) as appliance:
        assert sees_a_fall(appliance)
    with start(rig.write_site(sps=sps, journal={"directory": "afresh"})) as appliance:
        assert not sees_a_fall(appliance)


def test_a_reload_arms_a_site_that_has_passed(rig):
    with start(rig.write_site()) as appliance:
        rig.write_armed_site()
        assert reloaded(appliance, rig).line()["mode"] == "armed"
        trip(appliance, rig)
        assert len(wait_until(lambda: rig.trips)) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("delay_s", "dealy_s", "delay_s"),
        ("network: case39", "network: gone.m", "gone.m does not exist"),
        ("delay_s: 0.1", "delay_s: 0.2", "cannot be armed"),
        ("sps:", "journal: {directory: elsewhere}\nsps:", "changes only at a restart"),
    ],
)
def test_bad_settings_leave_the_old_ones_protecting(rig, old, new, message):
    with start(rig.write_armed_site()) as appliance:
        rig.site_path.write_text(rig.site_path.read_text().replace(old, new))
        assert message in reloaded(appliance, rig).alarms["reload"]
        trip(appliance, rig)
        assert len(wait_until(lambda: rig.trips)) == 1


def test_an_output_that_will_not_open_brings_the_old_one_back(rig):
    with start(rig.write_armed_site()) as appliance:
        rig.write_armed_site(outputs={"serial": {"port": str(rig.site_path.with_name("no-port"))}})
        assert "Cannot open the output" in reloaded(appliance, rig).alarms["reload"]
        trip(appliance, rig)
        assert len(wait_until(lambda: rig.trips)) == 1


def test_a_bad_reload_while_an_old_output_is_unplugged_stops_nothing(rig):
    link = rig.site_path.with_name("second-port")
    ports = rig.write_site().settings.outputs.model_dump()["serial"]
    with closing(PseudoTerminal(link)) as second:
        site = rig.write_armed_site(outputs={"serial": [*ports, {"port": second.path}]})
        with start(site) as appliance:
            second.close()
            rig.write_armed_site(outputs={"serial": {"port": str(link.with_name("no-port"))}})
            assert "no-port" in reloaded(appliance, rig).alarms["reload"]
            feed_until(appliance, rig, lambda status: f"output serial {link}" in status.alarms)
            trip(appliance, rig)
            assert len(wait_until(lambda: rig.trips)) == 1


def test_a_reload_does_not_cut_a_trips_pulse_short(rig):
    outputs = rig.write_site().settings.outputs.model_dump() | {"pulse_s": 60, "stall_s": 60}
    with start(rig.write_armed_site(outputs=outputs)) as appliance:
        trip(appliance, rig)
        feed_until(appliance, rig, lambda _: not read_latch(rig.journal).undelivered)
        appliance.reload()
        appliance._upkeep()
        assert appliance._reloader.requested


def test_frames_that_were_skipped_long_ago_raise_no_alarm_at_a_reload(rig, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.input_watch.GRACE_S", 0)
    monkeypatch.setattr("nosepoint.appliance.input_watch.HEALTH_EVERY_S", 0)
    health = LiveInput.health
    monkeypatch.setattr(LiveInput, "health", lambda live: replace(health(live), dropped_snapshots=5))
    with start(rig.write_site()) as appliance:
        feed_until(appliance, rig, lambda status: "overload" in status.alarms)
        feed_until(appliance, rig, lambda status: "overload" not in status.alarms)
        reloaded(appliance, rig)
        appliance._upkeep()
        assert "overload" not in appliance.alarms.active


def test_a_site_that_does_not_fit_its_streams_and_a_silent_stream_raise_alarms(rig, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.input_watch.GRACE_S", 0)
    rig.write_site()
    rig.site_path.write_text(rig.site_path.read_text().replace("BUS 39:", "BUS 93:"))
    with start(load_site(rig.site_path)) as appliance:
        (status,) = feed(appliance, rig, NORMAL, 1)
    assert "Station 'BUS 93'" in status.alarms["site"]
    assert any(name.startswith("stream 7 at tcp://127.0.0.1:") for name in status.alarms)
    assert len(status.health.streams) == 1
