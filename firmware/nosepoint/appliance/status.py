"""What the appliance tells its listeners. No listener can make it wait."""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from nosepoint.instant import Instant, Line
from nosepoint.journal.history.interval import HistoryInterval
from nosepoint.pdc.health import Health
from nosepoint.site.loader import LoadedSite


@dataclass(frozen=True, eq=False)
class Status:
    site: LoadedSite  # a reload replaces it
    instant: Instant
    alarms: Mapping[str, str]  # the appliance's own troubles: a name and a message for each
    health: Health | None  # of the streams and PMUs, up to a second old
    frame_s: float  # from the snapshot to the outputs
    interval: HistoryInterval  # the frame as the history keeps it

    def line(self, with_indices: bool = True) -> Line:
        line = self.instant.line(with_indices)
        return {**line, "mode": self.site.settings.sps.mode, "alarms": dict(self.alarms)}


class StatusQueue:
    """Iterate over it on your own thread. A listener that falls behind loses the oldest, and can tell."""

    def __init__(self, capacity: int) -> None:
        self.dropped = 0
        self._waiting: deque[Status] = deque(maxlen=capacity)
        self._changed = threading.Condition()
        self._closed = False

    def put(self, status: Status) -> None:
        with self._changed:
            if not self._closed:
                self.dropped += len(self._waiting) == self._waiting.maxlen
                self._waiting.append(status)
                self._changed.notify()

    def get(self, timeout_s: float | None = None) -> Status | None:
        """None when the time runs out, or when the appliance has stopped and nothing is left."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed, timeout_s)
            return self._waiting.popleft() if self._waiting else None

    def __iter__(self) -> Iterator[Status]:
        return iter(self.get, None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
