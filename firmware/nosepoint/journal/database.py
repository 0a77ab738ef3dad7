"""One of the journal's SQLite files. Its `user_version` is that of its format, and 0 until it has tables."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from nosepoint.errors import InputError


class Database(NamedTuple):
    path: Path
    version: int

    def has_tables(self, connection: sqlite3.Connection) -> bool:
        version = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > self.version:
            raise InputError(f"{self.path} was written by a newer Nosepoint. Upgrade, or move it away.")
        return bool(version)

    @contextmanager
    def connected(self, mode: str = "rwc") -> Iterator[sqlite3.Connection]:
        """For one job, so that after an error the next starts afresh. Errors come out as OSError."""
        try:
            with closing(sqlite3.connect(f"{self.path.absolute().as_uri()}?mode={mode}", uri=True)) as opened:
                yield opened
        except sqlite3.Error as error:
            raise OSError(f"{self.path}: {error}") from error

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection | None]:
        """One transaction, or None if nothing has been stored yet. One that lingers holds the writer back."""
        if not self.path.exists():
            yield None
            return
        with self.connected("rw") as connection:
            connection.execute("BEGIN")
            yield connection if self.has_tables(connection) else None

    def query(self, query: str, *values: object) -> list[Any]:
        with self.reading() as connection:
            return connection.execute(query, values).fetchall() if connection else []
