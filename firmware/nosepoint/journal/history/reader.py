"""Reads any span of the history, whether or not the appliance is writing it."""

import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from nosepoint.journal.history import tables
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.tables import PMU_STEP_S, STORED_STEPS_S

DAY_S = 86_400
END_OF_TIME_S = 2**37

# Each divides every stored step or is a multiple of it, so no stored row straddles two.
_ROUND_STEPS_S = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14_400, 21_600, 43_200)
_ROWS_PER_TRANSACTION = 5000


def round_step_s(least_s: float) -> int:
    return next(
        (step_s for step_s in _ROUND_STEPS_S if step_s >= least_s), DAY_S * math.ceil(least_s / DAY_S)
    )


class History:
    """A span includes its start and not its end. A journal with no history reads as empty."""

    def __init__(self, directory: Path) -> None:
        self._database = tables.history_database(directory)

    def extent(self) -> tuple[int, int] | None:
        """From the first step that is kept to the end of the last."""
        with self._database.reading() as connection:
            if connection is None:
                return None
            first = next(_Steps(connection, 1).between(0, END_OF_TIME_S), None)
            ends = (f"(SELECT max(time) + {step_s} FROM steps_{step_s})" for step_s in STORED_STEPS_S)
            (end_s,) = connection.execute(f"SELECT coalesce({', '.join(ends)})").fetchone()
        return (int(first.time_s), end_s) if first else None

    def intervals(self, since_s: float, until_s: float, step_s: int) -> Iterator[HistoryInterval]:
        """One for each `round_step_s` in which a frame was decided, or longer where no finer is left."""
        since_s, until_s = math.floor(since_s), math.ceil(until_s)
        return _in_steps(self._stored(since_s, until_s, step_s), since_s, until_s, step_s)

    def pmu_seconds(self, since_s: float, until_s: float) -> dict[str, Counter[str]]:
        """By state and then by station, over every hour that the span touches."""
        total: defaultdict[str, Counter[str]] = defaultdict(Counter)
        query = "SELECT seconds FROM pmu_hours WHERE time > ? AND time < ?"
        for (blob,) in self._database.query(query, since_s - PMU_STEP_S, until_s):
            for state, by_station in tables.from_blob(blob).items():
                total[state].update(by_station)
        return dict(total)

    def settings(self) -> Iterator[tuple[float, dict[str, Any]]]:
        """Each that differed from those before it, with the time of its first frame."""
        rows = self._database.query("SELECT time, settings FROM settings ORDER BY id")
        return ((time_s, tables.from_blob(blob)) for time_s, blob in rows)

    def _stored(self, since_s: int, until_s: int, step_s: int) -> Iterator[HistoryInterval]:
        """A batch at a time, since an open transaction would make the writer's log grow."""
        while since_s < until_s:
            with self._database.reading() as connection:
                if connection is None:
                    return
                with closing(_Steps(connection, step_s).between(since_s, until_s)) as steps:
                    batch = list(islice(steps, _ROWS_PER_TRANSACTION))
            yield from batch
            since_s = int(batch[-1].end_s) if len(batch) == _ROWS_PER_TRANSACTION else until_s


def _in_steps(
    intervals: Iterable[HistoryInterval], since_s: float, until_s: float, step_s: float
) -> Iterator[HistoryInterval]:
    """Merges intervals that are in order. The end steps are cut to the span, and show no false gap."""
    for number, members in groupby(intervals, lambda interval: int(interval.time_s // step_s)):
        group = list(members)
        start_s = min(max(number * step_s, since_s), group[0].time_s)
        end_s = max(min((number + 1) * step_s, until_s), group[-1].end_s)
        yield merged(group, start_s, end_s - start_s)


class _Steps:
    """The fewest rows that cover a span exactly, with none longer than a step unless no other is left."""

    def __init__(self, connection: sqlite3.Connection, step_s: int) -> None:
        self._connection, self._step_s = connection, step_s
        self._trimmed_until_s = dict(connection.execute("SELECT step_s, until FROM trimmed"))

    def between(
        self, since_s: int, until_s: int, level: int = len(STORED_STEPS_S) - 1
    ) -> Generator[HistoryInterval, None, None]:
        size_s = STORED_STEPS_S[level]
        if since_s >= until_s or level == 0:
            yield from self._rows(size_s, since_s, until_s)
            return
        finer_from_s = min(self._trimmed_until_s.get(STORED_STEPS_S[level - 1], 0), until_s)
        if since_s < finer_from_s:
            yield from self._rows(size_s, since_s - since_s % size_s, finer_from_s)
            since_s = finer_from_s
        whole_from_s, whole_until_s = since_s + -since_s % size_s, until_s - until_s % size_s
        if self._step_s % size_s == 0 and whole_from_s < whole_until_s:
            yield from self.between(since_s, whole_from_s, level - 1)
            yield from self._rows(size_s, whole_from_s, whole_until_s)
            since_s = whole_until_s
        yield from self.between(since_s, until_s, level - 1)

    def _rows(self, size_s: int, since_s: int, until_s: int) -> Iterator[HistoryInterval]:
        query = f"SELECT * FROM steps_{size_s} WHERE time >= ? AND time < ? ORDER BY time"
        return (tables.from_row(row, size_s) for row in self._connection.execute(query, (since_s, until_s)))
