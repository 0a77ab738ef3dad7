"""A recording's samples to snapshots.

A file has no arrival times, so its order stands in for them. It is read in blocks of about two seconds, and
each block is judged between its neighbours. There the stamps fall into eras, parted by gaps. Eras that follow
one another in the file are a gap or a clock step of all. Of eras that are mixed, only one can be right.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from operator import itemgetter

from nosepoint.c37118.frames import SECOND_NS
from nosepoint.c37118.samples import Layout, Sample
from nosepoint.pdc.quality import count_synchronised
from nosepoint.pdc.slots import FrameCounts, SlotTable, common_rate, period_ns
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pdc.steps_back import numbered_by_step

logger = logging.getLogger(__name__)

BLOCK_S = 2
MAX_BLOCK_SAMPLES = 100_000
_ERA_GAP_NS = 2 * SECOND_NS

_Era = list[int]  # the positions of its samples, in file order


def align(
    samples: Iterable[Sample], frames_per_second: float | None = None, counts: FrameCounts | None = None
) -> Iterator[Snapshot]:
    """One snapshot for each slot that has data, by default at the rate that the streams share."""
    counts = counts or FrameCounts()
    table = SlotTable()
    for _, run in groupby(numbered_by_step(samples), key=itemgetter(0)):
        yield from _fill(table, _blocks(map(itemgetter(1), run)), frames_per_second, counts)
        yield from table.step_clock()
    _report(counts)


def _fill(
    table: SlotTable, blocks: Iterator[list[Sample]], frames_per_second: float | None, counts: FrameCounts
) -> Iterator[Snapshot]:
    before: list[Sample] = []
    block = next(blocks, [])
    while block:
        after = next(blocks, [])
        window = before + block + after
        layouts = {sample.layout for sample in window}
        eras = _believable_eras(window, layouts, table.released_ns)
        rate = frames_per_second or _shared_rate(layouts)
        first, end = len(before), len(before) + len(block)
        counts.received += len(block)
        counts.wrong_clock += len(block)
        for era in eras:
            taken = [window[position] for position in era if first <= position < end]
            to_come = [window[position].time_ns for position in era if position >= end]
            if not taken:
                continue
            counts.wrong_clock -= len(taken)
            if era[0] >= first and _goes_back(table, taken[0]):
                yield from table.step_clock()
            for sample in taken:
                table.frames_per_second = rate or sample.layout.frames_per_second
                table.put(sample.layout.identity, sample, counts)
            # One block of slack lets a frame come that much later than the lookahead.
            yield from table.release_before(min(to_come, default=math.inf) - BLOCK_S * SECOND_NS)
        before, block = block, after


def _report(counts: FrameCounts) -> None:
    causes = [
        (counts.repeated, "repeated"),
        (counts.collisions, "in a slot that was taken (collisions)"),
        (counts.late, "far out of order"),
        (counts.wrong_clock, "stamped by a wrong clock"),
    ]
    if losses := [f"{count:,} {cause}" for count, cause in causes if count]:
        logger.warning("of %s frames, these were left out: %s", f"{counts.received:,}", "; ".join(losses))


def _blocks(samples: Iterable[Sample]) -> Iterator[list[Sample]]:
    block: list[Sample] = []
    frames: defaultdict[Layout, int] = defaultdict(int)
    for sample in samples:
        block.append(sample)
        frames[sample.layout] += 1
        enough = max(BLOCK_S * sample.layout.frames_per_second, 8)
        if frames[sample.layout] >= enough or len(block) >= MAX_BLOCK_SAMPLES:
            yield block
            block = []
            frames.clear()
    if block:
        yield block


def _shared_rate(layouts: set[Layout]) -> float | None:
    """None for a lone stream, which keeps every frame even across a change of its rate."""
    is_alone = len({layout.identity for layout in layouts}) == 1
    return None if is_alone else common_rate(layout.frames_per_second for layout in layouts)


def _goes_back(table: SlotTable, sample: Sample) -> bool:
    newest_ns = max(table.waiting, default=table.released_ns)
    return newest_ns is not None and sample.time_ns < newest_ns - _ERA_GAP_NS


def _believable_eras(window: list[Sample], layouts: set[Layout], released_ns: int | None) -> list[_Era]:
    """In file order, without the samples of an era that lie among those of a better one."""
    gap_ns = max(_ERA_GAP_NS, 2 * period_ns(max(layout.frames_per_second for layout in layouts)))
    times = [sample.time_ns for sample in window]
    order = sorted(range(len(window)), key=times.__getitem__)
    cuts = [i for i, (a, b) in enumerate(pairwise(order), 1) if times[b] - times[a] > gap_ns]
    eras = [sorted(order[start:end]) for start, end in pairwise([0, *cuts, len(order)])]
    if len(eras) == 1:
        return eras

    def rank(era: _Era) -> tuple[int, ...]:
        return *_standing([window[position] for position in era], released_ns), -era[0]

    kept: list[_Era] = []
    claimed = bytearray(len(window))
    for era in sorted(eras, key=rank, reverse=True):
        free = [position for position in era if not claimed[position]]
        # What is left on both sides of a better era is still mixed with it.
        if 2 * len(free) > len(era) and claimed.find(1, free[0], free[-1]) < 0:
            claimed[free[0] : free[-1] + 1] = b"\1" * (free[-1] + 1 - free[0])
            kept.append(free)
    return sorted(kept)


def _standing(samples: list[Sample], released_ns: int | None) -> tuple[int, ...]:
    """More synchronised PMUs win; then more PMUs; then the era that was being followed; then more frames."""
    latest = {sample.layout.identity: sample for sample in samples}.values()
    stations = sum(len(sample.status) for sample in latest)
    earliest_ns = min(sample.time_ns for sample in samples)
    continues = released_ns is not None and abs(earliest_ns - released_ns) <= 2 * BLOCK_S * SECOND_NS
    return sum(map(count_synchronised, latest)), stations, continues, len(samples)
