"""A trip that an output has missed is sent when it can be, if it is still called for, and only then."""

import socket
from contextlib import closing

import pytest

from nosepoint.errors import InputError
from nosepoint.journal.events import read_events
from nosepoint.journal.latch import Latch, Latched, read_latch
from nosepoint.outputs.delivery import UndeliveredTrip
from nosepoint.simulation.relay import Relay
from tests.appliance.support import feed, feed_until, kinds, start, trip
from tools.appliance_rig import ALARM, TRIP, Rig, Run
from tools.waiting import wait_until


@pytest.fixture
def rig(tmp_path):
    with closing(Rig(tmp_path, noise=1e-5)) as made:  # with none, a steady load is blocked as stale data
        yield made


@pytest.fixture
def link(tmp_path):
    return tmp_path / "second-port"


@pytest.fixture
def site(rig, link):
    """With the rig's relay, and a second port that is absent."""
    ports = [*rig.write_site().settings.outputs.model_dump()["serial"], {"port": str(link)}]
    return rig.write_armed_site(live=False, outputs={"pulse_s": 0.2, "stall_s": 30, "serial": ports})


def miss_the_pulse(appliance, rig):
    trip(appliance, rig)
    feed_until(appliance, rig, lambda status: "trip" in status.alarms and confirmed_by(rig))


def confirmed_by(rig):
    return [name for each in read_latch(rig.journal).undelivered for name in each.confirmed_by]


def heard_until_in_order(appliance, rig, relay):
    """The stages that the relay operates until the alarms have cleared."""
    trips = []
    feed_until(appliance, rig, lambda status: trips.extend(relay.poll()) or not status.alarms)
    return [each.stage for each in trips]


def heard_after_reopening(appliance, rig, relay, link):
    trips = []

    def is_answered(status):
        trips.extend(relay.poll())
        return "No such file" not in status.alarms.get(f"output serial {link}", "")

    feed_until(appliance, rig, is_answered)
    for _ in range(10):
        feed(appliance, rig, rig.position, 1)
        trips += relay.poll(0.02)
    return trips


def test_a_port_that_returns_after_the_pulse_gets_the_trip(rig, site, link):
    with start(site) as appliance:
        miss_the_pulse(appliance, rig)
        with closing(Relay(link=link)) as relay:
            assert heard_until_in_order(appliance, rig, relay) == [1]
    assert len(rig.trips) == 1
    assert [kinds(rig).count(kind) for kind in ("trip", "trip-delivered")] == [1, 1]


def test_it_is_held_back_while_the_margin_is_restored_and_sent_when_that_falls_again(rig, site, link):
    with start(site) as appliance:
        miss_the_pulse(appliance, rig)
        feed(appliance, rig, ALARM, 14)
        with closing(Relay(link=link)) as relay:
            assert heard_after_reopening(appliance, rig, relay, link) == []
            assert "trip" in appliance.alarms.active
            feed(appliance, rig, TRIP, 12)
            assert heard_until_in_order(appliance, rig, relay) == [1]


def test_a_reset_withdraws_it(rig, site, link):
    with start(site) as appliance:
        miss_the_pulse(appliance, rig)
        feed(appliance, rig, ALARM, 14)
        appliance._tripping.reset()
        with closing(Relay(link=link)) as relay:
            assert heard_until_in_order(appliance, rig, relay) == []


def test_after_a_restart_it_goes_only_to_the_output_that_missed_it(rig, site, link):
    with start(site) as appliance:
        miss_the_pulse(appliance, rig)
    rig.hear_out()
    rig.messages.clear()
    with closing(Relay(link=link)) as relay, start(site) as appliance:
        feed_until(appliance, rig, lambda status: "trip" in status.alarms)
        assert heard_until_in_order(appliance, rig, relay) == [1]
    rig.hear_out()
    assert rig.trips == []


def test_a_crash_between_the_latch_and_the_output_loses_no_trip(rig):
    site = rig.write_armed_site(live=False)
    with closing(Latch(rig.journal)) as latch:
        latch.write(Latched(1e9, "armed", [1], (UndeliveredTrip(1, 1e9, 3.5),)))
    rig.position = ALARM
    with start(site) as appliance:
        assert "not known to have arrived" in feed(appliance, rig, ALARM, 10)[-1].alarms["trip"]
        rig.hear_out()
        assert rig.trips == []
        trip(appliance, rig)
        feed_until(appliance, rig, lambda status: "trip" not in status.alarms)
    assert rig.trips == [("TRIP", "1000000000.000", 1, "tripped", "3.50")]
    assert [event.time_s for event in read_events(rig.journal, kinds=["trip"])] == [1e9]


def test_an_armed_site_none_of_whose_outputs_opens_is_refused(rig, link):
    with pytest.raises(InputError, match="second-port: No such file"):
        start(rig.write_armed_site(live=False, outputs={"serial": {"port": str(link)}}))


def test_an_output_stream_whose_port_is_taken_does_not_keep_an_armed_site_from_starting(rig, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.connections.REOPEN_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        stream = {"url": f"tcp://127.0.0.1:{taken.getsockname()[1]}"}
        with start(rig.write_armed_site(live=False, output_stream=stream)) as appliance:
            assert "output-stream" in trip(appliance, rig)[-1].alarms
            assert len(wait_until(lambda: rig.trips)) == 1
            taken.close()
            feed_until(appliance, rig, lambda status: "output-stream" not in status.alarms)


def test_nor_does_a_console_whose_port_is_taken(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        rig.write_armed_site(console={"port": taken.getsockname()[1]})
        rig.start_streaming()
        run = Run(rig.site_path)
        try:
            assert "console" in wait_until(lambda: run.lines)[0]["alarms"]
        finally:
            assert run.stop() == 0
