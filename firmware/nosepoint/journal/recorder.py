"""The thread that does the journal's writing, so that no decision waits for the disk."""

import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from nosepoint.arrays import SavedState
from nosepoint.journal.bundle import FOLDER, trim_bundles, write_bundle
from nosepoint.journal.events import (
    MAX_WAITING,
    Event,
    commit_events,
    provide_reserve,
    read_events,
    reserve_events,
)
from nosepoint.journal.ring import SEGMENT_S, Ring
from nosepoint.journal.segments import Entry
from nosepoint.journal.setup import Setup
from nosepoint.site.journal import JournalSettings

RETRY_S = 2.0
FAILURE_HOLD_S = 30.0  # so that a disk on the edge of full gives one alarm, not hundreds

_SEGMENTS_PER_RING = 8
_LARGEST_SEGMENT_BYTES = 2**26
_WAITING_FRAMES = 1024
_BATCH_S = 0.1
_NEARLY_FULL_BYTES = 2**24
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.CRITICAL}

log = logging.getLogger("nosepoint")


@dataclass(frozen=True)
class _PendingBundle:
    event: Event  # the first of those that share it
    last_event_s: float
    segment_number: int | None = None  # that held the first one's frame, where that is known
    latest_s: float = 0.0  # on the monotonic clock, in case frame time stops


class Recorder:
    """Its public methods are for the decision loop, and return at once.

    Its thread calls `give_way` between steps, which waits while a frame is being decided.
    """

    def __init__(
        self,
        directory: Path,
        settings: JournalSettings,
        recovered: Sequence[Event] = (),
        give_way: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings = settings
        self._directory, self._give_way = directory, give_way
        self._ring = Ring(directory / "ring")
        self._is_last_round = False
        self._frames: deque[Callable[[], None]] = deque()  # with checkpoints and bundles, in their order
        self._events: deque[Event] = deque(maxlen=MAX_WAITING)
        self._uncommitted: deque[Event] = deque(recovered, maxlen=MAX_WAITING)
        self._has_reserve = False
        self._newest_reserved: Event | None = None
        self._bundles: dict[str, _PendingBundle] = {}
        self._segment_start_ns: int | None = None
        self._segment_bytes = 0
        self._written_s = 0.0  # the time of the last frame that reached the ring
        self._retry_s: dict[Callable[[], None], float] = {}
        self._failure: tuple[str, float] | None = None
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="nosepoint-journal", daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        failure = self._failure
        return failure[0] if failure and time.monotonic() < failure[1] else None

    def checkpoint_due(self, time_ns: int) -> bool:
        if self._segment_start_ns is None or self._segment_bytes >= self._segment_limit_bytes:
            return len(self._frames) < _WAITING_FRAMES // 2
        return not 0 <= time_ns - self._segment_start_ns < SEGMENT_S * 1e9

    def checkpoint(self, time_ns: int, state: SavedState, setup: Setup) -> None:
        self._frames.append(partial(self._start_segment, time_ns, state, setup))
        self._segment_start_ns, self._segment_bytes = time_ns, 0

    def end_segment(self) -> None:
        """The pipeline has changed other than by a frame, so the next frame needs a checkpoint."""
        self._segment_start_ns = None

    def frame(self, entry: Entry) -> None:
        if len(self._frames) >= _WAITING_FRAMES:
            self._fail("the disk is too slow, and frames are not being recorded")
            self.end_segment()
        if self._segment_start_ns is not None:
            self._frames.append(partial(self._write_frame, entry))
            self._segment_bytes += 160 + sum(len(sample.frame) + 12 for sample in entry.snapshot.samples)

    def event(self, event: Event) -> None:
        if event.bundle and len(self._frames) < _WAITING_FRAMES + MAX_WAITING:
            self._frames.append(partial(self._await_frames_for, event.bundle, event))
        self._events.append(event)
        if event.severity != "info":  # the rest wait for the next batch, to spare a flash disk
            self._wake.set()

    def close(self, timeout_s: float = 10.0) -> None:
        """Pending bundles are saved with the frames that there are."""
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout_s)

    @property
    def _segment_limit_bytes(self) -> float:
        return min(self.settings.ring_megabytes * 1e6 / _SEGMENTS_PER_RING, _LARGEST_SEGMENT_BYTES)

    def _fail(self, reason: str) -> None:
        self._failure = (reason, time.monotonic() + FAILURE_HOLD_S)

    def _work(self) -> None:
        self._attempt(self._provide_reserve)
        self._attempt(self._resume_bundles)
        while not self._is_last_round:
            self._wake.wait(_BATCH_S)
            self._wake.clear()
            # Read once, before the frames are taken: a bundle saved for a later close would lack the rest.
            self._is_last_round = self._closing.is_set()
            # Events are taken first, so that the frame which caused one is in the ring before it is.
            events = [self._events.popleft() for _ in range(len(self._events))]
            self._give_way()  # once for all the frames, or back-to-back ones would never be caught up with
            for _ in range(len(self._frames)):
                self._attempt(self._frames.popleft())
            self._uncommitted.extend(events)
            if any(event.bundle for event in events):
                self._attempt(self._ring.sync)
            for job in (self._commit, self._save_due_bundles):
                self._give_way()
                is_due = self._is_last_round or time.monotonic() >= self._retry_s.get(job, 0)
                if is_due and not self._attempt(job):
                    self._retry_s[job] = time.monotonic() + RETRY_S
            if self._uncommitted:
                self._attempt(self._reserve)
                for event in events:
                    _log(event)
        self._attempt(self._ring.close)

    def _attempt(self, job: Callable[[], None]) -> bool:
        try:
            job()
        except Exception as error:  # whatever it was, the journal carries on with its other jobs
            self._fail(str(error) if isinstance(error, OSError) else repr(error))
            with suppress(OSError):
                if shutil.disk_usage(self._directory).free < _NEARLY_FULL_BYTES:
                    self._ring.give_up_oldest(self.settings.before_s + self.settings.after_s)
            return False
        return True

    def _start_segment(self, time_ns: int, state: SavedState, setup: Setup) -> None:
        keep_bytes = self.settings.ring_megabytes * 1e6 - 2 * self._segment_limit_bytes
        self._ring.start_segment(time_ns, state, setup, keep_bytes)

    def _write_frame(self, entry: Entry) -> None:
        self._written_s = entry.snapshot.time_ns / 1e9
        self._ring.append(entry)

    def _await_frames_for(self, name: str, event: Event) -> None:
        first = self._bundles.get(name, _PendingBundle(event, event.time_s, self._ring.latest_number))
        latest_s = time.monotonic() + self.settings.after_s + SEGMENT_S
        self._bundles[name] = replace(first, last_event_s=event.time_s, latest_s=latest_s)

    def _commit(self) -> None:
        if self._uncommitted:
            stored = commit_events(self._directory, list(self._uncommitted), self.settings.max_events)
            self._uncommitted.clear()
            for event in stored:
                _log(event)
            self._provide_reserve()

    def _provide_reserve(self) -> None:
        if not self._has_reserve:
            provide_reserve(self._directory)
            self._has_reserve = True

    def _reserve(self) -> None:
        if self._has_reserve and self._uncommitted[-1] is not self._newest_reserved:
            reserve_events(self._directory, list(self._uncommitted))
            self._newest_reserved = self._uncommitted[-1]

    def _save_due_bundles(self) -> None:
        for name, pending in list(self._bundles.items()):
            frames_are_in = self._written_s >= pending.last_event_s + self.settings.after_s
            if frames_are_in or self._is_last_round or time.monotonic() >= pending.latest_s:
                self._save_bundle(name, pending)
                del self._bundles[name]

    def _save_bundle(self, name: str, pending: _PendingBundle) -> None:
        event = pending.event
        after_s = pending.last_event_s - event.time_s + self.settings.after_s
        segments = self._ring.around(event.time_s, self.settings.before_s, after_s, pending.segment_number)
        if segments:
            path = self._directory / FOLDER / name
            write_bundle(path, event, segments, self._give_way)
            self._give_way()
            trim_bundles(path, self.settings.bundles_megabytes * 1e6)

    def _resume_bundles(self) -> None:
        """Saves those that the last run did not live to save."""
        unsaved: dict[str, list[Event]] = {}  # the latest first
        recent = [*read_events(self._directory, kinds=("alarm", "trip"), limit=20), *self._uncommitted]
        for event in reversed(recent):
            if event.bundle and (self._directory / FOLDER / event.bundle).exists():
                break
            if event.bundle:
                unsaved.setdefault(event.bundle, []).append(event)
        for name, events in reversed(unsaved.items()):
            self._save_bundle(name, _PendingBundle(events[-1], events[0].time_s))


def _log(event: Event) -> None:
    """A line has an id only once its event is safe on disk."""
    log.log(_LEVELS[event.severity], "%s", event.message, extra={"event": event.line()})
