"""The master is lib60870, through c104, which shares no code with the outstation."""

from datetime import datetime, timezone

import pytest

from tests.appliance.support import feed_until, trip
from tests.scada.support import points_by_name, with_the_stream_stopped

c104 = pytest.importorskip("c104")


@pytest.fixture
def client(tap):
    client = c104.Client(command_timeout_ms=20_000)
    yield client
    client.stop()


def connect(client, port, listed, binary, analog):
    connection = client.add_connection(ip="127.0.0.1", port=port, init=c104.Init.NONE)
    station, types = connection.add_station(47), {"binary": binary, "analog": analog}
    return connection, {
        name: station.add_point(each["iec104_address"], types[each["kind"]]) for name, each in listed.items()
    }


def test_a_master_follows_a_trip_and_a_lost_stream_and_can_command_nothing(
    serve, client, rig, tap, nosepoint, monkeypatch
):
    monkeypatch.setenv("TZ", "EST5")  # for the outstation's process, whose stamps must stay in UTC
    appliance = serve("iec104", common_address=47)
    monkeypatch.undo()
    listed = points_by_name(nosepoint, rig)
    # c104 gives a point one type, so one connection takes the interrogated values, and another the changes.
    connection, present = connect(client, tap.port, listed, c104.Type.M_SP_NA_1, c104.Type.M_ME_NC_1)
    second, points = connect(client, tap.outstation_port, listed, c104.Type.M_SP_TB_1, c104.Type.M_ME_TF_1)
    margin, command = points["margin_percent"], connection.get_station(47).add_point(1, c104.Type.C_SC_NA_1)
    client.start()
    feed_until(appliance, rig, lambda _: connection.state == second.state == c104.ConnectionState.OPEN)
    feed_until(appliance, rig, lambda _: connection.interrogation(47) and present["armed"].value)
    assert present["margin_percent"].value == pytest.approx(13.25, abs=0.02)
    assert present["margin_percent"].quality.is_good()

    command.value = True
    assert not command.transmit(c104.Cot.ACTIVATION)
    assert not connection.clock_sync(47)
    assert not connection.interrogation(48)
    assert connection.test(47)

    (deciding,) = [status.instant for status in trip(appliance, rig) if status.instant.decision.trips]
    feed_until(appliance, rig, lambda _: points["stage_1"].value)
    with_the_stream_stopped(appliance, rig, lambda: not margin.quality.is_good())
    assert margin.quality == c104.Quality.Invalid | c104.Quality.NonTopical
    assert 1 < margin.value < 4  # held, and not zero

    fields = [f"iec60870_asdu.{name}" for name in ("typeid", "ioa", "nega", "cp56time.hour", "cp56time.ms")]
    kinds, addresses, negative, hours, milliseconds, malformed = tap.decoded(2404, *fields, "_ws.malformed")
    assert {"1", "13", "30", "36", "45", "100"} <= kinds
    assert {str(each["iec104_address"]) for each in listed.values()} <= addresses
    assert negative & {"1", "True"}
    assert str(datetime.fromtimestamp(deciding.time_s, timezone.utc).hour) in hours
    assert str(round(1000 * deciding.time_s) % 60_000) in milliseconds
    assert not malformed
