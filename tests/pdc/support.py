"""A device on loopback that does as a test tells it."""

import socket
from contextlib import closing

from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import Command, command_of
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.pdc.live import LiveInput
from nosepoint.site.streams import ConcentratorSettings, StreamSettings
from tests.c37118.support import make_sample, stamp
from tools.waiting import wait_until

PATIENCE_S = 30


def live_input(*streams, **options):
    """By default so patient that a loaded machine changes nothing."""
    options = {"wait_s": 5, "silence_s": 30, "clock_tolerance_s": 30} | options
    streams = [StreamSettings(**{"id": 1, "timeout_s": PATIENCE_S} | stream) for stream in streams]
    return closing(LiveInput(streams, ConcentratorSettings(**options)))


def take(live, count):
    """The next snapshots that are not empty."""
    snapshots = []
    while len(snapshots) < count:
        snapshot = live.get(PATIENCE_S)
        assert snapshot, live.health()
        snapshots += [snapshot] if snapshot.samples else []
    return snapshots


def magnitudes(snapshots):
    return [round(abs(snapshot.samples[0].phasors[0])) for snapshot in snapshots]


def configuration(layout):
    return StreamEncoder(layout).configuration()


def data(layout, index, **fields):
    """Its first phasor's magnitude is the index."""
    return StreamEncoder(layout).data(make_sample(layout, stamp(index), index, **fields))


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Commands:
    """Reads what the concentrator sends."""

    def __init__(self, receive):
        self._receive, self._splitter, self._frames = receive, FrameSplitter(), []

    def next(self):
        while not self._frames:
            received = self._receive()
            assert received, "the concentrator hung up"
            self._frames += self._splitter.feed(received)
        return command_of(self._frames.pop(0))

    def until_hung_up(self):
        while received := self._receive():
            self._frames += self._splitter.feed(received)
        return [command_of(frame) for frame in self._frames]

    def wait_for(self, command):
        while self.next() is not command:
            pass


class TcpDevice:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(PATIENCE_S)
        self.url = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._connections = []

    def accept(self):
        self._connections.append(connection := self._listener.accept()[0])
        connection.settimeout(PATIENCE_S)
        self.commands, self.send = Commands(lambda: connection.recv(99)), connection.sendall

    def hang_up(self):
        self._connections[-1].shutdown(socket.SHUT_WR)

    def wait_until_dropped(self):
        while self._connections[-1].recv(99):
            pass

    def start(self, layout):
        self.accept()
        assert self.commands.next() is Command.SEND_CFG2
        self.send(configuration(layout))
        self.commands.wait_for(Command.START)

    def close(self):
        for connection in [self._listener, *self._connections]:
            connection.close()


def send_until(port, datagrams, has_arrived):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        wait_until(lambda: sender.sendto(next(datagrams), ("127.0.0.1", port)) and has_arrived())
