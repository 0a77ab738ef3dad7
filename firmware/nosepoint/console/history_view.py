"""Any span of the history: from the journal, and for the last minutes from the console's finer updates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, groupby
from pathlib import Path
from typing import Any

from nosepoint.journal.event_spans import EventMark, event_marks
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.reader import History, round_step_s
from nosepoint.reports.history import with_gaps

MOST_POINTS = 400

_FINEST_S = 1 / 6  # of the console's own intervals, on average


@dataclass(frozen=True)
class HistorySpan:
    intervals: list[HistoryInterval]  # an empty one stands for each gap
    marks: list[EventMark]

    def json(self) -> dict[str, Any]:
        return {
            "moments": [interval.line() for interval in self.intervals],
            "events": [mark._asdict() for mark in self.marks],
        }


def read_span(
    journal: Path, since_s: float, until_s: float, recent: Sequence[HistoryInterval] = ()
) -> HistorySpan:
    """The time before the history's first margin, and after its end, is left out."""
    history: History | None = History(journal)
    recent = [each for each in recent if each.time_s < until_s]
    extents = [(recent[0].time_s, recent[-1].end_s)] if recent else []
    try:
        extents += filter(None, [History(journal).extent()])
    except OSError:
        if not recent:
            raise
        history = None  # the journal has its own alarm
    if not extents:
        return HistorySpan([], [])
    first_s = min(first_s for first_s, _ in extents)
    since_s = max(since_s, first_s)
    until_s = min(until_s, max(end_s for _, end_s in extents))
    least_step_s = (until_s - since_s) / (MOST_POINTS - 2)
    step_s = round_step_s(least_step_s)
    seam_s = min(math.ceil(recent[0].time_s / step_s) * step_s, until_s) if recent else until_s
    intervals = list(history.intervals(since_s, seam_s, step_s)) if history and since_s < seam_s else []
    newer = [each for each in recent if each.time_s >= (seam_s if intervals else since_s)]
    if least_step_s > _FINEST_S:
        newer = [merged(list(step)) for _, step in groupby(newer, lambda each: each.time_s // step_s)]
    intervals += newer
    if since_s == first_s and (known := list(dropwhile(lambda each: not each.lowest, intervals))):
        since_s, intervals = known[0].time_s, known
    marks = event_marks(journal, since_s, until_s, 4 * step_s) if history else []
    return HistorySpan(list(with_gaps(intervals, since_s, until_s)), marks)
