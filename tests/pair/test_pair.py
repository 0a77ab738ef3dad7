"""Two appliances in lock step, linked over loopback. Each has its own rig, so one can lag the other."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from nosepoint.errors import InputError
from nosepoint.journal.events import read_events
from nosepoint.journal.latch import read_latch
from nosepoint.pair.link import read_key
from nosepoint.simulation.relay import Relay
from tests.appliance.support import feed, feed_until, start, trip
from tests.namespaces import UNSHARE_NET, require_network_namespaces
from tools.appliance_rig import ALARM, NORMAL, TRIP, Rig
from tools.waiting import wait_until


class Unit:
    def __init__(self, folder):
        folder.mkdir()
        (folder / "pair.key").write_text("0123456789abcdef" * 4 + "\n")
        self.rig, self.appliance = Rig(folder, "case14", noise=1e-5), None
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.port = free.getsockname()[1]

    def write_site(self, peer, sps=None, pair=None, **sections):
        link = {"host": "127.0.0.1", "port": self.port, "peer": "127.0.0.1", "peer_port": peer.port}
        link |= {"key_file": "pair.key", "voting": "1oo2", "timeout_s": 30, "disagree_s": 0} | (pair or {})
        sps = {"stages": [{}, {}], "settle_s": 600} | (sps or {})
        self.site = self.rig.write_armed_site(sps, live=False, pair=link, **sections)
        return self

    def start(self):
        self.stop()
        self.appliance = start(self.site)

    def stop(self):
        if self.appliance:
            self.appliance.__exit__(None, None, None)
        self.appliance = None

    def close(self):
        self.stop()
        self.rig.close()

    @property
    def stages(self):
        return self.appliance.status.instant.decision.tripped_stages

    def alarm(self, name):
        return self.appliance.alarms.active.get(name, "")


@pytest.fixture
def units(tmp_path):
    with ExitStack() as opened:
        a, b = (opened.enter_context(closing(Unit(tmp_path / name))) for name in "ab")
        yield a.write_site(b), b.write_site(a)


def run_until(units, condition):
    def met():
        for unit in units:
            feed(unit.appliance, unit.rig, unit.rig.target, 1)
        return condition()

    return wait_until(met, poll_s=0.02)


def start_both(units):
    for unit in units:
        unit.start()
    run_until(
        units, lambda: all(unit.appliance._connections.peer.device._theirs.is_deciding for unit in units)
    )


def test_a_stage_that_the_peer_has_shed_is_not_sent_and_one_reset_clears_both(units, nosepoint):
    a, b = units
    start_both(units)
    trip(a.appliance, a.rig)
    run_until(units, lambda: b.stages == (1,))
    assert trip(b.appliance, b.rig)[-1].instant.decision.state == "tripped"
    b.stop()
    b.rig.hear_out()
    assert (len(a.rig.trips), b.rig.trips) == (1, [])
    assert nosepoint("replay", *b.rig.journal.glob("bundles/*.zip")).status == 0

    a.stop()
    assert nosepoint("reset", a.rig.site_path).status == 0
    for unit in units:
        unit.rig.position = unit.rig.target = NORMAL
    start_both(units)
    run_until(units, lambda: not b.stages)
    assert not a.stages
    b.stop()
    messages = [event.message for event in read_events(b.rig.journal, kinds=["trip", "reset"])]
    assert ["peer" in message for message in messages] == [True, True]

    b.start()
    trip(b.appliance, b.rig)
    run_until(units, lambda: a.stages == (1,))


def test_a_trip_that_the_peer_cannot_deliver_is_sent_with_its_time_and_then_withdrawn_there(units, tmp_path):
    a, b = units
    with closing(Relay(link=tmp_path / "port")) as relay:
        a.write_site(b, outputs={"pulse_s": 0.2, "serial": {"port": relay.device}})
        start_both(units)
    trip(a.appliance, a.rig)
    run_until(units, lambda: a.alarm("trip") and "1 at the peer" in b.alarm("peer-decisions"))
    assert not b.stages
    trip(b.appliance, b.rig)
    run_until(units, lambda: not a.alarm("trip"))
    assert [message.time for message in b.rig.trips] == [f"{read_latch(a.rig.journal).time_s:.3f}"]
    wait_until(lambda: not read_latch(a.rig.journal).undelivered)


def test_with_two_out_of_two_each_trips_for_itself(units):
    a, b = units
    start_both([a.write_site(b, pair={"voting": "2oo2"}), b.write_site(a, pair={"voting": "2oo2"})])
    trip(a.appliance, a.rig)
    run_until(units, lambda: a.rig.trips and "none here, and 1 at the peer" in b.alarm("peer-decisions"))
    trip(b.appliance, b.rig)
    run_until(units, lambda: b.rig.trips and not b.alarm("peer-decisions"))


def test_different_settings_and_margins_raise_alarms_and_different_stages_share_no_latch(units):
    a, b = units
    a.write_site(b, pair={"may_differ": ["sps", "sps.stages"]})
    b.write_site(a, {"stages": [{"name": "Mill"}], "alarm_below_percent": 11})
    start_both(units)
    run_until(units, lambda: a.alarm("peer-settings") and b.alarm("peer-settings"))
    assert [unit.alarm("peer-settings") for unit in units] == [
        "these differ: sps.stages",
        "these differ: sps, sps.stages",
    ]
    a.rig.target = ALARM
    run_until(units, lambda: b.alarm("peer-decisions") == "the margin is 13 % here, and 7 % at the peer")
    a.rig.target = TRIP
    run_until(units, lambda: a.rig.trips and not read_latch(a.rig.journal).undelivered)
    run_until(units, lambda: b.appliance._connections.peer.device._theirs.latch.shed)
    assert not b.stages


def test_an_armed_appliance_that_has_lost_its_key_protects_alone(units):
    a, _ = units
    a.rig.site_path.with_name("pair.key").write_text("short")
    with pytest.raises(InputError, match=r"pair.key_file.*at least 32"):
        read_key(a.site)
    a.rig.site_path.with_name("pair.key").unlink()
    a.start()
    trip(a.appliance, a.rig)
    feed_until(a.appliance, a.rig, lambda _: a.rig.trips and "pair.key" in a.alarm("peer"))


def test_a_pair_in_two_namespaces_sheds_each_stage_once_through_partitions_and_kills(tmp_path, pytestconfig):
    require_network_namespaces()
    command = [*UNSHARE_NET, sys.executable, "-m", "tests.pair.in_namespaces", tmp_path]
    sent = json.loads(subprocess.check_output(command, cwd=pytestconfig.rootpath))
    assert [list(sent[stage]) for stage in "12"] == [["b"], ["a"]]
    assert len({time for times in sent["3"].values() for time in times}) == 1
    assert {unit: len(times) for unit, times in sent["4"].items()} == {
        "a": 1,
        "b": 1,
    }  # neither knew of the other
    assert all(len(times) == 1 for stage in sent.values() for times in stage.values())
    assert list(sent) == list("1234")
