"""Compares the time stamps of streams that arrive together, before alignment drops the stray ones."""

import statistics
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

from nosepoint.c37118.samples import Layout, Sample

_REMEMBERED_ROUNDS = 50
_ROUND_SAMPLES = 10  # per stream


@dataclass
class _StreamStamps:
    layout: Layout
    first_ns: int
    last_ns: int = 0
    fresh: bool = True  # it has reported in this round
    skews_s: deque[float] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_ROUNDS))


@dataclass(frozen=True)
class Stamps:
    layout: Layout
    first_ns: int
    last_ns: int
    skew_s: float  # ahead of the stamps that most PMUs were sending at the same moment


class StampWatch:
    def __init__(self) -> None:
        self._streams: dict[Hashable, _StreamStamps] = {}
        self._in_round = 0

    def add(self, sample: Sample) -> None:
        stream = self._streams.get(sample.layout.identity)
        if stream is None:
            stream = self._streams[sample.layout.identity] = _StreamStamps(sample.layout, sample.time_ns)
        stream.layout, stream.last_ns, stream.fresh = sample.layout, sample.time_ns, True
        self._in_round += 1
        if self._in_round >= _ROUND_SAMPLES * len(self._streams):
            self._end_round()

    def watching(self, samples: Iterable[Sample]) -> Iterator[Sample]:
        for sample in samples:
            self.add(sample)
            yield sample

    def stamps(self) -> list[Stamps]:
        return [
            Stamps(stream.layout, stream.first_ns, stream.last_ns, _steady_skew(stream.skews_s))
            for stream in self._streams.values()
        ]

    def _end_round(self) -> None:
        fresh = [stream for stream in self._streams.values() if stream.fresh]
        common_ns = statistics.median_low(
            stream.last_ns for stream in fresh for _ in stream.layout.stations or [0]
        )
        for stream in fresh:
            stream.fresh = False
            if len(fresh) > 1:
                stream.skews_s.append((stream.last_ns - common_ns) / 1e9)
        self._in_round = 0


def _steady_skew(skews_s: deque[float]) -> float:
    """One round proves nothing: it may be where one stream's part of a file ends and the next begins."""
    return statistics.median(skews_s) if len(skews_s) >= 3 else 0
