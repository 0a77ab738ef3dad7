"""Keeps every live stream's link open, and reads them all from one thread."""

import contextlib
import queue
import selectors
import threading
import time
from collections.abc import Sequence

from nosepoint.c37118.addresses import Address, parse_address
from nosepoint.c37118.data_frames import DataFrame, decode_frames
from nosepoint.c37118.frames import SECOND_NS, Command, FrameError, command_frame, stream_id_of
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.splitter import FrameSplitter
from nosepoint.site.streams import StreamSettings
from nosepoint.sources.links import READ_BYTES, Link, open_link
from nosepoint.sources.subscription import Subscription

_UPKEEP_NS = SECOND_NS // 20
_FIRST_RETRY_NS = SECOND_NS // 20
_LONGEST_RETRY_NS = 2 * SECOND_NS
_TURN_BYTES = 1 << 20  # read from one link before the others have their turn

Arrival = tuple[Subscription, Sample, int]  # with the time at which it was read
_Inbox = list[tuple[Subscription, DataFrame, int]]  # the same, yet to be decoded


class _Line:
    """One endpoint, open or not, and the streams that use it."""

    def __init__(self, address: Address, listens: bool, options: StreamSettings) -> None:
        self.address, self.listens = address, listens
        self.options = options  # of its first stream
        self.owned: list[Subscription] = []  # those whose `url` this is
        self.readers: dict[int, list[Subscription]] = {}  # by IDCODE; includes those whose `data_url` this is
        self.link: Link | None = None
        self.splitter = FrameSplitter()
        self.open_at_ns: int | None = 0  # None while it is open, or being opened
        self.retry_ns = _FIRST_RETRY_NS
        self.is_multicast = address.is_multicast
        self.quiet_since_ns = 0

    @property
    def subscriptions(self) -> list[Subscription]:
        return [subscription for readers in self.readers.values() for subscription in readers]

    def read(self, link: Link, inbox: _Inbox) -> None:
        left_bytes = _TURN_BYTES
        while left_bytes > 0:
            data, sender = link.receive()
            now_ns = self.quiet_since_ns = time.monotonic_ns()
            left_bytes -= max(len(data), 256)
            for frame in self._split(data, link.has_datagrams):
                self._deliver(frame, sender, now_ns, inbox)
            if not link.has_datagrams and len(data) < READ_BYTES:
                return

    def _split(self, data: bytes, is_datagram: bool) -> list[bytes]:
        splitter = self.splitter
        bad_before = splitter.bad_checksums
        try:
            frames = splitter.feed(data)
            if is_datagram:
                frames += splitter.finish()
        except FrameError:
            frames = []
        if splitter.bad_checksums > bad_before:
            for subscription in self.subscriptions:
                subscription.bad_checksums += splitter.bad_checksums - bad_before
                if not frames:
                    subscription.suspect("what arrives is not C37.118; check the port, or the baud rate")
        return frames

    def _deliver(self, frame: bytes, sender: str | None, now_ns: int, inbox: _Inbox) -> None:
        stream_id = stream_id_of(frame)
        readers = self.readers.get(stream_id)
        if readers is None:
            if len(self.readers) == 1:
                self.subscriptions[0].suspect(f"frames arrive with IDCODE {stream_id}; set `id` to it")
            return
        for subscription in readers:
            if self.listens and subscription.options.sender not in (None, sender):
                subscription.suspect(f"its frames come from {sender}, which is not its `sender`")
                continue
            for data_frame in subscription.take(frame, sender, now_ns):
                inbox.append((subscription, data_frame, now_ns))
                self.retry_ns = _FIRST_RETRY_NS

    def send(self, subscription: Subscription, commands: list[Command]) -> None:
        for command in commands:
            # A lost link shows when it is read, after the data that it still holds.
            with contextlib.suppress(OSError):
                if self.link:
                    self.link.send(command_frame(subscription.options.id, command, time.time_ns()))


class Receiver:
    def __init__(self, streams: Sequence[StreamSettings]) -> None:
        self.subscriptions = [Subscription(options) for options in streams]
        self._lines = _plan_lines(self.subscriptions)
        self._command_lines = {subscription: line for line in self._lines for subscription in line.owned}
        self._selector = selectors.DefaultSelector()
        self._opened: queue.SimpleQueue[tuple[_Line, Link | OSError]] = queue.SimpleQueue()
        self._closing = threading.Lock()
        self._is_closed = False
        self._upkeep_at_ns = 0

    def receive(self, timeout_s: float) -> tuple[int, list[Arrival]]:
        """Waits for data, at most `timeout_s`, and reads all that there is. Also says up to when that is."""
        ready = self._selector.select(timeout_s)
        now_ns = time.monotonic_ns()
        inbox: _Inbox = []
        for key, _ in ready:
            line: _Line = key.data
            try:
                if line.link:
                    line.read(line.link, inbox)
            except BlockingIOError:
                pass
            except OSError as error:
                self._lose(line, error, now_ns)
            for subscription in line.subscriptions:
                if subscription.needs_attention:
                    self._command_lines[subscription].send(subscription, subscription.commands(now_ns))
        while not self._opened.empty():
            self._adopt(*self._opened.get(), now_ns)
        if now_ns >= self._upkeep_at_ns:
            self._upkeep_at_ns = now_ns + _UPKEEP_NS
            for line in self._lines:
                self._keep_up(line, now_ns)
        samples = decode_frames([frame for _, frame, _ in inbox])  # together, which costs less for each
        return now_ns, [(one, sample, at_ns) for (one, _, at_ns), sample in zip(inbox, samples, strict=True)]

    def close(self) -> None:
        """Sends no STOP, on which openPDC halts a stream for all of its clients."""
        with self._closing:
            self._is_closed = True
        while not self._opened.empty():
            if isinstance(link := self._opened.get()[1], Link):
                link.close()
        for line in self._lines:
            self._shut(line, 0)
        self._selector.close()

    def _keep_up(self, line: _Line, now_ns: int) -> None:
        if line.link is None:
            if line.open_at_ns is not None and now_ns >= line.open_at_ns:
                self._start_opening(line, now_ns)
            return
        # An interface that is removed takes the membership with it, and the socket shows no error. The old
        # socket listens on until the new one has joined, since the next configuration may be a minute away.
        if line.is_multicast and now_ns - line.quiet_since_ns > line.options.timeout_s * SECOND_NS:
            self._start_opening(line, now_ns)
        for subscription in line.owned:
            if subscription.has_timed_out(now_ns) and not line.listens:
                if len(line.owned) == 1:
                    self._shut(line, now_ns)
                    return
                subscription.begin(now_ns)  # its neighbours on a serial line carry on
            line.send(subscription, subscription.commands(now_ns))

    def _start_opening(self, line: _Line, now_ns: int) -> None:
        line.open_at_ns, line.quiet_since_ns = None, now_ns
        threading.Thread(target=self._open, args=(line,), name="open stream", daemon=True).start()

    def _open(self, line: _Line) -> None:
        """On a thread of its own, because a name or a dead host can take seconds."""
        outcome: Link | OSError
        try:
            outcome = open_link(line.address, line.listens, line.options)
        except OSError as error:
            outcome = error
        with self._closing:
            if not self._is_closed:
                self._opened.put((line, outcome))
            elif isinstance(outcome, Link):
                outcome.close()

    def _adopt(self, line: _Line, outcome: Link | OSError, now_ns: int) -> None:
        if isinstance(outcome, OSError):
            self._lose(line, outcome, now_ns)
            return
        replaced, line.link, line.splitter = line.link, outcome, FrameSplitter()
        self._selector.register(outcome.descriptor, selectors.EVENT_READ, line)
        if replaced:
            self._discard(replaced)
            return
        for subscription in line.owned:
            subscription.begin(now_ns)
            line.send(subscription, subscription.commands(now_ns))

    def _lose(self, line: _Line, error: OSError, now_ns: int) -> None:
        for subscription in line.subscriptions:
            subscription.lose_link(error.strerror or str(error))
        self._shut(line, now_ns)

    def _shut(self, line: _Line, now_ns: int) -> None:
        if line.link:
            self._discard(line.link)
        line.link, line.open_at_ns = None, now_ns + line.retry_ns
        line.retry_ns = min(2 * line.retry_ns, _LONGEST_RETRY_NS)

    def _discard(self, link: Link) -> None:
        self._selector.unregister(link.descriptor)
        link.close()


def _plan_lines(subscriptions: list[Subscription]) -> list[_Line]:
    """Streams share a port on which we listen, and a serial line. Any other stream has a link of its own."""
    lines: dict[object, _Line] = {}

    def line_for(subscription: Subscription, url: str, is_commanded: bool) -> _Line:
        address, options = parse_address(url), subscription.options
        listens = address.scheme == "udp" and not is_commanded
        key = (address, options.interface) if listens or address.scheme == "serial" else subscription
        line = lines.setdefault(key, _Line(address, listens, options))
        line.readers.setdefault(options.id, []).append(subscription)
        return line

    for subscription in subscriptions:
        options = subscription.options
        line_for(subscription, options.url, options.is_commanded).owned.append(subscription)
        if options.data_url:
            line_for(subscription, options.data_url, is_commanded=False)
    return list(lines.values())
