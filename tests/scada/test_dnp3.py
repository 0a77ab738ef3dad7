"""The master is opendnp3, which shares no code with the outstation."""

import pytest

from tests.appliance.support import feed_until, trip
from tests.scada.support import points_by_name, with_the_stream_stopped
from tools.waiting import wait_until

opendnp3 = pytest.importorskip("opendnp3")

ONLINE, COMM_LOST, REFERENCE_ERR, STATE = 0x01, 0x04, 0x40, 0x80


class Master(opendnp3.ISOEHandler):
    def __init__(self, port, poll):
        super().__init__()
        self.static, self.events = {}, []
        self.manager = opendnp3.DNP3Manager(1)
        hosts, retry = [opendnp3.IPEndpoint("127.0.0.1", port)], opendnp3.ChannelRetry.Default()
        channel = self.manager.AddTCPClient("test", opendnp3.LogLevels(0), retry, hosts, "127.0.0.1", None)
        config, self._application = opendnp3.MasterStackConfig(), opendnp3.IMasterApplication()
        config.link.LocalAddr, config.link.RemoteAddr = 1, 10
        config.master.responseTimeout = opendnp3.TimeDuration.Seconds(30)
        self.session = channel.AddMaster("test", self, self._application, config)
        if poll:
            self.session.AddClassScan(
                opendnp3.ClassField.AllClasses(), opendnp3.TimeDuration.Milliseconds(100), self
            )
        self.session.Enable()

    def BeginFragment(self, _):  # noqa: N802
        pass

    def EndFragment(self, _):  # noqa: N802
        pass

    def Process(self, header, values):  # noqa: N802
        for each in values:
            key = "binary" if isinstance(each.value, opendnp3.Binary) else "analog", each.index
            reading = each.value.value, each.value.flags.value & ~STATE
            if header.isEventVariation:
                self.events.append((key, *reading, each.value.time.value))
            else:
                self.static[key] = reading

    def result_of(
        self, request, *arguments, outcome=lambda result: [each.state for each in result.to_list()]
    ):
        results = []
        request(*arguments, lambda result: results.append(outcome(result)))
        return wait_until(lambda: results)[0]


@pytest.fixture
def connect(tap):
    masters = []
    yield lambda poll=True: masters.append(Master(tap.port, poll)) or masters[-1]
    for master in masters:
        master.manager.Shutdown()


def keys_of(nosepoint, rig):
    return {name: (each["kind"], each["dnp3_index"]) for name, each in points_by_name(nosepoint, rig).items()}


def test_a_master_follows_a_trip_and_a_lost_stream_and_can_command_nothing(
    serve, connect, rig, tap, nosepoint
):
    appliance, master = serve("dnp3"), connect()
    keys = keys_of(nosepoint, rig)
    margin = keys["margin_percent"]
    feed_until(appliance, rig, lambda _: master.static.get(margin, (0, 0))[1] == ONLINE)
    assert set(master.static) == set(keys.values())
    assert master.static[margin][0] == pytest.approx(1325, abs=2)
    assert [master.static[keys[name]] for name in ("sps", "armed", "stage_1")] == [
        (1, 1),
        (True, 1),
        (False, 1),
    ]
    assert master.static[keys["worst_outage.lower_margin_percent"]][1] == COMM_LOST  # there is no sweep

    session, not_operated = master.session, [opendnp3.CommandPointState.INIT]
    assert master.result_of(session.DirectOperate, opendnp3.ControlRelayOutputBlock(), 0) == not_operated
    assert master.result_of(session.SelectAndOperate, opendnp3.AnalogOutputInt32(5), 0) == not_operated
    restart = master.result_of(session.Restart, opendnp3.RestartType.COLD, outcome=lambda each: each.summary)
    assert restart == opendnp3.TaskCompletion.FAILURE_BAD_RESPONSE

    (deciding,) = [status.instant for status in trip(appliance, rig) if status.instant.decision.trips]
    tripped = keys["stage_1"], True, ONLINE, round(1000 * deciding.time_s)
    feed_until(appliance, rig, lambda _: tripped in master.events)

    with_the_stream_stopped(appliance, rig, lambda: master.static[margin][1] == COMM_LOST)
    assert 100 < master.static[margin][0] < 400  # held, and not zero
    assert master.static[keys["stage_1"]] == (True, ONLINE)
    assert [flags for key, _, flags, _ in master.events if key == margin][-1] == COMM_LOST

    fields = (
        "dnp3.al.obj",
        "dnp3.al.iin.fcni",
        "_ws.malformed",
        "dnp.hdr.CRC.status",
        "dnp.data_chunk.CRC.status",
    )
    objects, not_implemented, malformed, *checksums = tap.decoded(20_000, *fields)
    assert {"0x0102", "0x0202", "0x1e01", "0x2003"} <= objects
    assert not_implemented & {"1", "True"}
    assert (malformed, checksums) == (set(), [{"1"}, {"1"}])


def test_unsolicited_events_say_that_all_is_stale_once_the_frames_stop(serve, connect, rig, nosepoint):
    appliance, master = serve("dnp3", stale_s=0.5, unsolicited=True), connect(poll=False)
    keys = keys_of(nosepoint, rig)

    def flags():
        return {key: flags for key, _, flags, _ in list(master.events)}

    feed_until(appliance, rig, lambda _: master.static and flags().get(keys["sps"]) == ONLINE)
    wait_until(lambda: set(flags().values()) == {COMM_LOST})
    assert keys["armed"] in flags()


def test_ranges_are_served_and_never_without_their_flags(serve, connect, rig):
    appliance, master = serve("dnp3"), connect(poll=False)
    feed_until(appliance, rig, lambda _: master.static)
    for variation in (2, 3, 5):
        master.static.clear()
        master.session.ScanRange(opendnp3.GroupVariationID(30, variation), 6, 7, master)
        feed_until(appliance, rig, lambda _: len(master.static) == 2)
        assert list(master.static) == [("analog", 6), ("analog", 7)]
        assert master.static["analog", 7][1] == COMM_LOST
