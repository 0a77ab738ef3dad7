"""Finds where the clocks of a recording step back together by a few seconds, as at a leap second.

Such a step leaves no gap among the stamps. It shows as most PMUs evenly repeating their times.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Sample
from nosepoint.pdc.slots import period_ns

_SHORTEST_NS = SECOND_NS // 2  # as live: a smaller step is jitter, and a new clock must hold this long
_LONGEST_NS = 9 * SECOND_NS  # a longer step parts the stamps into eras
_MAX_PENDING = 100_000


@dataclass
class _Stamps:
    """Of one stream."""

    last_ns: int
    gap: range = range(0)  # the latest; frames that fill it are late, and no step

    def goes_back_with(self, sample: Sample) -> bool:
        last_ns, self.last_ns = self.last_ns, sample.time_ns
        if sample.time_ns - last_ns > _SHORTEST_NS // 2:
            self.gap = range(last_ns + 1, sample.time_ns)
        return _SHORTEST_NS <= last_ns - sample.time_ns < _LONGEST_NS and sample.time_ns not in self.gap


@dataclass
class _PossibleStep:
    """The samples since a first stream went back, each with whether its own stream has."""

    lead: list[Sample]
    samples: list[tuple[bool, Sample]] = field(default_factory=list)
    went_back: set[str] = field(default_factory=set)
    is_even: bool = True

    def add(self, sample: Sample, goes_back: bool) -> None:
        stream, last = sample.layout.identity, self.lead[-1]
        if goes_back:
            self.went_back.add(stream)
        self.samples.append((stream in self.went_back, sample))
        if stream == last.layout.identity and sample is not last:
            self.is_even = 0 < sample.time_ns - last.time_ns < 3.5 * period_ns(last.layout.frames_per_second)
            self.lead.append(sample)

    @property
    def is_settled(self) -> bool:
        has_held = self.lead[-1].time_ns - self.lead[0].time_ns >= _SHORTEST_NS
        return has_held or not self.is_even or len(self.samples) > _MAX_PENDING

    def numbered(self, steps: int) -> list[tuple[int, Sample]]:
        pmus = {sample.layout.identity: len(sample.status) for _, sample in self.samples}
        is_majority = 2 * sum(pmus[stream] for stream in self.went_back) > sum(pmus.values())
        is_step = is_majority and self.is_even and len(self.lead) > 1
        numbered = [(steps + (is_step and went_back), sample) for went_back, sample in self.samples]
        return sorted(numbered, key=lambda pair: pair[0])


def numbered_by_step(samples: Iterable[Sample]) -> Iterator[tuple[int, Sample]]:
    """Each sample with the number of steps before it, in the order of that number."""
    streams: dict[str, _Stamps] = {}
    possible, steps = None, 0
    for sample in samples:
        stamps = streams.get(sample.layout.identity) or _Stamps(sample.time_ns)
        streams[sample.layout.identity], goes_back = stamps, stamps.goes_back_with(sample)
        if possible is None and not goes_back:
            yield steps, sample
            continue
        possible = possible or _PossibleStep([sample])
        possible.add(sample, goes_back)
        if possible.is_settled:
            yield from (numbered := possible.numbered(steps))
            possible, steps = None, numbered[-1][0]
    if possible:
        yield from possible.numbered(steps)
