"""Frames that waited for their configuration take their place again among a file's other streams."""

import heapq
from collections.abc import Iterable, Iterator
from operator import attrgetter

from nosepoint.c37118.decoder import MAX_HELD_BYTES, MAX_HELD_FRAMES
from nosepoint.c37118.samples import Sample

Batch = tuple[list[Sample], bool]  # what one frame or packet gave, and whether any frames are still held


def with_held_frames_in_place(batches: Iterable[Batch]) -> Iterator[Sample]:
    waiting: list[Sample] = []
    waiting_bytes = 0
    for samples, holds_frames in batches:
        if waiting and samples[1:] and samples[0].time_ns < waiting[-1].time_ns:
            waiting = list(heapq.merge(waiting, samples, key=attrgetter("time_ns")))
        else:
            waiting += samples
        waiting_bytes += sum(len(sample.frame) for sample in samples)
        if not holds_frames or len(waiting) > MAX_HELD_FRAMES or waiting_bytes > MAX_HELD_BYTES:
            yield from waiting
            waiting, waiting_bytes = [], 0
    yield from waiting
