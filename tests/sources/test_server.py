import socket
from contextlib import closing

import pytest

from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import Command, FrameType, command_frame, frame_type
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.errors import InputError
from nosepoint.sources.server import StreamServer
from tests.c37118.support import make_layout, make_sample, stamp
from tests.pdc.support import PATIENCE_S, live_input, magnitudes, take
from tools.waiting import wait_until

LAYOUT = make_layout()


def connect(server, *commands):
    client = socket.create_connection(("127.0.0.1", server.port), PATIENCE_S)
    client.sendall(b"".join(command_frame(1, command) for command in commands))
    return client


def receive_types(client, count):
    splitter, frames = FrameSplitter(), []
    while len(frames) < count:
        frames += splitter.feed(client.recv(1 << 16))
    return [frame_type(frame) for frame in frames]


def test_each_request_is_answered_and_data_flows_only_between_start_and_stop():
    asks = Command.SEND_HEADER, Command.SEND_CFG1, Command.SEND_CFG2, Command.SEND_CFG3
    with closing(StreamServer([StreamEncoder(LAYOUT)])) as server, connect(server, *asks) as client:
        assert receive_types(client, 4) == [1, 2, 3, 5]
        for command, is_started in [(Command.START, True), (Command.STOP, False)]:
            client.sendall(b"junk" + command_frame(1, command))
            wait_until(lambda wanted=is_started: bool(server.started_streams) == wanted)
            server.publish(make_sample(LAYOUT, stamp(0)))
        client.sendall(command_frame(9, Command.SEND_CFG2) + command_frame(1, Command.SEND_HEADER))
        assert receive_types(client, 2) == [FrameType.DATA, FrameType.HEADER]


def test_a_client_that_asked_too_early_is_answered_when_the_stream_exists():
    with closing(StreamServer()) as server, connect(server, Command.SEND_CFG3, Command.START) as client:
        wait_until(lambda: server.started_streams)
        server.configure(StreamEncoder(LAYOUT))
        assert receive_types(client, 1) == [FrameType.CFG3]


def test_a_client_that_stops_reading_is_dropped_and_the_others_lose_nothing(caplog):
    layout = make_layout(names=[f"V{n}" for n in range(3000)])
    with (
        closing(StreamServer([StreamEncoder(layout)])) as server,
        live_input({"url": f"tcp://127.0.0.1:{server.port}"}) as live,
    ):
        wait_until(lambda: server.started_streams)
        with connect(server, Command.START):
            for index in range(5000):
                server.publish(make_sample(layout, stamp(index), index))
                assert magnitudes(take(live, 1)) == [index]
                if caplog.messages:
                    break
        assert ["stopped reading" in message for message in caplog.messages] == [True]


def test_idle_clients_cannot_keep_a_real_one_out():
    with (
        closing(StreamServer([StreamEncoder(LAYOUT)], max_clients=1)) as server,
        connect(server) as idle,
        connect(server, Command.START, Command.SEND_CFG2) as real,
    ):
        assert idle.recv(1) == b""
        assert receive_types(real, 1) == [FrameType.CFG2]
        with connect(server) as surplus:
            assert surplus.recv(1) == b""


def test_a_port_in_use_gets_one_message():
    with (
        closing(StreamServer()) as first,
        pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{first.port}"),
    ):
        StreamServer(port=first.port)
