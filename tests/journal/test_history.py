"""The history's store, against plain sums over the frames that went into it."""

import sqlite3
from bisect import bisect_left
from contextlib import closing
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.reader import History
from nosepoint.journal.history.store import HistoryStore
from tools.benchmarks.history import made_up_line

START_S = 1_767_225_600 - 7500  # so that the span crosses a midnight


def seconds_of(lines):
    by_second = groupby(lines, lambda line: int(line["time"]))
    return [
        merged([HistoryInterval.of(line, 4) for line in frames], at_s, 1).scaled(1)
        for at_s, frames in by_second
    ]


def stored(folder, lines, limit_bytes=1e9):
    with closing(HistoryStore(folder)) as store:
        seconds = seconds_of(lines)
        for first in range(0, len(seconds), 977):
            store.add(seconds[first : first + 977])
            while store.trim(limit_bytes):
                pass
    return History(folder)


@pytest.fixture(scope="module")
def lines():
    """Two frames a second for four hours, with breaks of 1 s, 7 s and 1,000 s."""
    random = np.random.default_rng(5)
    seconds = np.delete(np.arange(14_400), [50, *range(3003, 3010), *range(9000, 10_000)])
    return [
        made_up_line(START_S + at_s + half, random.normal(15, 2), random, doubtful_share=0.01)
        for at_s in seconds.tolist()
        for half in (0, 0.5)
    ]


@pytest.fixture(scope="module")
def history(lines, tmp_path_factory):
    return stored(tmp_path_factory.mktemp("journal"), lines)


def check_against(lines, interval):
    kept = interval.line()
    frames = lines[
        slice(
            *(bisect_left(lines, at_s, key=itemgetter("time")) for at_s in (interval.time_s, interval.end_s))
        )
    ]
    usable = [line for line in frames if line["margin_trusted"] and not line["sps_blocks"]]
    for key in ("margin_percent", "margin_mw", "long_term_margin_percent"):
        assert kept[key] == min(line[key] for line in frames)
    assert kept["trusted_margin_percent"] == min((line["margin_percent"] for line in usable), default=None)
    assert kept["margin_trusted"] == all(line["margin_trusted"] for line in frames)
    assert kept["gap_s"] == kept["step_s"] - len(frames) / 2
    assert kept["unavailable_s"] == (len(frames) - len(usable)) / 2
    assert kept["sps_blocks"] == sorted({block for line in frames for block in line["sps_blocks"]})
    assert kept["base_case_age_s"] == max(line["base_case_age_s"] for line in frames)
    assert kept["transfers"]["south"] == min(
        (line["transfers"]["south"] for line in frames), key=itemgetter("headroom_mw")
    )
    failed = sum(len(line["failed_pmus"]) for line in frames) / 4 / len(frames)
    assert kept["pmu_availability_percent"] == pytest.approx(100 * (1 - failed), abs=1e-4)
    return len(frames)


@pytest.mark.parametrize("step_s", [1, 5, 60, 1800, 86_400])
@pytest.mark.parametrize(("since_s", "until_s"), [(0, 14_400), (47, 3007), (7499, 9503)])
def test_any_span_at_any_step_has_the_minimum_and_the_gaps_of_its_frames(
    history, lines, step_s, since_s, until_s
):
    since_s, until_s = START_S + since_s, START_S + until_s
    counts = [check_against(lines, each) for each in history.intervals(since_s, until_s, step_s)]
    assert sum(counts) == sum(since_s <= line["time"] < until_s for line in lines)


def test_it_stays_within_its_room_and_loses_only_resolution(lines, tmp_path):
    history = stored(tmp_path, lines, limit_bytes=400_000)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 400_000
    intervals = list(history.intervals(*history.extent(), 1))
    assert sum(check_against(lines, interval) for interval in intervals) == len(lines)
    assert all(before.end_s <= after.time_s for before, after in pairwise(intervals))
    assert [span_s for span_s, _ in groupby(interval.span_s for interval in intervals)] == [60, 10, 1]


def test_seconds_that_the_clock_passes_again_add_their_dip_and_hide_no_gap(tmp_path):
    random = np.random.default_rng(1)
    for percent in (12, 7):
        history = stored(tmp_path, [made_up_line(START_S + at_s, percent, random) for at_s in range(30)])
    (minute,) = history.intervals(START_S, START_S + 60, 60)
    assert (minute.lowest.percent, minute.gap_s) == (7, 30)


def test_a_missing_damaged_or_newer_history_is_told_apart(tmp_path):
    history, path = History(tmp_path), tmp_path / "history.sqlite"
    assert (history.extent(), list(history.intervals(0, 2e9, 1)), list(tmp_path.iterdir())) == (None, [], [])
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    for opening in (history.extent, lambda: HistoryStore(tmp_path)):
        with pytest.raises(InputError, match="newer Nosepoint"):
            opening()
    path.write_bytes(b"not a database, but long enough to be taken for one" * 20)
    with pytest.raises(OSError, match=r"history\.sqlite: file is not a database"):
        history.extent()


def test_an_unknown_headroom_hides_no_known_one_and_an_outage_with_no_answer_is_the_least():
    def least(*changes):
        lines = [made_up_line(START_S, 15, np.random.default_rng(0)) for _ in changes]
        for line, change in zip(lines, changes, strict=True):
            line["transfers"]["south"] |= change
        kept = seconds_of(lines)[0].transfers["south"]
        return kept["headroom_mw"], kept["alarm"]

    unknown = {"headroom_mw": None, "limiting_criterion": None, "alarm": True}
    assert least(unknown, {"headroom_mw": 5}) == (5, True)
    assert least({"headroom_mw": 5}, unknown | {"limiting_criterion": "stability"}) == (None, True)
