"""A C37.118 server over TCP. Publishing never blocks, whatever the clients do."""

import contextlib
import logging
import selectors
import socket
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.c37118.frames import Command, FrameError, FrameType, build_frame, command_of, stream_id_of
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.errors import InputError

logger = logging.getLogger(__name__)

MAX_CLIENTS = 64
MAX_UNSENT_BYTES = 2 << 20  # a client that is further behind is dropped
_TICK_S = 0.02
_ASKED_KINDS = {
    Command.SEND_CFG1: FrameType.CFG1,
    Command.SEND_CFG2: FrameType.CFG2,
    Command.SEND_CFG3: FrameType.CFG3,
}


@dataclass(eq=False)
class _Client:
    connection: socket.socket
    splitter: FrameSplitter = field(default_factory=FrameSplitter)
    unsent: bytearray = field(default_factory=bytearray)
    started: set[int] = field(default_factory=set)  # IDCODEs
    kinds: dict[int, FrameType] = field(default_factory=dict)  # the configuration asked for, by IDCODE
    is_lost: bool = False


class StreamServer:
    """Serves each encoder's stream to the clients that ask for its IDCODE. It listens from construction."""

    def __init__(
        self,
        encoders: Iterable[StreamEncoder] = (),
        host: str = "127.0.0.1",
        port: int = 0,
        max_clients: int = MAX_CLIENTS,
    ) -> None:
        self._max_clients = max_clients
        self._streams: dict[int, tuple[StreamEncoder, dict[FrameType, bytes]]] = {}
        self._clients: list[_Client] = []
        self._takers: dict[int, set[_Client]] = {}  # by IDCODE: the clients that have started it
        self._lock = threading.Lock()
        for encoder in encoders:
            self.configure(encoder)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family, backlog=max_clients)
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}; choose another") from None
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="C37.118 server", daemon=True)
        self._thread.start()

    @property
    def started_streams(self) -> set[int]:
        """The IDCODEs for which some client has asked for data."""
        with self._lock:
            return set(self._takers)

    def configure(self, encoder: StreamEncoder) -> None:
        """Adds a stream, or changes one. Its clients get the new configuration before any more data."""
        stream_id = encoder.layout.stream_id
        with self._lock:
            self._streams[stream_id] = encoder, {}
            for client in self._clients:
                if stream_id in client.started or stream_id in client.kinds:
                    self._send_configuration(client, stream_id, client.kinds.get(stream_id, FrameType.CFG2))

    def withdraw(self, stream_id: int) -> None:
        with self._lock:
            self._streams.pop(stream_id, None)

    def publish(self, sample: Sample) -> None:
        self.send(self._streams[sample.layout.stream_id][0].data(sample))

    def send(self, frame: bytes) -> None:
        """One frame, as it is, to the clients that have started its stream."""
        with self._lock:
            for client in self._takers.get(stream_id_of(frame), ()):
                self._write(client, frame)

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _serve(self) -> None:
        while not self._stopping.is_set():
            for key, _ in self._selector.select(_TICK_S):
                if key.data is None:
                    self._accept()
                else:
                    self._read(key.data)
            with self._lock:
                for client in list(self._clients):
                    if client.unsent:
                        self._write(client, b"")
                    if client.is_lost:
                        self._remove(client)
        with self._lock:
            for client in list(self._clients):
                self._remove(client)
        self._selector.close()
        self._listener.close()

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except OSError:
            self._stopping.wait(_TICK_S)  # out of descriptors, perhaps
            return
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with self._lock:
            self._clients.append(_Client(connection))
            self._selector.register(connection, selectors.EVENT_READ, self._clients[-1])
            if len(self._clients) > self._max_clients:
                # The oldest idle client makes room. If all the others take data, that is the new one.
                idle = (c for c in self._clients if not c.is_lost and not c.started & self._streams.keys())
                next(idle, self._clients[-1]).is_lost = True

    def _remove(self, client: _Client) -> None:
        for stream_id in list(client.started):
            self._stop(client, stream_id)
        self._clients.remove(client)
        self._selector.unregister(client.connection)
        client.connection.close()

    def _read(self, client: _Client) -> None:
        try:
            data = client.connection.recv(1024)
            frames = client.splitter.feed(data)
        except BlockingIOError:
            return
        except (OSError, FrameError):
            data, frames = b"", []
        client.is_lost |= not data
        for frame in frames:
            with self._lock:
                self._obey(client, stream_id_of(frame), command_of(frame))

    def _obey(self, client: _Client, stream_id: int, command: Command | None) -> None:
        # A stream that does not exist yet is remembered, and answered when it is configured.
        if command is Command.START:
            client.started.add(stream_id)
            self._takers.setdefault(stream_id, set()).add(client)
        elif command is Command.STOP and stream_id in client.started:
            self._stop(client, stream_id)
        elif command is Command.SEND_HEADER and stream_id in self._streams:
            self._write(client, build_frame(FrameType.HEADER, stream_id, b"Nosepoint", time.time_ns()))
        elif command in _ASKED_KINDS:
            kind = _ASKED_KINDS[command]
            client.kinds[stream_id] = max(kind, FrameType.CFG2)
            if stream_id in self._streams:
                self._send_configuration(client, stream_id, kind)

    def _stop(self, client: _Client, stream_id: int) -> None:
        client.started.remove(stream_id)
        self._takers[stream_id].remove(client)
        if not self._takers[stream_id]:
            del self._takers[stream_id]

    def _send_configuration(self, client: _Client, stream_id: int, kind: FrameType) -> None:
        encoder, written = self._streams[stream_id]
        if kind not in written:
            written[kind] = b""
            with contextlib.suppress(FrameError):  # what only CFG-3 can carry is not answered in CFG-2
                written[kind] = encoder.configuration(time.time_ns(), kind)
        self._write(client, written[kind])

    def _write(self, client: _Client, data: bytes) -> None:
        if client.is_lost:
            return
        client.unsent += data
        try:
            del client.unsent[: client.connection.send(client.unsent)]
        except BlockingIOError:
            pass
        except OSError:
            client.is_lost = True
        if len(client.unsent) > MAX_UNSENT_BYTES:
            client.is_lost = True
            logger.warning("a client of the C37.118 server stopped reading, and was disconnected")
