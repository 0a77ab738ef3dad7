"""The results so far, in SQLite, so that a study takes up where it stopped.

A result is filed under its subject's fingerprint. A changed case or setting has another fingerprint, so it
cannot meet an old result.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from nosepoint.errors import InputError
from nosepoint.grid.outage import Outage
from nosepoint.saved import from_plain, to_plain
from nosepoint.stability.results import Contingency
from nosepoint.stability.transfers.results import OutageLimit
from nosepoint.study.batch import Solved

_APPLICATION_ID = int.from_bytes(b"NPst", "big")
_VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS results (
    subject TEXT NOT NULL,
    outage TEXT NOT NULL,
    backend TEXT NOT NULL,
    result TEXT NOT NULL,
    PRIMARY KEY (subject, outage)
) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def solved_outages(self, key: str) -> set[str]:
        rows = self._connection.execute("SELECT outage FROM results WHERE subject = ?", (key,))
        return {outage for (outage,) in rows}

    def add(self, solved: Solved) -> None:
        """A batch is kept whole or not at all."""
        rows = (
            (solved.key, str(result.outage), solved.backend, json.dumps(to_plain(result)))
            for result in solved.results
        )
        with self._connection:
            self._connection.executemany("INSERT OR IGNORE INTO results VALUES (?, ?, ?, ?)", rows)

    def result(self, key: str, outage: Outage) -> tuple[Contingency, str]:
        """A solved outage, and the back end that solved it."""
        query = "SELECT backend, result FROM results WHERE subject = ? AND outage = ?"
        backend, result = self._connection.execute(query, (key, str(outage))).fetchone()
        values = json.loads(result)
        kind = OutageLimit if "criterion" in values else Contingency
        return replace(from_plain(kind, values), outage=outage), backend


@contextmanager
def open_store(path: Path | None) -> Iterator[Store]:
    """With no path, nothing outlives the block."""
    try:
        with closing(sqlite3.connect(path.absolute() if path else ":memory:")) as connection:
            _prepare(connection, path)
            yield Store(connection)
    except sqlite3.OperationalError as error:
        raise InputError(
            f"Cannot keep results in {path}: {error}. Check the folder's permissions and the disk's room."
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged or no study's store ({error}). Move or delete it.") from None


def _prepare(connection: sqlite3.Connection, path: Path | None) -> None:
    application, found, tables = (
        connection.execute(query).fetchone()[0]
        for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
    )
    if tables and application != _APPLICATION_ID:
        raise InputError(f"{path} is some other database. Move it, or choose another name for the table.")
    if found > _VERSION:
        raise InputError(f"{path} is from a newer Nosepoint. Upgrade, or delete it to start afresh.")
    connection.executescript(_SCHEMA)
