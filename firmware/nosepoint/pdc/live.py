"""The live concentrator: sockets and serial lines in, snapshots out."""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from nosepoint.c37118.decoder import MAX_STATIONS
from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Layout
from nosepoint.pdc.clocks import StreamClock
from nosepoint.pdc.health import Health, QualityTally, StreamHealth
from nosepoint.pdc.live_alignment import LiveAligner
from nosepoint.pdc.slots import FrameCounts
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.queues import DroppingQueue
from nosepoint.site.streams import ConcentratorSettings, StreamSettings
from nosepoint.sources.last_frames import LastFrames, read_last_frames, write_last_frames
from nosepoint.sources.receiver import Receiver
from nosepoint.sources.subscription import Subscription

logger = logging.getLogger(__name__)

_TICK_S = 0.005  # how late a wait can end
_KEEP_EVERY_S = 5


class _Backlog(DroppingQueue[Snapshot]):
    def _drop_oldest(self) -> None:
        if self.waiting.popleft().clock_stepped:
            self.waiting[0] = replace(self.waiting[0], clock_stepped=True)


class LiveInput:
    """Receives on a thread of its own, and reconnects by itself. While all is silent, snapshots are empty.

    The configurations of spontaneous streams are kept in `folder`, for the next run.
    """

    def __init__(
        self, streams: Sequence[StreamSettings], options: ConcentratorSettings, folder: Path | None = None
    ) -> None:
        self._receiver = Receiver(streams)
        self._aligner = LiveAligner(options, len(streams), time.monotonic_ns())
        self._tally = QualityTally()
        self._tallying = threading.Lock()
        self._layouts: dict[Subscription, Layout] = {}
        self._stations = 0  # of those layouts
        self._refused: dict[Subscription, str] = {}
        self._backlog = _Backlog(options.backlog_frames)
        self._clock_steps = self._check_clocks_at_ns = 0
        self._wrong_clocks: set[Subscription] = set()
        self._failure: Exception | None = None
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._run, name="concentrator", daemon=True)]
        if folder and not all(stream.is_commanded for stream in streams):
            path = folder / "streams.json"
            remembered = read_last_frames(path)
            for stream in self._receiver.subscriptions:
                stream.last_frames = remembered.get(stream.name)
            keep = partial(self._keep_last_frames, path)
            self._threads.append(threading.Thread(target=keep, name="last frames", daemon=True))
        for thread in self._threads:
            thread.start()

    def get(self, timeout_s: float | None = None) -> Snapshot | None:
        """The next snapshot. None if the time runs out, or once the input is closed."""
        if (snapshot := self._backlog.get(timeout_s)) is None and self._failure:
            raise self._failure
        return snapshot

    def health(self) -> Health:
        """From any thread."""
        streams = tuple(map(self._stream_health, self._receiver.subscriptions))
        return Health(streams, self._aligner.clock_steps, len(self._backlog.waiting), self._backlog.dropped)

    def close(self) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._receiver.close()

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._turn()
        except Exception as error:  # `get` raises it, so that the input never dies in silence
            self._failure = error
        self._backlog.close()

    def _keep_last_frames(self, path: Path) -> None:
        kept: dict[str, LastFrames] = {}
        is_last = False
        while not is_last:
            is_last = self._stopping.wait(_KEEP_EVERY_S)
            latest = {one.name: one.last_frames for one in self._receiver.subscriptions if one.last_frames}
            if latest != kept:
                with suppress(OSError):  # the journal raises the alarm about its disk
                    write_last_frames(path, kept := latest)

    def _turn(self) -> None:
        now_ns, arrivals = self._receiver.receive(_TICK_S)
        for stream, sample, heard_ns in arrivals:
            if self._layouts.get(stream) is sample.layout or self._admit(stream, sample.layout):
                self._aligner.add(stream, sample, heard_ns)
        for snapshot in self._aligner.poll(now_ns, time.time_ns() - time.monotonic_ns()):
            self._backlog.put(snapshot)
            with self._tallying:
                self._tally.count(snapshot)
        if now_ns >= self._check_clocks_at_ns:
            self._check_clocks_at_ns = now_ns + SECOND_NS // 4
            self._report_clocks()

    def _report_clocks(self) -> None:
        aligner = self._aligner
        if aligner.clock_steps > self._clock_steps:
            self._clock_steps = aligner.clock_steps
            logger.warning("the streams' clock stepped, and the concentrator follows it")
        for stream in self._layouts:
            clock = aligner.clocks[stream]
            if clock.in_step:
                self._wrong_clocks.discard(stream)
            elif stream not in self._wrong_clocks and aligner.has_wrong_clock(clock):
                self._wrong_clocks.add(stream)
                logger.warning("%s: %s", stream.name, self._clock_problem(clock))

    def _clock_problem(self, clock: StreamClock) -> str:
        error_s = self._aligner.clock_error_ns(clock) / SECOND_NS
        return f"its stamps are {error_s:+,.1f} s from the others'; check its clock"

    def _admit(self, stream: Subscription, layout: Layout) -> bool:
        replaced = self._layouts.get(stream)
        stations = self._stations + len(layout.stations) - (len(replaced.stations) if replaced else 0)
        if stations > MAX_STATIONS:
            if stream not in self._refused:
                problem = f"with it there are more than {MAX_STATIONS:,} PMUs, which is the limit"
                self._refused[stream] = problem
                logger.warning("%s: %s", stream.name, problem)
            return False
        self._refused.pop(stream, None)
        self._layouts[stream], self._stations = layout, stations
        self._tally.enrol(stream, layout)
        return True

    def _stream_health(self, stream: Subscription) -> StreamHealth:
        clock, latency_ms = self._aligner.clocks.get(stream), None
        problem = stream.problem or self._refused.get(stream)
        if clock and self._aligner.is_active(clock, time.monotonic_ns()):
            latency_ms = (time.time_ns() - time.monotonic_ns() - clock.offset_ns) / 1e6
            if not clock.in_step:
                problem = problem or self._clock_problem(clock)
        elif problem is None:
            problem = "silent" if clock else "connecting"
        with self._tallying:
            pmus = self._tally.pmus(stream, latency_ms)
        return StreamHealth(
            stream.options.url,
            stream.options.id,
            problem,
            stream.layout.frames_per_second if stream.layout else None,
            latency_ms,
            stream.connections,
            stream.bad_checksums,
            replace(clock.counts) if clock else FrameCounts(),
            pmus,
        )
