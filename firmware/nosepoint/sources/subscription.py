"""Our side of the exchange with one device: which commands are due, and when to give up. No I/O."""

import logging
from dataclasses import dataclass

from nosepoint.c37118.change_bit import ANNOUNCEMENT_S
from nosepoint.c37118.data_frames import DataFrame
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.frames import SECOND_NS, Command, FrameType, frame_type
from nosepoint.c37118.samples import Layout
from nosepoint.site.streams import StreamSettings
from nosepoint.sources.last_frames import LastFrames

logger = logging.getLogger(__name__)

_REPEAT_NS = SECOND_NS  # a command can be lost, or ignored
_FAILOVER_NS = SECOND_NS // 4
_MAX_SENDERS = 8
_REQUESTS = {"cfg2": Command.SEND_CFG2, "cfg3": Command.SEND_CFG3}
_HELD_FRAMES = 30  # live data that is older than this is of no use


@dataclass
class _Sender:
    decoder: StreamDecoder
    heard_ns: int


class Subscription:
    def __init__(self, options: StreamSettings) -> None:
        self.options = options
        self.name = f"stream {options.id} at {options.url}"
        self.layout: Layout | None = None
        self.problem: str | None = None  # why no data flows
        self.connections = self.bad_checksums = 0
        self.needs_attention = False  # a command is due at once
        self.last_frames: LastFrames | None = None  # of a spontaneous stream; may date from an earlier run
        self._is_commanded = options.is_commanded
        self._request = _REQUESTS[options.configuration]
        self._decoder = StreamDecoder(_HELD_FRAMES)
        self._sender: str | None = None  # whose datagrams `_decoder` has read
        self._senders: dict[str | None, _Sender] = {}
        self._hint: str | None = None
        self._reported: set[str] = set()
        self._heard_ns = 0
        self._asked_ns: int | None = None
        self._started_ns: int | None = None
        self._is_configured = self._is_flowing = False

    @property
    def awaits_configuration(self) -> bool:
        """Data arrives from a device that cannot be asked what it holds."""
        return not self._is_commanded and bool(self._decoder.wants_configuration)

    def begin(self, now_ns: int) -> None:
        """On a new link. A commanded device may have restarted with other channels, so it is asked afresh."""
        self.connections += 1
        self._heard_ns, self._asked_ns, self._started_ns = now_ns, None, None
        self._is_flowing = False
        if self._is_commanded:
            self._decoder, self._is_configured = StreamDecoder(_HELD_FRAMES), False
            self._request, self.needs_attention = _REQUESTS[self.options.configuration], True

    def take(self, frame: bytes, sender: str | None, now_ns: int) -> list[DataFrame]:
        is_data = frame_type(frame) == FrameType.DATA
        decoder = self._decoder if self._is_commanded else self._decoder_for(frame, sender, now_ns)
        was_sure = not decoder.wants_configuration
        ready = decoder.accept(frame)
        if decoder is not self._decoder:
            return []
        if was_sure and decoder.wants_configuration:
            self._asked_ns, self.needs_attention = None, True
        if (ready or not is_data) and (layout := decoder.layout(self.options.id)):
            self.needs_attention |= not self._is_configured
            self.layout, self._is_configured = layout, True
            if ready and is_data and not self._is_commanded:
                self.last_frames = LastFrames(layout.configuration, frame)
        if ready:
            self._heard_ns = now_ns
            if not self._is_flowing:
                self._recover()
        return ready

    def _decoder_for(self, frame: bytes, address: str | None, now_ns: int) -> StreamDecoder:
        """Data is read only by its own sender's configuration, and one sender is followed while it sends."""
        if (sender := self._senders.get(address)) is None:
            if len(self._senders) == _MAX_SENDERS:
                del self._senders[next(other for other in self._senders if other != self._sender)]
            sender = self._senders[address] = _Sender(StreamDecoder(_HELD_FRAMES), now_ns)
            if self.layout is None and self.last_frames and self.last_frames.is_continued_by(frame):
                sender.decoder.feed(self.last_frames.configuration)
        period_ns = SECOND_NS / self.layout.frames_per_second if self.layout else 0
        if now_ns - sender.heard_ns > ANNOUNCEMENT_S * SECOND_NS + period_ns:
            sender.decoder.doubt(self.options.id)  # a whole announcement may have gone unseen
        sender.heard_ns = now_ns
        if not self._is_flowing or now_ns - self._heard_ns > _FAILOVER_NS + 2 * period_ns:
            self._sender, self._decoder = address, sender.decoder
        elif address != self._sender:
            self._report(f"frames also come from {address}, and are left out; set `sender`")
        return sender.decoder

    def commands(self, now_ns: int) -> list[Command]:
        self.needs_attention = False
        due: list[Command] = []
        if not self._is_commanded:
            return due
        unanswered = False
        wants_configuration = not self._is_configured or self._decoder.wants_configuration
        if wants_configuration and _is_due(self._asked_ns, now_ns):
            unanswered = self._asked_ns is not None and not self._is_flowing
            if unanswered:  # a device may have only the other kind
                (self._request,) = set(_REQUESTS.values()) - {self._request}
            due.append(self._request)
            self._asked_ns = now_ns
        # Some devices send their configuration only once they are running.
        if (self._is_configured or unanswered) and not self._is_flowing and _is_due(self._started_ns, now_ns):
            due.append(Command.START)
            self._started_ns = now_ns if self._is_configured else None
        return due

    def has_timed_out(self, now_ns: int) -> bool:
        period_s = 1 / self.layout.frames_per_second if self.layout else 0
        if now_ns - self._heard_ns <= (self.options.timeout_s + 2 * period_s) * SECOND_NS:
            return False
        self._heard_ns = now_ns
        self._fail(self._decoder.problem or self._hint or self._why_silent())
        return True

    def lose_link(self, cause: str) -> None:
        """What went wrong on the link while it was up says more than its end does."""
        earlier = None if self._is_flowing else self._decoder.problem or self._hint
        self._hint = self._decoder.problem = None
        self._fail(earlier or f"{cause[:1].lower()}{cause[1:]}; trying again")

    def suspect(self, hint: str) -> None:
        """A likely cause, to be given if no data follows."""
        if not self._is_flowing:
            self._hint = hint

    def _fail(self, problem: str) -> None:
        self.problem, self._is_flowing = problem, False
        self._report(problem)

    def _report(self, problem: str) -> None:
        """Each cause is logged once, however often it recurs before data flows again."""
        if problem not in self._reported and len(self._reported) < 8:
            self._reported.add(problem)
            logger.warning("%s: %s", self.name, problem)

    def _recover(self) -> None:
        if self._reported:
            logger.info("%s: data flows again", self.name)
        self.problem = self._hint = self._decoder.problem = None
        self._reported.clear()
        self._is_flowing = True

    def _why_silent(self) -> str:
        if self.awaits_configuration:
            return (
                "data arrives, and waits for a configuration frame; set the device to send CFG-2 each minute"
            )
        if self._decoder.wants_configuration:
            return "data arrives, but no configuration frame that fits it; set the device to send CFG-2"
        if self._is_configured:
            return "no data arrives; check the device and the network"
        return "nothing arrives; check the address, the `id` and the network"


def _is_due(sent_ns: int | None, now_ns: int) -> bool:
    return sent_ns is None or now_ns - sent_ns >= _REPEAT_NS
