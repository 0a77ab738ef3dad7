"""Latency, loss and quality, for each stream and each PMU."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from itertools import accumulate
from weakref import WeakKeyDictionary

import numpy as np

from nosepoint.c37118.samples import Layout
from nosepoint.c37118.status import DATA_MODIFIED
from nosepoint.pdc.quality import Quality, judge_stations
from nosepoint.pdc.slots import FrameCounts, nearest_slot_ns
from nosepoint.pdc.snapshot import Snapshot


@dataclass(frozen=True)
class PmuStatistics:
    """The counts are of snapshots, since the channels or the rate of the PMU's stream last changed."""

    station: str
    idcode: int
    stream_id: int
    quality: Quality  # now
    latency_ms: float | None  # from stamp to arrival, by the host's clock; None while the stream is silent
    good: int
    missing: int  # lost, late, off the clock, or absent inside its stream
    invalid: int
    unsynchronised: int
    modified: int = 0  # usable, but changed on its way, so not counted as good

    @property
    def loss_percent(self) -> float | None:
        total = self.good + self.missing + self.invalid + self.unsynchronised + self.modified
        return 100 * self.missing / total if total else None


@dataclass(frozen=True)
class StreamHealth:
    url: str
    stream_id: int
    problem: str | None  # why its data is not being used
    frames_per_second: float | None
    latency_ms: float | None
    connections: int
    bad_checksums: int
    frames: FrameCounts
    pmus: tuple[PmuStatistics, ...]


@dataclass(frozen=True)
class Health:
    streams: tuple[StreamHealth, ...]
    clock_steps: int
    backlog: int  # snapshots that wait for the pipeline
    dropped_snapshots: int  # because that backlog was full

    @property
    def pmus(self) -> list[PmuStatistics]:
        return [pmu for stream in self.streams for pmu in stream.pmus]


@dataclass
class _Tally:
    layout: Layout  # a copy, so that the tally does not keep its own weak key alive
    due_before: int
    reported: int = 0
    last_due: int = -1  # the latest of its slots in which the stream reported
    # By station and `Quality`. Here GOOD stands for data that is usable, but marked as modified.
    flagged: Counter[tuple[int, int]] = field(default_factory=Counter)
    flagged_now: dict[int, int] = field(default_factory=dict)


class QualityTally:
    """Counts each PMU's snapshots by quality. Only flagged PMUs cost a step of their own."""

    def __init__(self) -> None:
        self._by_stream: dict[Hashable, _Tally] = {}
        self._by_layout: WeakKeyDictionary[Layout, _Tally] = WeakKeyDictionary()
        self._due: dict[float, int] = {}  # by frame rate: the snapshots in which such a stream has a slot

    def enrol(self, stream: Hashable, layout: Layout) -> None:
        tally, rate = self._by_stream.get(stream), layout.frames_per_second
        if tally is None or not tally.layout.holds_the_same_as(layout):
            tally = self._by_stream[stream] = _Tally(replace(layout), self._due.setdefault(rate, 0))
        self._by_layout[layout] = tally

    def count(self, snapshot: Snapshot) -> None:
        for rate in self._due:
            self._due[rate] += nearest_slot_ns(snapshot.time_ns, rate) == snapshot.time_ns
        tallies = [self._by_layout[sample.layout] for sample in snapshot.samples]
        for tally in tallies:
            tally.reported += 1
            tally.last_due, tally.flagged_now = self._due[tally.layout.frames_per_second], {}
        quality = judge_stations(snapshot.samples)
        starts = [0, *accumulate(len(sample.status) for sample in snapshot.samples)]
        is_modified = (
            np.concatenate([[], *(sample.status & DATA_MODIFIED for sample in snapshot.samples)]) > 0
        )
        for position in np.flatnonzero(quality | is_modified).tolist():
            index = bisect_right(starts, position) - 1
            station, code = position - starts[index], int(quality[position])
            tallies[index].flagged[station, code] += 1
            tallies[index].flagged_now[station] = code

    def pmus(self, stream: Hashable, latency_ms: float | None) -> tuple[PmuStatistics, ...]:
        if (tally := self._by_stream.get(stream)) is None:
            return ()
        due = self._due[tally.layout.frames_per_second]
        unreported = max(due - tally.due_before - tally.reported, 0)
        pmus = []
        for position, station in enumerate(tally.layout.stations):
            modified, absent, invalid, unsynchronised = (tally.flagged[position, code] for code in Quality)
            now = Quality(tally.flagged_now.get(position, 0)) if tally.last_due == due else Quality.MISSING
            good = tally.reported - absent - invalid - unsynchronised - modified
            counts = good, unreported + absent, invalid, unsynchronised, modified
            identity = station.name, station.idcode, tally.layout.stream_id
            pmus.append(PmuStatistics(*identity, now, latency_ms, *counts))
        return tuple(pmus)
