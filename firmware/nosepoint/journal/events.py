"""The event log, in SQLite.

It uses the rollback journal, not WAL. Events are few, and a WAL database cannot be opened for reading without
room and permission to create two more files, which is just what is missing when the disk has filled.
`synchronous=EXTRA` also syncs the directory, without which a power cut could undo the last commit.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal, get_args

from nosepoint.errors import InputError

Severity = Literal["info", "warning", "critical"]
Kind = Literal[
    "alarm",
    "alarm-cleared",
    "latched",
    "n1-alarm",
    "n1-alarm-cleared",
    "network",
    "recovered",
    "reloaded",
    "reset",
    "started",
    "state",
    "stopped",
    "trip",
    "trip-delivered",
    "trouble",
]
KINDS: tuple[str, ...] = get_args(Kind)

_NAME = "events.sqlite"
_VERSION = 1
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    kind TEXT NOT NULL,
    severity TEXT NOT NULL,
    message TEXT NOT NULL,
    details TEXT NOT NULL,
    bundle TEXT
);
PRAGMA user_version = {_VERSION};
COMMIT;
"""
_COLUMNS = "time, kind, severity, message, details, bundle"


@dataclass(frozen=True)
class Event:
    time_s: float  # the frame's time for a decision, else the computer's
    kind: Kind
    severity: Severity
    message: str
    details: dict[str, Any] = field(default_factory=dict)
    bundle: str | None = None  # a file name in `bundles/`
    id: int | None = None  # given when it is committed

    def line(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "time": self.time_s,
            "kind": self.kind,
            "severity": self.severity,
            "message": self.message,
            "details": self.details,
            "bundle": self.bundle,
        }


@contextmanager
def _connect(directory: Path) -> Iterator[sqlite3.Connection]:
    """A connection lasts one job, so after an error the next starts afresh. Errors come out as OSError."""
    path = directory / _NAME
    try:
        with closing(sqlite3.connect(path, timeout=5)) as connection:
            if _version(connection) > _VERSION:
                raise InputError(f"{path} was written by a newer Nosepoint. Upgrade, or move it away.")
            yield connection
    except sqlite3.Error as error:
        raise OSError(f"{path}: {error}") from error


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def commit_events(directory: Path, events: Sequence[Event], keep: int) -> list[Event]:
    """Stores all of them or none, and forgets those before the last `keep`."""
    with _connect(directory) as connection:
        connection.execute("PRAGMA synchronous = EXTRA")
        if _version(connection) == 0:
            connection.executescript(_SCHEMA)
        with connection:  # rolls back on an error: after SQLITE_FULL, SQLite may not have
            stored = [replace(event, id=_insert(connection, event)) for event in events]
            connection.execute("DELETE FROM events WHERE id <= last_insert_rowid() - ?", (keep,))
        return stored


def _insert(connection: sqlite3.Connection, event: Event) -> int | None:
    # A path or a station name may hold bytes that are not UTF-8, which SQLite would refuse for ever.
    message = event.message.encode(errors="replace").decode()
    row = (event.time_s, event.kind, event.severity, message, json.dumps(event.details), event.bundle)
    return connection.execute(f"INSERT INTO events ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?)", row).lastrowid


def read_events(
    directory: Path,
    *,
    kinds: Sequence[str] = (),
    since_s: float | None = None,
    event_id: int | None = None,
    limit: int | None = None,
) -> list[Event]:
    """The last `limit` events that match, the oldest first."""
    if not (directory / _NAME).exists():
        return []
    # Only those that are asked for: behind an OR, SQLite would read the whole table to find one id.
    filters: dict[str, Sequence[object]] = {
        "time >= ?": [] if since_s is None else [since_s],
        "id = ?": [] if event_id is None else [event_id],
        f"kind IN ({', '.join('?' * len(kinds))})": kinds,
    }
    wanted = " AND ".join(clause for clause, given in filters.items() if given) or "1"
    query = f"SELECT {_COLUMNS}, id FROM events WHERE {wanted} ORDER BY id DESC LIMIT ?"
    values = [*chain(*filters.values()), -1 if limit is None else limit]
    # Fetched at once, because a reader that lingers would lock the appliance out.
    with _connect(directory) as connection:
        rows = connection.execute(query, values).fetchall() if _version(connection) else []
    return [
        Event(time_s, kind, severity, message, json.loads(details), bundle, number)
        for time_s, kind, severity, message, details, bundle, number in reversed(rows)
    ]
