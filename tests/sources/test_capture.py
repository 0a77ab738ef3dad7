import random
import struct

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nosepoint.errors import InputError
from nosepoint.sources.capture import read_capture
from tests.c37118.support import count_and_peak_bytes, ethernet, make_layout, udp, write_capture
from tests.pdc.support import configuration, data

A = make_layout(1)
STREAM = configuration(A) + b"".join(data(A, k) for k in range(20))


def tcp(sequence, payload=b"", flags=dpkt.tcp.TH_ACK, port=9999):
    return ethernet(dpkt.tcp.TCP(sport=port, dport=50_000, seq=sequence % 2**32, flags=flags, data=payload))


def indices(path):
    return [round(abs(sample.phasors[0])) for sample in read_capture(path)]


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from([0, 2**31 - 300, 2**32 - 300]),
    st.sampled_from([dpkt.pcap, dpkt.pcapng]),
)
def test_tcp_cut_reordered_repeated_and_overlapping(tmp_path_factory, seed, first, module):
    rng = random.Random(seed)
    cuts = sorted(rng.sample(range(1, len(STREAM)), 30))
    spans = list(zip([0, *cuts], [*cuts, len(STREAM)], strict=True))
    spans += [(start, start + 90) for start in rng.sample(cuts, 5)]
    spans.sort(key=lambda span: span[0] + rng.uniform(0, 200))
    packets = [tcp(first - 1, flags=dpkt.tcp.TH_SYN), *(tcp(first + a, STREAM[a:b]) for a, b in spans)]
    path = write_capture(tmp_path_factory.getbasetemp() / "cut.cap", packets, module)
    assert indices(path) == list(range(20))


@pytest.mark.parametrize("step_s", [0.001, 1])
def test_a_packet_that_the_capture_missed_costs_only_its_frames(tmp_path, step_s):
    size, start = len(data(A, 0)), len(configuration(A)) + 10
    packets = [
        tcp(0, STREAM[:start]),
        *(tcp(a, STREAM[a : a + size]) for a in range(start, len(STREAM), size)),
    ]
    del packets[5]
    assert indices(write_capture(tmp_path / "a.pcap", packets, step_s=step_s)) == [0, 1, 2, 3, *range(6, 20)]


def test_a_new_connection_on_the_same_ports(tmp_path):
    packets = [tcp(5000, STREAM), tcp(99, flags=dpkt.tcp.TH_SYN), tcp(100, STREAM)]
    assert indices(write_capture(tmp_path / "a.pcap", packets)) == [*range(20), *range(20)]


def test_two_devices_on_one_address_and_idcode_keep_their_own_names(tmp_path):
    twin = make_layout(1, names=("I", "V"))
    frames = [(configuration(A), 1), (configuration(twin), 2), (data(A, 0), 1), (data(twin, 0), 2)]
    path = write_capture(tmp_path / "a.pcap", [ethernet(udp(*frame)) for frame in frames])
    assert [sample.layout.stations for sample in read_capture(path)] == [A.stations, twin.stations]


def test_udp_data_takes_its_configuration_from_the_device_s_tcp_connection(tmp_path):
    packets = [ethernet(udp(data(A, 0))), tcp(0, configuration(A)), ethernet(udp(data(A, 1)))]
    packets.append(ethernet(udp(data(A, 2)), source=9))
    assert indices(write_capture(tmp_path / "a.pcap", packets)) == [0, 1]


def ip6(payload, next_header=17):
    return struct.pack(">IHBB", 6 << 28, len(payload), next_header, 64) + bytes(31) + b"\1" + payload


@pytest.mark.parametrize("version", [4, 6])
def test_ip_fragments_in_any_order(tmp_path, version):
    datagram, packets = bytes(udp(STREAM)), []
    for start in reversed(range(0, len(datagram), 400)):
        part, more = datagram[start : start + 400], start + 400 < len(datagram)
        if version == 4:
            packets.append(ethernet(part, id=7, mf=more, offset=start // 8, sum=1)[14:])
        else:
            packets.append(ip6(struct.pack(">BxHI", 17, start | more, 7) + part, 44))
    assert indices(write_capture(tmp_path / "a.pcap", packets, link_type=101)) == list(range(20))


IP = ethernet(udp(STREAM))[14:]


@pytest.mark.parametrize(
    ("link_type", "packet"),
    [
        (1, bytes(12) + b"\x81\x00\x00\x05\x08\x00" + IP),
        (1, bytes(12) + b"\x86\xdd" + ip6(bytes(udp(STREAM)))),
        (0, b"\2\0\0\0" + IP),
        (101, IP),
        (113, bytes(14) + b"\x08\x00" + IP),
        (276, b"\x08\x00" + bytes(18) + IP),
    ],
    ids=["VLAN", "IPv6", "loopback", "raw", "cooked", "cooked 2"],
)
def test_link_layers_among_other_traffic(tmp_path, caplog, link_type, packet):
    packets = [b"", b"\x45", ethernet(udp(b"\xaa\x01 is no frame", 53)), packet]
    assert indices(write_capture(tmp_path / "a.pcap", packets, link_type=link_type)) == list(range(20))
    assert not caplog.messages


def test_a_bad_checksum_costs_that_frame_and_is_counted(tmp_path, caplog):
    frames = [configuration(A), data(A, 0), data(A, 1)[:-2] + b"??", data(A, 2)]
    assert indices(write_capture(tmp_path / "a.pcap", [ethernet(udp(frame)) for frame in frames])) == [0, 2]
    assert caplog.messages == [f"{tmp_path / 'a.pcap'}: left out 1 frame with a bad checksum"]


@pytest.mark.parametrize("module", [dpkt.pcap, dpkt.pcapng])
def test_a_damaged_capture_gives_right_frames_or_one_message(tmp_path, module):
    frames = [configuration(A), *(data(A, k) for k in range(3))]
    path = write_capture(tmp_path / "a.cap", [ethernet(udp(frame)) for frame in frames], module)
    whole, outcomes = path.read_bytes(), set()
    for position in range(0, len(whole), 2):
        for content in (whole[:position], whole[:position] + b"\xff\xff" + whole[position + 2 :]):
            path.write_bytes(content)
            try:
                outcomes.add(tuple(indices(path)))
            except InputError as error:
                outcomes.add(str(error).startswith(str(path)))
    assert outcomes <= {True, (0,), (0, 1), (0, 2), (1, 2), (0, 1, 2)}
    assert {True, (0, 1)} <= outcomes


def test_an_unknown_link_type_is_named(tmp_path):
    with pytest.raises(InputError, match="link type 105"):
        indices(write_capture(tmp_path / "a.pcap", [], link_type=105))


def test_memory_does_not_grow_with_the_file(tmp_path):
    layout = make_layout(names=[f"V{n}" for n in range(1000)])
    start, frame = configuration(layout), data(layout, 0)
    packets = [tcp(0, start), *(tcp(len(start) + k * len(frame), frame) for k in range(1500))]
    path = write_capture(tmp_path / "a.pcap", packets)
    count, peak = count_and_peak_bytes(read_capture(path))
    assert count == 1500
    assert peak < path.stat().st_size / 10
