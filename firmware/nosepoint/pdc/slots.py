"""Frame slots, and the table in which samples wait for the other streams."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from operator import attrgetter

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Sample
from nosepoint.pdc.snapshot import Snapshot

_SLOWEST_STANDARD_RATE = 10


@dataclass
class FrameCounts:
    """What became of a stream's data frames."""

    received: int = 0
    lost: int = 0  # never received, by the gaps in a live stream's stamps
    late: int = 0  # after their snapshot had left
    repeated: int = 0  # with a stamp that was seen before
    collisions: int = 0  # with a stamp of their own, in a slot that was taken
    wrong_clock: int = 0  # with a stamp far from the other streams'


def period_ns(frames_per_second: float) -> int:
    return round(SECOND_NS / frames_per_second)


@lru_cache(maxsize=256)  # the streams of one instant all ask the same
def nearest_slot_ns(time_ns: int, frames_per_second: float) -> int:
    """In whole numbers, so that an instant that two rates share is the same nanosecond in both."""
    if frames_per_second % 1:
        period = period_ns(frames_per_second)
        return (time_ns + period // 2) // period * period
    rate = int(frames_per_second)
    index = (time_ns * rate + SECOND_NS // 2) // SECOND_NS
    return (index * SECOND_NS + rate // 2) // rate


def common_rate(rates: Iterable[float]) -> float:
    """The highest rate at which all report together. Slow streams join where they can, and hold up none."""
    distinct = set(rates)
    fast = {rate for rate in distinct if rate >= _SLOWEST_STANDARD_RATE} or {max(distinct)}
    return min(fast) if any(rate % 1 for rate in fast) else float(math.gcd(*map(int, fast)))


class SlotTable:
    """Snapshots in the making. They leave in order of time, and each slot leaves once."""

    def __init__(self) -> None:
        self.frames_per_second = float(_SLOWEST_STANDARD_RATE)
        self.waiting: dict[int, dict[Hashable, Sample]] = {}
        self.released_ns: int | None = None
        self._clock_stepped = False

    def put(self, stream: Hashable, sample: Sample, counts: FrameCounts) -> int | None:
        """The slot that took the sample. One that is lost is counted."""
        rate = sample.layout.frames_per_second
        slot_ns = nearest_slot_ns(sample.time_ns, rate)
        if rate != self.frames_per_second and slot_ns != nearest_slot_ns(slot_ns, self.frames_per_second):
            return None  # its stream is faster than the snapshots
        if self.released_ns is not None and slot_ns <= self.released_ns:
            counts.late += 1
        elif (first := self.waiting.setdefault(slot_ns, {}).setdefault(stream, sample)) is sample:
            return slot_ns
        elif first.time_ns == sample.time_ns:
            counts.repeated += 1
        else:
            counts.collisions += 1
        return None

    def next_slot_ns(self) -> int | None:
        if self.released_ns is None:
            return None
        return nearest_slot_ns(self.released_ns + period_ns(self.frames_per_second), self.frames_per_second)

    def release(self, slot_ns: int) -> Snapshot:
        samples = sorted(self.waiting.pop(slot_ns, {}).values(), key=attrgetter("layout.identity"))
        snapshot = Snapshot(slot_ns, tuple(samples), self._clock_stepped)
        self.released_ns, self._clock_stepped = slot_ns, False
        return snapshot

    def release_before(self, time_ns: float) -> list[Snapshot]:
        return [self.release(slot_ns) for slot_ns in sorted(self.waiting) if slot_ns < time_ns]

    def step_clock(self) -> list[Snapshot]:
        """Releases all that waits, and lets the next slot have any time."""
        snapshots = self.release_before(math.inf)
        self._clock_stepped = self._clock_stepped or self.released_ns is not None
        self.released_ns = None
        return snapshots
