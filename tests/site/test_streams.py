import pytest
from pydantic import TypeAdapter, ValidationError

from nosepoint.c37118.addresses import Address, parse_address
from nosepoint.site.streams import OutputStreamSettings, StreamList, StreamSettings


@pytest.mark.parametrize(
    ("url", "address", "is_commanded"),
    [
        ("tcp://pmu.example", Address("tcp", "pmu.example", 4712), True),
        (" TCP://192.0.2.1:5000/ ", Address("tcp", "192.0.2.1", 5000), True),
        ("udp://[2001:db8::1]", Address("udp", "2001:db8::1", 4713), True),
        ("udp://0.0.0.0:4713", Address("udp", "0.0.0.0", 4713), False),
        ("udp://239.1.2.3:4713", Address("udp", "239.1.2.3", 4713), False),
        ("serial:///dev/ttyUSB0", Address("serial", "/dev/ttyUSB0"), True),
    ],
)
def test_an_address_implies_its_mode(url, address, is_commanded):
    assert parse_address(url) == address
    assert StreamSettings(url=url, id=1).is_commanded == is_commanded


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"url": "192.0.2.1:4712"}, "write tcp://HOST:PORT"),
        ({"url": "http://192.0.2.1"}, "write tcp://HOST:PORT"),
        ({"url": "tcp://:4712"}, "must have a host"),
        ({"url": "tcp://a:70000"}, "a port outside"),
        ({"url": "tcp://a..b"}, "bad host"),
        ({"url": "tcp://a:0"}, "port 0"),
        ({"url": "tcp://0.0.0.0:4712"}, "not a device"),
        ({"url": "serial:///dev/ttyS0?baud=9600"}, "as keys"),
        ({"url": "udp://239.1.2.3", "mode": "commanded"}, "not a device"),
        ({"url": "tcp://a", "baud": 9600}, "`baud` applies to serial"),
        ({"url": "udp://a", "interface": "eth0"}, "`interface` applies to multicast"),
        ({"url": "udp://0.0.0.0", "sender": "pmu"}, "not an IP address"),
        ({"url": "tcp://a", "data_url": "tcp://b"}, "`data_url` is a udp"),
    ],
)
def test_a_stream_that_cannot_work_is_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        StreamSettings(id=1, **keys)


def test_a_stream_listed_twice_is_refused_but_two_devices_may_share_an_idcode():
    streams = TypeAdapter(StreamList)
    assert len(streams.validate_python([{"url": "tcp://a", "id": 1}, {"url": "tcp://b", "id": 1}])) == 2
    with pytest.raises(ValidationError, match="listed twice"):
        streams.validate_python([{"url": "tcp://a", "id": 1}, {"url": "tcp://a:4712", "id": 1}])


def test_streams_on_one_serial_line_agree_on_its_speed():
    streams, line = TypeAdapter(StreamList), {"url": "serial:///dev/ttyS0", "baud": 9600}
    assert (
        len(streams.validate_python([line | {"id": 1}, line | {"id": 2}, {"url": line["url"], "id": 3}])) == 3
    )
    with pytest.raises(ValidationError, match="the same `baud`"):
        streams.validate_python([{"url": line["url"], "id": 1}, line | {"id": 2}])


def test_the_output_stream_is_tcp():
    with pytest.raises(ValidationError, match="over TCP"):
        OutputStreamSettings(url="udp://127.0.0.1:4714")
