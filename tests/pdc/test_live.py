import os
import select
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import Command, FrameType
from nosepoint.pdc import live as live_module
from nosepoint.pdc.quality import Quality
from tests.c37118.support import make_layout, pack_frame
from tests.pdc.support import (
    PATIENCE_S,
    Commands,
    TcpDevice,
    configuration,
    data,
    free_udp_port,
    live_input,
    magnitudes,
    take,
)
from tools.waiting import wait_until

A, B = make_layout(1), make_layout(2, pmus=2)


@pytest.fixture
def device():
    with closing(TcpDevice()) as device:
        yield device


@pytest.fixture
def udp():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(PATIENCE_S)
        yield udp


def stream_health(live):
    return live.health().streams[0]


def test_tcp_needs_no_answer_to_a_header_command_and_leaves_a_shared_stream_running(device):
    with live_input({"url": device.url}) as live:
        device.start(A)
        device.send(data(A, 1) + data(A, 2))
        assert magnitudes(take(live, 2)) == [1, 2]
    assert Command.STOP not in device.commands.until_hung_up()
    assert live.get() is None


def test_a_device_with_only_cfg3_is_asked_for_it(device):
    with live_input({"url": device.url}) as live:
        device.accept()
        device.commands.wait_for(Command.SEND_CFG3)
        device.send(StreamEncoder(A).configuration(kind=FrameType.CFG3))
        device.commands.wait_for(Command.START)
        device.send(data(A, 1))
        assert magnitudes(take(live, 1)) == [1]


def test_a_new_link_asks_for_the_preferred_configuration_again(device):
    with live_input({"url": device.url, "configuration": "cfg3"}):
        for _ in range(2):
            device.accept()
            assert [device.commands.next(), device.commands.next()] == [Command.SEND_CFG3, Command.SEND_CFG2]
            device.hang_up()


def test_a_bad_checksum_costs_one_frame_and_is_counted(device):
    with live_input({"url": device.url}, wait_s=0.05) as live:
        device.start(A)
        device.send(data(A, 1) + data(A, 2)[:-2] + b"??" + data(A, 3))
        assert magnitudes(take(live, 2)) == [1, 3]
        assert (stream_health(live).bad_checksums, stream_health(live).frames.lost) == (1, 1)


def test_a_pmu_that_restarts_with_other_channels_is_not_read_by_the_old_ones(device):
    swapped = make_layout(1, names=("I", "V"))
    with live_input({"url": device.url}) as live:
        device.start(A)
        device.send(data(A, 1))
        take(live, 1)
        device.hang_up()
        device.accept()
        device.send(data(swapped, 2) + configuration(swapped) + data(swapped, 3))
        assert [s.samples[0].layout.stations for s in take(live, 2)] == [swapped.stations] * 2
        assert (stream_health(live).connections, stream_health(live).problem) == (2, None)


def test_the_change_bit_holds_the_data_until_the_new_configuration_has_come(device):
    swapped = make_layout(1, names=("I", "V"))
    with live_input({"url": device.url}) as live:
        device.start(A)
        device.send(data(A, 1) + data(swapped, 2, status=0x0400))
        device.commands.wait_for(Command.SEND_CFG2)
        device.send(configuration(swapped) + data(swapped, 3, status=0x0400))
        assert [s.samples[0].layout.stations for s in take(live, 3)] == [A.stations, *[swapped.stations] * 2]


def test_a_silent_peer_gives_empty_snapshots_a_message_and_a_new_connection(device, caplog):
    with live_input({"url": device.url, "timeout_s": 0.3}, silence_s=0.1, wait_s=0) as live:

        def send_one_frame_and_fall_silent(index):
            received = stream_health(live).frames.received
            while stream_health(live).frames.received == received:  # a slow test may miss a connection
                device.accept()
                with suppress(ConnectionError):
                    device.send(configuration(A) + data(A, index))
                    device.wait_until_dropped()

        send_one_frame_and_fall_silent(1)
        assert magnitudes(take(live, 1)) == [1]
        assert live.get(PATIENCE_S).samples == ()
        send_one_frame_and_fall_silent(600)
        assert magnitudes(take(live, 1)) == [600]
    assert any("no data arrives" in message for message in caplog.messages)


def test_a_refused_connection_is_logged_once_however_often_it_is_tried(caplog, monkeypatch):
    attempts, connect = [], socket.create_connection
    monkeypatch.setattr(socket, "create_connection", lambda *given: attempts.append(1) or connect(*given))
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{unlistening.getsockname()[1]}"
        with live_input({"url": url}):
            wait_until(lambda: len(attempts) > 3)
    assert caplog.messages == [f"stream 1 at {url}: connection refused; trying again"]


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "not C37.118"),
        (configuration(B), "IDCODE 2"),
        (pack_frame(12, bytes(8), version=3), "2024"),
        (pack_frame(3, bytes(3)), "ends before"),
    ],
    ids=["other protocol", "other IDCODE", "2024", "broken configuration"],
)
def test_a_broken_stream_gets_one_message_that_names_the_cause(device, caplog, reply, cause):
    with live_input({"url": device.url}) as live:
        for _ in range(2):
            device.accept()
            device.commands.next()
            device.send(reply)
            device.hang_up()
        device.accept()
        assert cause in stream_health(live).problem
        assert len(caplog.messages) == 1


def test_commanded_udp(udp):
    port = free_udp_port()
    with live_input({"url": f"udp://127.0.0.1:{udp.getsockname()[1]}", "local_port": port}) as live:
        commands = Commands(lambda: udp.recv(99))
        commands.wait_for(Command.SEND_CFG2)
        udp.sendto(configuration(A), ("127.0.0.1", port))
        commands.wait_for(Command.START)
        for datagram in (data(A, 1), data(A, 3), data(A, 3), data(A, 2)[:20], b"", data(A, 2)):
            udp.sendto(datagram, ("127.0.0.1", port))
        assert magnitudes(take(live, 3)) == [1, 2, 3]


def test_spontaneous_streams_share_a_port_and_each_pmu_has_its_figures(udp):
    port = free_udp_port()
    stream = {"url": f"udp://127.0.0.1:{port}", "mode": "spontaneous", "sender": "127.0.0.1"}
    with live_input(stream, stream | {"id": 2}, wait_s=1) as live:
        wait_until(lambda: stream_health(live).connections)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as stranger:
            stranger.bind(("127.0.0.2", 0))
            stranger.sendto(configuration(A) + data(A, 0), ("127.0.0.1", port))
        frames = [
            configuration(A),
            configuration(B),
            data(A, 1),
            data(B, 1),
            data(A, 2),
            data(A, 3, status=0x4000),
        ]
        frames += [data(B, 3, status=0x2000), data(A, 4, status=0x4000), data(B, 4)]
        udp.sendto(b"".join(frames), ("127.0.0.1", port))
        snapshots = take(live, 4)
    assert [len(snapshot.samples) for snapshot in snapshots] == [2, 1, 2, 2]
    a, b, _ = live.health().pmus
    assert (a.station, a.good, a.missing, a.invalid, a.quality) == ("PMU 1.0", 2, 0, 2, Quality.INVALID)
    assert (b.good, b.missing, b.unsynchronised, b.loss_percent, b.quality) == (2, 1, 1, 25, Quality.GOOD)
    assert [sample.frame for snapshot in snapshots for sample in snapshot.samples] == frames[2:]


def test_modified_data_is_used_and_counted_apart(device):
    with live_input({"url": device.url}) as live:
        device.start(A)
        device.send(data(A, 1) + data(A, 2, status=0x0200) + data(A, 3, status=0x8200))
        take(live, 3)
    (pmu,) = live.health().pmus
    assert (pmu.good, pmu.modified, pmu.invalid, pmu.loss_percent) == (1, 1, 1, 0)


def test_a_wrong_clock_is_named_once_and_left_out(udp, caplog):
    port = free_udp_port()
    stream = {"url": f"udp://127.0.0.1:{port}", "mode": "spontaneous"}
    with live_input(stream, stream | {"id": 2}) as live:
        wait_until(lambda: stream_health(live).connections)
        wrong = [data(A, 108_000 + k) for k in range(0, 3000, 300)]
        udp.sendto(b"".join([configuration(A), configuration(B), data(B, 1), *wrong]), ("127.0.0.1", port))
        assert [sample.layout.stream_id for sample in take(live, 1)[0].samples] == [2]
        wait_until(lambda: caplog.messages)
        assert "check its clock" in stream_health(live).problem
    (message,) = caplog.messages
    assert message.startswith(f"stream 1 at {stream['url']}: its stamps are +3,6")


def test_latency_is_from_stamp_to_arrival(device):
    with live_input({"url": device.url}) as live:
        device.start(A)
        device.send(data(A, 0))
        sent_ns = time.time_ns()
        (snapshot,) = take(live, 1)
        taken_ns = time.time_ns()
        arrival_ns = snapshot.time_ns + stream_health(live).latency_ms * 1e6
        assert sent_ns - 2e9 < arrival_ns < taken_ns + 2e9


def test_commands_over_tcp_with_data_over_udp(device, udp):
    port = free_udp_port()
    with live_input({"url": device.url, "data_url": f"udp://127.0.0.1:{port}"}) as live:
        device.start(A)
        wait_until(
            lambda: udp.sendto(data(A, 1), ("127.0.0.1", port)) and stream_health(live).frames.received
        )
        assert magnitudes(take(live, 1)) == [1]


def test_serial_with_noise_on_the_line(terminal):
    far_end = terminal.descriptor

    def receive():
        assert select.select([far_end], [], [], PATIENCE_S)[0]
        return os.read(far_end, 99)

    with live_input({"url": f"serial://{terminal.path}", "baud": 57_600}) as live:
        commands = Commands(receive)
        commands.wait_for(Command.SEND_CFG2)
        os.write(far_end, b"\xaa\x01\xf0\x00\r\n\x11\x13" + configuration(A))
        commands.wait_for(Command.START)
        for byte in data(A, 1) + data(A, 2):
            os.write(far_end, bytes([byte]))
        assert magnitudes(take(live, 2)) == [1, 2]
        terminal.close()
        wait_until(lambda: stream_health(live).problem)


def test_a_consumer_that_falls_behind_loses_the_oldest_and_is_told(device):
    with live_input({"url": device.url}, backlog_frames=3) as live:
        device.start(A)
        device.send(b"".join(data(A, k) for k in range(10)))
        wait_until(lambda: live.health().dropped_snapshots == 7)
        assert magnitudes(take(live, 3)) == [7, 8, 9]


def test_a_stream_that_passes_the_limit_on_pmus_is_refused(device, monkeypatch, caplog):
    monkeypatch.setattr(live_module, "MAX_STATIONS", 1)
    with live_input({"url": device.url, "id": 2}) as live:
        device.start(B)
        device.send(data(B, 1) + data(B, 2))
        wait_until(lambda: "limit" in (stream_health(live).problem or ""))
        assert stream_health(live).frames.received == 0
    assert len(caplog.messages) == 1


def test_a_failure_of_the_receiving_thread_reaches_the_consumer(device, monkeypatch):
    monkeypatch.setattr("nosepoint.pdc.live.LiveAligner.add", lambda *_: 1 / 0)
    with live_input({"url": device.url}) as live:
        device.start(A)
        device.send(data(A, 1))
        with pytest.raises(ZeroDivisionError):
            take(live, 1)


@pytest.mark.parametrize("scene", ["multicast", "interface_made_again", "partition"])
def test_in_a_network_namespace(scene):
    unshare = ["unshare", "--map-root-user", "--net"]
    if not all(map(shutil.which, ["unshare", "ip"])) or subprocess.run([*unshare, "true"]).returncode:
        pytest.skip("needs ip, and the right to make a network namespace")
    command = [*unshare, sys.executable, "-m", "tests.pdc.in_namespace", scene]
    finished = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
