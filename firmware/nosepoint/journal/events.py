"""The event log, in SQLite.

It uses the rollback journal, not WAL. Events are few, and a WAL database cannot be opened for reading without
room and permission to create two more files, which is just what is missing when the disk has filled.
`synchronous=EXTRA` also syncs the directory, without which a power cut could undo the last commit.

Events that cannot be committed wait in `events.reserve`, whose room was taken beforehand.
"""

import json
import os
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal, get_args

from nosepoint.journal.database import Database
from nosepoint.journal.slot_file import SlotFormat
from nosepoint.saved import from_plain, to_plain

Severity = Literal["info", "warning", "critical"]
Kind = Literal[
    "alarm",
    "alarm-cleared",
    "block-alarm",
    "block-alarm-cleared",
    "generation-alarm",
    "generation-alarm-cleared",
    "latched",
    "n1-alarm",
    "n1-alarm-cleared",
    "network",
    "pmu-failed",
    "pmu-recovered",
    "recovered",
    "reloaded",
    "reset",
    "started",
    "state",
    "stopped",
    "transfer-alarm",
    "transfer-alarm-cleared",
    "trip",
    "trip-delivered",
    "trouble",
]
KINDS: tuple[str, ...] = get_args(Kind)
LATCH_KINDS = ("trip", "trip-delivered", "reset")  # never forgotten, since the latch is rebuilt from them
MAX_WAITING = 10_000  # in memory, while they cannot be committed

_NAME, _RESERVE_NAME = "events.sqlite", "events.reserve"
_RESERVE = SlotFormat(b"NPEVENT1", slot_bytes=2**17)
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


def event_database(directory: Path) -> Database:
    return Database(directory / _NAME, _VERSION)


def has_events(directory: Path) -> bool:
    return (directory / _NAME).exists() or bool(_reserved(directory))


def commit_events(directory: Path, events: Sequence[Event], keep: int) -> list[Event]:
    """Stores all of them or none, after any in the reserve, and forgets those before the last `keep`."""
    reserved, database = _reserved(directory), event_database(directory)
    with database.connected() as connection:
        connection.execute("PRAGMA synchronous = EXTRA")
        if not database.has_tables(connection):
            connection.executescript(_SCHEMA)
        left_over = _without(_uncommitted(connection, reserved), events)
        with connection:  # rolls back on an error: after SQLITE_FULL, SQLite may not have
            stored = [replace(event, id=_insert(connection, event)) for event in (*left_over, *events)]
            forget = "DELETE FROM events WHERE id <= last_insert_rowid() - ? AND kind NOT IN (?, ?, ?)"
            connection.execute(forget, (keep, *LATCH_KINDS))
    if reserved:
        with suppress(OSError):  # they are committed, and would be recognised as such
            _write_reserve(directory, [])
    return stored


def provide_reserve(directory: Path) -> None:
    path = directory / _RESERVE_NAME
    if not path.exists() or _RESERVE.read(path) is None:
        _RESERVE.create(path, b"[]")


def reserve_events(directory: Path, events: Sequence[Event]) -> None:
    """Adds to the reserve. If it cannot hold all, those of the latch come first, and then the newest."""
    waiting = [*_without(_reserved(directory), events), *events]
    room, kept = _RESERVE.capacity_bytes, {}
    by_worth = sorted(enumerate(waiting), key=lambda each: (each[1].kind not in LATCH_KINDS, -each[0]))
    for place, event in by_worth:
        if _size(event) > _RESERVE.capacity_bytes / 32:  # so that every stage's trip fits
            event = replace(event, details=event.details | {"instant": None})
        if (room := room - _size(event)) < 0:
            break
        kept[place] = event
    _write_reserve(directory, [kept[place] for place in sorted(kept)])


def _size(event: Event) -> int:
    return len(json.dumps([to_plain(event)]))


def _reserved(directory: Path) -> list[Event]:
    path = directory / _RESERVE_NAME
    newest = _RESERVE.read(path) if path.exists() else None
    return from_plain(list[Event], json.loads(newest[1])) if newest else []


def _write_reserve(directory: Path, events: list[Event]) -> None:
    path = directory / _RESERVE_NAME
    sequence, _ = _RESERVE.read(path) or (0, b"")
    with path.open("r+b") as file:
        _RESERVE.write(file.fileno(), sequence + 1, json.dumps(to_plain(events)).encode())
        os.fsync(file.fileno())


def _without(events: Sequence[Event], others: Sequence[Event]) -> list[Event]:
    known = {(event.time_s, event.message) for event in others}
    return [event for event in events if (event.time_s, event.message) not in known]


def _uncommitted(connection: sqlite3.Connection, reserved: list[Event]) -> list[Event]:
    """A crash can fall between a commit and the emptying of the reserve."""
    if not reserved:
        return []
    latest = connection.execute(
        "SELECT time, message FROM events ORDER BY id DESC LIMIT ?", (2 * MAX_WAITING,)
    )
    committed = set(latest.fetchall())
    return [event for event in reserved if (event.time_s, event.message) not in committed]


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
    """The last `limit` events that match, the oldest first. Those in the reserve have no id yet."""
    reserved = _reserved(directory)
    # Only those that are asked for: behind an OR, SQLite would read the whole table to find one id.
    filters: dict[str, Sequence[object]] = {
        "time >= ?": [] if since_s is None else [since_s],
        "id = ?": [] if event_id is None else [event_id],
        f"kind IN ({', '.join('?' * len(kinds))})": kinds,
    }
    wanted = " AND ".join(clause for clause, given in filters.items() if given) or "1"
    query = f"SELECT {_COLUMNS}, id FROM events WHERE {wanted} ORDER BY id DESC LIMIT ?"
    values = [*chain(*filters.values()), -1 if limit is None else limit]
    rows = []
    with event_database(directory).reading() as connection:
        if connection:
            rows = connection.execute(query, values).fetchall()
            reserved = _uncommitted(connection, reserved)
    events = [
        Event(time_s, kind, severity, message, json.loads(details), bundle, number)
        for time_s, kind, severity, message, details, bundle, number in reversed(rows)
    ]
    events += [
        event
        for event in reserved
        if event_id is None
        and event.kind in (kinds or KINDS)
        and (since_s is None or event.time_s >= since_s)
    ]
    return events[-limit:] if limit else events
