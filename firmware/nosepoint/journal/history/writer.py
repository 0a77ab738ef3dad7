"""Takes each frame's line, and stores each finished second on a thread of its own."""

import hashlib
import math
import sqlite3
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from nosepoint.instant import Line
from nosepoint.journal import recorder
from nosepoint.journal.event_spans import index_events
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.store import HistoryStore
from nosepoint.journal.history.tables import PMU_STEP_S, history_database
from nosepoint.journal.setup import Setup

# Beside the problems: a PMU's whole time, and that with dropped channels.
LISTED, DEGRADED = "listed", "degraded"

_WAITING_S = 3600
_PMU_SECONDS_EVERY_S = 60
_TRIMS_PER_ROUND = 10


@dataclass(eq=False)
class _Second:
    time_s: int
    stations: tuple[str, ...]
    setup: Setup
    frames: list[HistoryInterval] = field(default_factory=list)
    pmu_frames: Counter[tuple[str, str]] = field(default_factory=Counter)  # by station and problem


class HistoryWriter:
    """Its public methods are for the decision loop, and return at once."""

    def __init__(self, directory: Path, give_way: Callable[[], None]) -> None:
        self._directory, self._give_way = directory, give_way
        self._open: _Second | None = None
        self._finished: deque[_Second] = deque(maxlen=_WAITING_S)
        self._failure: tuple[str, float] | None = None
        # The rest is the thread's own.
        self._store: HistoryStore | None = None
        self._unstored: deque[HistoryInterval] = deque(maxlen=_WAITING_S)
        self._setups: deque[tuple[int, Setup]] = deque()
        self._setup: Setup | None = None
        self._pmu_hours: defaultdict[int, _PmuHour] = defaultdict(_PmuHour)
        self._is_indexed = False
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="nosepoint-history", daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        failure = self._failure
        return failure[0] if failure and time.monotonic() < failure[1] else None

    def fail(self, reason: str) -> None:
        self._failure = reason, time.monotonic() + recorder.FAILURE_HOLD_S

    def frame(self, line: Line, stations: tuple[str, ...], setup: Setup) -> HistoryInterval:
        time_s, second = math.floor(line["time"]), self._open
        if second is None or second.time_s != time_s or second.setup is not setup:
            self._finish_second()
            second = self._open = _Second(time_s, stations, setup)
        second.frames.append(HistoryInterval.of(line, len(stations)))
        if line["failed_pmus"] or line["dropped_channels"]:
            degraded = {channel["station"]: DEGRADED for channel in line["dropped_channels"]}
            second.pmu_frames.update((degraded | line["failed_pmus"]).items())
        return second.frames[-1]

    def close(self, timeout_s: float = 5.0) -> None:
        self._finish_second()
        self._closing.set()
        self._wake.set()
        self._thread.join(timeout_s)

    def _finish_second(self) -> None:
        if self._open:
            self._finished.append(self._open)
            self._open = None
            self._wake.set()

    def _work(self) -> None:
        is_last_round = False
        while not is_last_round:
            self._wake.wait()
            self._wake.clear()
            is_last_round = self._closing.is_set()
            try:
                for _ in range(len(self._finished)):
                    self._give_way()
                    self._take(self._finished.popleft())
                self._write(is_last_round)
            except Exception as error:  # whatever it was, the seconds wait and are tried again
                where = (
                    f"{history_database(self._directory).path}: " if isinstance(error, sqlite3.Error) else ""
                )
                self.fail(f"{where}{error}")
                self._close_store()
                self._closing.wait(recorder.RETRY_S)
        self._close_store()

    def _take(self, second: _Second) -> None:
        self._unstored.append(merged(second.frames, second.time_s, 1).scaled(1))
        self._pmu_hours[second.time_s - second.time_s % PMU_STEP_S].add(second)
        if second.setup is not self._setup:
            self._setup = second.setup
            self._setups.append((second.time_s, second.setup))

    def _write(self, is_last_round: bool) -> None:
        if self._setup is None:
            return
        if self._store and not self._store.path.exists():
            self._close_store()
        store = self._store = self._store or HistoryStore(self._directory, self._give_way)
        store.add(list(self._unstored))
        self._unstored.clear()
        while self._setups:
            time_s, setup = self._setups[0]
            store.add_settings(
                time_s, setup.settings | {"model": hashlib.sha256(setup.model).hexdigest()[:16]}
            )
            self._setups.popleft()
        for hour_s, hour in list(self._pmu_hours.items()):
            if is_last_round or len(self._pmu_hours) > 1 or hour.listed.total() >= _PMU_SECONDS_EVERY_S:
                store.add_pmu_seconds(hour_s, hour.by_state())
                del self._pmu_hours[hour_s]
        for _ in range(_TRIMS_PER_ROUND):
            if not store.trim(self._setup.settings["journal"]["history_megabytes"] * 1e6):
                break
        if not self._is_indexed:
            with suppress(OSError):  # without it the events are only slower to find
                self._is_indexed = index_events(self._directory)

    def _close_store(self) -> None:
        store, self._store = self._store, None
        if store:
            store.close()


class _PmuHour:
    """The seconds of each PMU that have yet to be stored."""

    def __init__(self) -> None:
        self.listed: Counter[tuple[str, ...]] = Counter()  # by the site's list of stations
        self._troubled: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))

    def add(self, second: _Second) -> None:
        self.listed[second.stations] += 1
        for (station, problem), frames in second.pmu_frames.items():
            self._troubled[problem][station] += frames / len(second.frames)

    def by_state(self) -> dict[str, dict[str, float]]:
        listed: defaultdict[str, float] = defaultdict(float)
        for stations, seconds in self.listed.items():
            for station in stations:
                listed[station] += seconds
        return {LISTED: listed, **self._troubled}
