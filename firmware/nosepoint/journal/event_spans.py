"""The events of a span of time, for the history's readers."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, get_args

from nosepoint.journal.events import KINDS, Event, Kind, Severity, event_database, read_events

ALARM_KINDS: tuple[Kind, ...] = tuple(kind for kind in get_args(Kind) if f"{kind}-cleared" in KINDS)
# The rest are too many for a chart, or show in the history itself.
MARKED_KINDS: tuple[Kind, ...] = (
    *ALARM_KINDS,
    *("trip", "reset", "network", "pmu-failed", "started", "stopped", "reloaded", "trouble"),
)


class EventMark(NamedTuple):
    """The first event of a kind in a step."""

    id: int
    time: float
    kind: Kind
    severity: Severity
    message: str
    events: int  # how many it stands for


def index_events(directory: Path) -> bool:
    """False while there are none. An index leaves the format as it was."""
    if not event_database(directory).query("SELECT 1 FROM events LIMIT 1"):
        return False
    with event_database(directory).connected("rw") as connection:
        connection.execute("CREATE INDEX IF NOT EXISTS events_by_kind ON events (kind, time)")
    return True


def event_extent(directory: Path) -> tuple[float, float] | None:
    """From the first alarm or trip to just after the last."""
    query = "SELECT min(time), max(time) + 1 FROM events WHERE kind IN ('alarm', 'n1-alarm', 'trip')"
    return next((row for row in event_database(directory).query(query) if row[0] is not None), None)


def events_between(directory: Path, since_s: float, until_s: float, kinds: Sequence[str]) -> list[Event]:
    return [event for event in read_events(directory, kinds=kinds, since_s=since_s) if event.time_s < until_s]


def event_marks(directory: Path, since_s: float, until_s: float, step_s: float) -> list[EventMark]:
    """In order of time."""
    query = f"""
        SELECT id, time, kind, severity, message, count FROM events JOIN (
            SELECT min(id) AS id, count(*) AS count FROM events
            WHERE kind IN ({", ".join("?" * len(MARKED_KINDS))}) AND time >= ? AND time < ?
            GROUP BY kind, CAST(time / ? AS INTEGER)
        ) USING (id) ORDER BY time
    """
    rows = event_database(directory).query(query, *MARKED_KINDS, since_s, until_s, step_s)
    return list(map(EventMark._make, rows))
