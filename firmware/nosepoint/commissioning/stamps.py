"""Compares the time stamps of streams that arrive together, before alignment drops the stray ones."""

import statistics
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

from nosepoint.c37118.samples import Layout, Sample

_REMEMBERED_ROUNDS = 50
_ROUND_SAMPLES = 10  # per stream


@dataclass
class Stamps:
    """Of one stream."""

    layout: Layout
    first_ns: int
    last_ns: int = 0
    fresh: bool = True  # it has reported in this round
    skews_s: deque[float] = field(default_factory=lambda: deque(maxlen=_REMEMBERED_ROUNDS))

    @property
    def skew_s(self) -> float:
        """Ahead of the stamps that most PMUs were sending at the same moment.

        One round proves nothing: it may be where one stream's part of a file ends and the next begins.
        """
        return statistics.median(self.skews_s) if len(self.skews_s) >= 3 else 0


def watching(samples: Iterable[Sample], streams: dict[Hashable, Stamps]) -> Iterator[Sample]:
    """Passes the samples on, and keeps each stream's stamps in `streams`."""
    in_round = 0
    for sample in samples:
        if (stream := streams.get(sample.layout.identity)) is None:
            stream = streams[sample.layout.identity] = Stamps(sample.layout, sample.time_ns)
        stream.layout, stream.last_ns, stream.fresh = sample.layout, sample.time_ns, True
        in_round += 1
        if in_round >= _ROUND_SAMPLES * len(streams):
            _end_round([stream for stream in streams.values() if stream.fresh])
            in_round = 0
        yield sample


def _end_round(fresh: list[Stamps]) -> None:
    common_ns = statistics.median_low(
        stream.last_ns for stream in fresh for _ in stream.layout.stations or [0]
    )
    for stream in fresh:
        stream.fresh = False
        if len(fresh) > 1:
            stream.skews_s.append((stream.last_ns - common_ns) / 1e9)
