import sqlite3
from contextlib import closing

import pytest

from nosepoint.errors import InputError
from nosepoint.journal.events import Event, commit_events, provide_reserve, read_events, reserve_events


def event(time_s, kind="state", message="text"):
    return Event(time_s, kind, "info", message, {"stages": [1]})


def test_the_oldest_events_give_way_and_ids_are_never_reused(tmp_path):
    for time_s in range(5):
        commit_events(tmp_path, [event(time_s)], keep=3)
    assert [(found.id, found.time_s) for found in read_events(tmp_path)] == [(3, 2), (4, 3), (5, 4)]


def test_filters_combine(tmp_path):
    stored = commit_events(tmp_path, [event(1, "trip"), event(2), event(3, "trip"), event(4, "alarm")], 100)
    assert read_events(tmp_path, kinds=["trip", "alarm"], since_s=2) == stored[2:]
    assert read_events(tmp_path, kinds=["trip"], limit=1) == [stored[2]]
    assert read_events(tmp_path, event_id=2) == [stored[1]]


def test_a_batch_is_stored_whole_or_not_at_all(tmp_path):
    with pytest.raises(OSError, match="NOT NULL"):
        commit_events(tmp_path, [event(1), event(None)], 100)
    assert read_events(tmp_path) == []


def test_outside_text_stays_text(tmp_path):
    commit_events(tmp_path, [event(1, message="'); DROP TABLE events; -- \udce9")], 100)
    assert read_events(tmp_path)[0].message == "'); DROP TABLE events; -- ?"


def test_reading_creates_nothing_and_a_newer_format_is_refused(tmp_path):
    assert (read_events(tmp_path), list(tmp_path.iterdir())) == ([], [])
    with closing(sqlite3.connect(tmp_path / "events.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer Nosepoint"):
        read_events(tmp_path)


def test_trips_and_resets_are_never_forgotten(tmp_path):
    commit_events(tmp_path, [event(1, "trip"), event(2, "reset"), *map(event, range(3, 9))], keep=2)
    assert [found.time_s for found in read_events(tmp_path)] == [1, 2, 7, 8]


def test_reserved_events_can_be_read_and_are_committed_once_and_in_order(tmp_path):
    provide_reserve(tmp_path)
    commit_events(tmp_path, [event(1)], 100)
    reserve_events(tmp_path, [event(2, "trip")])
    reserve_events(tmp_path, [event(2, "trip"), event(3)])
    assert [(found.id, found.time_s) for found in read_events(tmp_path)] == [(1, 1), (None, 2), (None, 3)]
    assert read_events(tmp_path, kinds=["trip"]) == [event(2, "trip")]
    full = (tmp_path / "events.reserve").read_bytes()
    commit_events(tmp_path, [event(3), event(4)], 100)
    (tmp_path / "events.reserve").write_bytes(full)  # as after a crash before it was emptied
    assert len(read_events(tmp_path)) == 4
    commit_events(tmp_path, [event(5)], 100)
    assert [(found.id, found.time_s) for found in read_events(tmp_path)] == [(n, n) for n in range(1, 6)]


def test_a_reserve_that_overflows_keeps_every_trip_and_the_newest_of_the_rest(tmp_path):
    provide_reserve(tmp_path)
    size = (tmp_path / "events.reserve").stat().st_size
    trips = [Event(n, "trip", "critical", "", {"stages": [n], "instant": "x" * 50_000}) for n in range(1, 17)]
    reserve_events(tmp_path, [*trips, *map(event, range(17, 5000))])
    kept = read_events(tmp_path)
    assert [found.details["stages"] for found in kept[:16]] == [[n] for n in range(1, 17)]
    assert [found.time_s for found in kept[16:]] == list(range(5016 - len(kept), 5000))
    assert len(kept) > 500
    assert (tmp_path / "events.reserve").stat().st_size == size
