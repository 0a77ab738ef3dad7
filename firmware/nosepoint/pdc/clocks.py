"""Each live stream's clock, and the vote on which clock to follow.

A stream's offset is its latest stamp less that frame's arrival time. Streams with right clocks have offsets
that differ only by their latency. The host's own clock is not trusted, and only ever breaks a tie.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Sample
from nosepoint.pdc.quality import count_synchronised
from nosepoint.pdc.slots import FrameCounts, nearest_slot_ns

_LEAP_FLAGS = 0x30  # pending or occurred, in the top byte of FRACSEC


@dataclass(eq=False, slots=True)
class StreamClock:
    latest: Sample
    heard_ns: int
    period_ns: int
    counts: FrameCounts = field(default_factory=FrameCounts)
    in_step: bool = False
    held: deque[Sample] = field(default_factory=deque)  # kept in case their clock wins the vote
    out_of_step_since_ns: int = 0  # the stamp since which this clock has run evenly, out of step
    first_offset_ns: int = 0  # its offset then
    _newest_ns: int | None = None  # the highest slot since the last clock step
    _recent: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=64))  # slots and stamps

    @property
    def offset_ns(self) -> int:
        return self.latest.time_ns - self.heard_ns

    @property
    def weight(self) -> int:
        return len(self.latest.status)

    def note(self, sample: Sample) -> bool:
        """Counts gaps and repeats. False for a frame whose slot this stream has already filled."""
        counts, slot_ns = self.counts, nearest_slot_ns(sample.time_ns, sample.layout.frames_per_second)
        if self._newest_ns is None:
            self._newest_ns = slot_ns
        elif slot_ns > self._newest_ns:
            counts.lost += max(round((slot_ns - self._newest_ns) / self.period_ns) - 1, 0)
            self._newest_ns = slot_ns
        elif (seen_ns := dict(self._recent).get(slot_ns)) is not None:
            counts.repeated += seen_ns == sample.time_ns
            counts.collisions += seen_ns != sample.time_ns
            return False
        else:
            counts.lost -= counts.lost > 0  # it was only overtaken
        self._recent.append((slot_ns, sample.time_ns))
        return True

    def forget_stamps(self) -> None:
        self._newest_ns = None
        self._recent.clear()

    def shows_leap_second(self, reference_ns: int) -> bool:
        distance_ns = abs(self.offset_ns - reference_ns)
        return bool(self.latest.time_quality & _LEAP_FLAGS) and abs(distance_ns - SECOND_NS) < SECOND_NS // 2


def median_offset_ns(clocks: Sequence[StreamClock], host_offset_ns: int, tolerance_ns: int) -> int:
    """Weighted by PMUs. At an even split: the side nearer to a plausible host clock, or else the later."""
    ranked = sorted((clock.offset_ns, clock.weight) for clock in clocks)
    balance = -sum(weight for _, weight in ranked)
    for position, (offset_ns, weight) in enumerate(ranked):
        balance += 2 * weight
        if balance > 0:
            return offset_ns
        if balance == 0:
            nearer_ns = min(offset_ns, ranked[position + 1][0], key=lambda ns: abs(ns - host_offset_ns))
            return nearer_ns if abs(nearer_ns - host_offset_ns) <= tolerance_ns else offset_ns
    raise ValueError("no clocks")


def standing(clocks: Sequence[StreamClock], host_offset_ns: int, tolerance_ns: int) -> tuple[int, int, bool]:
    """More synchronised PMUs win; then more PMUs; then agreement with the host."""
    return (
        sum(count_synchronised(clock.latest) for clock in clocks),
        sum(clock.weight for clock in clocks),
        any(abs(clock.offset_ns - host_offset_ns) <= tolerance_ns for clock in clocks),
    )


def agreeing_groups(clocks: Sequence[StreamClock], tolerance_ns: int) -> list[list[StreamClock]]:
    groups: list[list[StreamClock]] = []
    for clock in sorted(clocks, key=lambda clock: clock.offset_ns):
        if not groups or clock.offset_ns - groups[-1][0].offset_ns > tolerance_ns:
            groups.append([])
        groups[-1].append(clock)
    return groups
