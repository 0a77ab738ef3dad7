"""The layout of `history.sqlite`.

`steps_N` has a row for each N seconds in which a frame was decided. A second is merged into all of them in
one transaction, so they agree after any crash. `trimmed` says where each begins, once it has given up rows.
"""

import json
import zlib
from pathlib import Path
from typing import Any

from nosepoint.journal.database import Database
from nosepoint.journal.history.interval import HistoryInterval, LowestMargin

STORED_STEPS_S = (1, 10, 60, 600, 7200, 86_400)
PMU_STEP_S = 3600

_VERSION = 1
_MARGIN_COLUMNS = ("percent REAL", "time REAL", "mw REAL", "uncertainty_percent REAL", "bus INTEGER")
COLUMNS = (
    "time INTEGER PRIMARY KEY",
    "decided_s INTEGER NOT NULL",
    *(f"{kind}_{column}" for kind in ("trusted", "untrusted") for column in _MARGIN_COLUMNS),
    *(
        f"{name} REAL"
        for name in ("long_term_percent", "long_term_mw", "worst_outage_percent", "base_case_age_s")
    ),
    *(f"{name} TEXT" for name in ("seconds", "trip_times")),
    "transfers BLOB",
)
SCHEMA = f"""
BEGIN IMMEDIATE;
{"".join(f"CREATE TABLE steps_{step_s} ({', '.join(COLUMNS)});" for step_s in STORED_STEPS_S)}
CREATE TABLE trimmed (step_s INTEGER PRIMARY KEY, until INTEGER NOT NULL);
CREATE TABLE pmu_hours (time INTEGER PRIMARY KEY, seconds BLOB NOT NULL);
CREATE TABLE settings (id INTEGER PRIMARY KEY, time REAL NOT NULL, settings BLOB NOT NULL);
PRAGMA user_version = {_VERSION};
COMMIT;
"""


def history_database(directory: Path) -> Database:
    return Database(directory / "history.sqlite", _VERSION)


def to_row(interval: HistoryInterval) -> tuple[object, ...]:
    seconds = {key: round(value, 6) for key, value in interval.seconds.items()}
    return (
        int(interval.time_s),
        interval.decided_s,
        *(interval.trusted or [None] * 5),
        *(interval.untrusted or [None] * 5),
        *(interval.long_term or [None] * 2),
        interval.worst_outage_percent,
        interval.base_case_age_s,
        *(_json(value) if value else None for value in (seconds, interval.trip_times)),
        to_blob(interval.transfers) if interval.transfers else None,
    )


def from_row(row: tuple[Any, ...], step_s: int) -> HistoryInterval:
    *_, worst_outage_percent, base_case_age_s, seconds, trip_times, transfers = row
    return HistoryInterval(
        row[0],
        step_s,
        row[1],
        None if row[2] is None else LowestMargin(*row[2:7]),
        None if row[7] is None else LowestMargin(*row[7:12]),
        None if row[12] is None else row[12:14],
        worst_outage_percent,
        base_case_age_s,
        json.loads(seconds) if seconds else {},
        tuple(json.loads(trip_times)) if trip_times else (),
        from_blob(transfers) if transfers else {},
    )


def to_blob(value: object) -> bytes:
    return zlib.compress(_json(value).encode())


def from_blob(blob: bytes) -> Any:
    return json.loads(zlib.decompress(blob))


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
