"""Writes the history, and keeps it within its room.

Unlike the events it is in WAL mode while it is open: a commit each second then needs no sync, and no reader
holds it back. It is closed in rollback mode, which can be read from a full or read-only disk.
"""

import sqlite3
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from itertools import groupby
from pathlib import Path

from nosepoint.journal.history import tables
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.tables import STORED_STEPS_S

_TRIMMED_ROWS = 500
_MOST_SETTINGS = 1000
_PMU_HOURS_LAST_AS_LONG_AS_S = 60
_PRAGMAS = """
PRAGMA page_size = 1024;  -- each second rewrites a page of every table
PRAGMA auto_vacuum = FULL;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 400;  -- which syncs, about once a minute
PRAGMA journal_size_limit = 1000000;
"""


class HistoryStore:
    """Its methods raise `sqlite3.Error`, and then have stored nothing. `give_way` is called between steps."""

    def __init__(self, directory: Path, give_way: Callable[[], None] = lambda: None) -> None:
        database = tables.history_database(directory)
        self.path, self._give_way = database.path, give_way
        self._row_counts: dict[int, int] = {}  # counted once the room is used up
        self._connection = sqlite3.connect(self.path)
        try:
            is_new = not database.has_tables(self._connection)
            self._connection.executescript(_PRAGMAS + (tables.SCHEMA if is_new else ""))
        except BaseException:
            self._connection.close()
            raise

    def close(self) -> None:
        with closing(self._connection), suppress(sqlite3.Error):  # a reader may keep it in WAL mode
            self._connection.executescript("PRAGMA busy_timeout = 100; PRAGMA journal_mode = DELETE;")

    def add(self, seconds: Sequence[HistoryInterval]) -> None:
        """A second that the clock passes again adds its extremes, and no time."""
        with self._connection:
            finer = []
            for second in seconds:
                kept = self._stored(1, second.time_s)
                finer.append(second.scaled(0) if kept else second)
                self._merge(1, finer[-1], kept)
            for step_s in STORED_STEPS_S[1:]:
                groups = groupby(finer, lambda interval: interval.time_s - interval.time_s % step_s)  # noqa: B023
                finer = [merged(list(group), time_s, step_s) for time_s, group in groups]
                for interval in finer:
                    self._merge(step_s, interval, self._stored(step_s, interval.time_s))

    def add_pmu_seconds(self, hour_s: int, seconds: Mapping[str, Mapping[str, float]]) -> None:
        """`seconds` is by state, and then by station."""
        with self._connection as connection:
            row = connection.execute("SELECT seconds FROM pmu_hours WHERE time = ?", (hour_s,)).fetchone()
            kept = tables.from_blob(row[0]) if row else {}
            for state, by_station in seconds.items():
                self._give_way()
                total: Counter[str] = Counter(kept.get(state))
                total.update(by_station)
                kept[state] = {station: round(value, 3) for station, value in total.items()}
            connection.execute("REPLACE INTO pmu_hours VALUES (?, ?)", (hour_s, tables.to_blob(kept)))

    def add_settings(self, time_s: float, settings: object) -> None:
        """Unless they are the last that were added."""
        blob = tables.to_blob(settings)
        with self._connection as connection:
            if connection.execute("SELECT settings FROM settings ORDER BY id DESC").fetchone() != (blob,):
                connection.execute("INSERT INTO settings (time, settings) VALUES (?, ?)", (time_s, blob))
                connection.execute(
                    "DELETE FROM settings WHERE id <= last_insert_rowid() - ?", (_MOST_SETTINGS,)
                )

    def trim(self, limit_bytes: float) -> bool:
        """Drops the oldest rows of the longest table, if the file is too large. Returns whether it did.

        So each step comes to keep as many rows as the next, and reaches that much further back.
        """
        if self._value("PRAGMA page_count") * self._value("PRAGMA page_size") <= limit_bytes:
            return False
        if not self._row_counts:
            self._row_counts = {s: self._value(f"SELECT count(*) FROM steps_{s}") for s in STORED_STEPS_S}
        step_s = max(self._row_counts, key=self._row_counts.__getitem__)
        count = self._row_counts[step_s]
        coarser_s = min([s for s in STORED_STEPS_S if s > step_s] or [step_s])
        if count < 2 * coarser_s // step_s:
            return False
        offset = min(_TRIMMED_ROWS, count // 2)
        until_s = self._value(f"SELECT time FROM steps_{step_s} ORDER BY time LIMIT 1 OFFSET {offset}")
        until_s += -until_s % coarser_s  # so that the coarser step takes over without a seam
        with self._connection as connection:
            deleted = connection.execute(f"DELETE FROM steps_{step_s} WHERE time < ?", (until_s,)).rowcount
            connection.execute("INSERT OR IGNORE INTO trimmed VALUES (?, 0)", (step_s,))
            connection.execute("UPDATE trimmed SET until = max(until, ?) WHERE step_s = ?", (until_s, step_s))
            if step_s == _PMU_HOURS_LAST_AS_LONG_AS_S:
                connection.execute("DELETE FROM pmu_hours WHERE time + ? <= ?", (tables.PMU_STEP_S, until_s))
        self._row_counts[step_s] -= deleted
        return True

    def _value(self, query: str) -> int:
        return int(self._connection.execute(query).fetchone()[0])

    def _stored(self, step_s: int, time_s: float) -> HistoryInterval | None:
        self._give_way()
        row = self._connection.execute(f"SELECT * FROM steps_{step_s} WHERE time = ?", (time_s,)).fetchone()
        return tables.from_row(row, step_s) if row else None

    def _merge(self, step_s: int, interval: HistoryInterval, kept: HistoryInterval | None) -> None:
        row = tables.to_row(merged([kept, interval]) if kept else interval)
        self._connection.execute(f"REPLACE INTO steps_{step_s} VALUES ({', '.join('?' * len(row))})", row)
        if self._row_counts and not kept:
            self._row_counts[step_s] += 1
