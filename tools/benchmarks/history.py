"""A year of history: its size, the time to draw any span, and what keeping it costs a frame.

    python -m tools.benchmarks.history [--days 365] [--case case_ACTIVSg2000] [--rounds 6] [--frames 300]

One made-up day, with a transfer, 500 PMUs and 300 events, goes through the store. Its rows are then copied
to each further day, and the store trims itself as it does in service. A span is timed from the file to the
figure's JSON. Frames are paced, on top of that year, in rounds with and without the history, and timed from
when one is due until the appliance is ready for the next. It exits with 1 if the year takes 2 GB, a span a
second, or the p99 rises by 5 %.
"""

import argparse
import itertools
import json
import sqlite3
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from nosepoint.appliance.appliance import Appliance
from nosepoint.console.history_view import read_span
from nosepoint.grid.cases import BUNDLED_CASES
from nosepoint.journal.event_spans import index_events
from nosepoint.journal.events import Event, commit_events
from nosepoint.journal.history.interval import HistoryInterval, merged
from nosepoint.journal.history.reader import DAY_S
from nosepoint.journal.history.store import HistoryStore
from nosepoint.journal.history.tables import COLUMNS, STORED_STEPS_S
from nosepoint.journal.latch import Latch
from nosepoint.reports.drawing import SCREEN
from nosepoint.reports.history import history_figure
from nosepoint.reports.season_report import season_report
from nosepoint.site.journal import JournalSettings
from nosepoint.site.sps import SpsSettings
from nosepoint.stability.backends import choose_backend
from tools.appliance_rig import ALARM, Rig
from tools.cases import matpower_path

END_S = 1_767_225_600  # where the rig's frames begin
PMUS, EVENTS_PER_DAY, WARM_UP_FRAMES = 500, 300, 30
SPANS_S = (60, 3600, 6 * 3600, DAY_S, 7 * DAY_S, 31 * DAY_S, 92 * DAY_S, 183 * DAY_S, 365 * DAY_S)


def made_up_line(time_s, percent, random, doubtful_share=0.001):
    is_untrusted, is_blocked, has_lost_a_pmu = (random.random(3) < doubtful_share).tolist()
    headroom_mw = random.normal(400, 20)
    transfer = {"alarm": False, "reason": None, "import_mw": 2000 - headroom_mw, "secure_import_mw": 2000.0}
    transfer |= {"headroom_mw": headroom_mw, "limiting_outage": "branch 3", "limiting_criterion": "stability"}
    transfer |= {"limiting_element": None, "age_s": 0.5, "outages_solved": 120, "outages": 120}
    return {
        "time": time_s,
        "reason": None,
        "margin_percent": percent,
        "margin_mw": 70 * percent,
        "uncertainty_percent": percent / 30,
        "critical_buses": [1041],
        "margin_trusted": not is_untrusted,
        "distrust_reasons": ["poor-fit"] * is_untrusted,
        "long_term_margin_percent": percent - 3,
        "long_term_margin_mw": 70 * (percent - 3),
        "worst_outage": {"lower_margin_percent": percent - 8},
        "sps": "blocked" if is_blocked else "normal",
        "sps_blocks": ["fault"] * is_blocked,
        "sps_trips": [],
        "sps_elements": [],
        "margin_alarm": False,
        "n1_alarm": False,
        "base_case_age_s": time_s % 300,
        "failed_pmus": {"PMU 1": "missing"} if has_lost_a_pmu else {},
        "transfers": {"south": transfer},
    }


def fill(journal, days):
    random, start_s = np.random.default_rng(0), END_S - days * DAY_S
    margins = 18 + 5 * np.sin(2 * np.pi * np.arange(DAY_S) / DAY_S) + random.normal(0, 0.2, DAY_S)
    lines = (made_up_line(start_s + at_s, percent, random) for at_s, percent in enumerate(margins.tolist()))
    seconds = [merged([HistoryInterval.of(line, PMUS)], line["time"], 1) for line in lines]
    names = [column.split()[0] for column in COLUMNS]
    shifted = ", ".join(f"{name} + :shift" if name.endswith("time") else name for name in names)
    with closing(HistoryStore(journal)) as store, closing(sqlite3.connect(store.path)) as copier:
        store.add(seconds)
        for step_s in STORED_STEPS_S:
            copier.execute(f"CREATE TEMP TABLE day_{step_s} AS SELECT * FROM steps_{step_s}")
        for day in range(days):
            with copier:
                for step_s in STORED_STEPS_S if day else ():
                    copy = f"INSERT INTO steps_{step_s} SELECT {shifted} FROM day_{step_s}"
                    copier.execute(copy, {"shift": day * DAY_S})
            fill_day(journal, store, start_s + day * DAY_S, random)
            if day % 10 == 0 or day == days - 1:
                with closing(HistoryStore(journal)) as trimmer:  # which counts the copied rows
                    while trimmer.trim(JournalSettings().history_megabytes * 1e6):
                        pass
    index_events(journal)


def fill_day(journal, store, day_s, random):
    stations = [f"PMU {number}" for number in range(PMUS)]
    for hour_s in range(day_s, day_s + DAY_S, 3600):
        missing = dict(zip(stations, random.exponential(1, PMUS).tolist(), strict=True))
        store.add_pmu_seconds(hour_s, {"listed": dict.fromkeys(stations, 3600), "missing": missing})
    kinds = random.choice(
        ["state", "network", "pmu-failed", "alarm"], EVENTS_PER_DAY, p=[0.7, 0.1, 0.19, 0.01]
    )
    details = {"instant": {"margin_percent": 9.9, "padding": "x" * 1300}}
    times_s = np.sort(day_s + DAY_S * random.random(EVENTS_PER_DAY)).tolist()
    events = [
        Event(at_s, str(kind), "warning", "made up", details)
        for at_s, kind in zip(times_s, kinds, strict=True)
    ]
    commit_events(journal, events, JournalSettings().max_events)


def slowest_drawing_s(journal, span_s, days):
    """Of spans that end now, that start with the history, and that lie at random between."""
    latest_start_s, times_s = days * DAY_S - span_s, []
    for offset_s in (
        0,
        latest_start_s,
        *np.random.default_rng(1).integers(0, latest_start_s + 1, 4).tolist(),
    ):
        began_s, since_s = time.perf_counter(), END_S - days * DAY_S + offset_s
        span = read_span(journal, since_s, since_s + span_s)
        assert any(interval.lowest for interval in span.intervals)
        json.dumps(history_figure(span.intervals, SpsSettings(), SCREEN, span.marks))
        times_s.append(time.perf_counter() - began_s)
    return max(times_s)


def time_frames(appliance, snapshots, frames_per_second):
    frames_s, due_s = [], time.perf_counter()
    for snapshot in snapshots:
        due_s = max(due_s + 1 / frames_per_second, time.perf_counter())
        time.sleep(max(due_s - time.perf_counter(), 0))
        appliance.process(snapshot)
        frames_s.append(time.perf_counter() - due_s)
    return frames_s[WARM_UP_FRAMES:]


def nothing(_):
    pass


def p99_rise_percent(rig, site, options):
    frames_s = {"no history": [], "history": []}
    sys.setswitchinterval(0.0002)  # as `Appliance.run` does
    with Appliance(site, choose_backend()) as appliance:
        time_frames(appliance, list(rig.snapshots(ALARM, 2 * WARM_UP_FRAMES)), options.frames_per_second)
        for _, kind in itertools.product(range(options.rounds), frames_s):
            snapshots = list(rig.snapshots(ALARM, WARM_UP_FRAMES + options.frames))
            without = mock.patch.object(appliance, "_keep_history", nothing)
            with without if kind == "no history" else ExitStack():
                frames_s[kind] += time_frames(appliance, snapshots, options.frames_per_second)
        assert "journal" not in appliance.status.alarms
    print(f"{options.case}, {options.frames_per_second} frames/s, {len(frames_s[kind])} frames each way")
    for kind, times_s in frames_s.items():
        p50, p99 = 1e3 * np.percentile(times_s, [50, 99])
        print(f"{kind:<12}p50 {p50:7.2f} ms   p99 {p99:7.2f} ms")
    return 100 * (np.percentile(frames_s["history"], 99) / np.percentile(frames_s["no history"], 99) - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--case", default="case_ACTIVSg2000", help="bundled, or of the matpower package")
    parser.add_argument("--rounds", type=int, default=6, help="of each kind")
    parser.add_argument("--frames", type=int, default=300, help="in a round")
    parser.add_argument("--frames-per-second", type=int, default=30)
    options = parser.parse_args()
    case = options.case if options.case in BUNDLED_CASES else str(matpower_path(options.case))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(Path(folder), case, options.frames_per_second, 0.001)) as rig,
    ):
        rig.network = replace(rig.network, name=case)  # which the site file is to name
        site = rig.write_site(live=False, contingencies={"enabled": True})
        rig.journal.mkdir()
        Latch(rig.journal).close()
        fill(rig.journal, options.days)
        size_mb = sum(path.stat().st_size for path in rig.journal.glob("history.*")) / 1e6
        print(f"{options.days} days of history: {size_mb:,.0f} MB")
        spans_s = [span_s for span_s in SPANS_S if span_s <= options.days * DAY_S]
        drawings_s = [slowest_drawing_s(rig.journal, span_s, options.days) for span_s in spans_s]
        for span_s, drawing_s in zip(spans_s, drawings_s, strict=True):
            print(f"a span of {span_s:>10,} s is drawn in {drawing_s:.3f} s at worst")
        began_s = time.perf_counter()
        season_report(rig.journal, "made up", END_S - options.days * DAY_S, END_S).html()
        print(f"the report on all of it takes {time.perf_counter() - began_s:.1f} s")
        rise_percent = p99_rise_percent(rig, site, options)
    print(f"p99 {rise_percent:+.1f} %")
    sys.exit(bool(size_mb >= 2000 or max(drawings_s) >= 1 or rise_percent >= 5))


if __name__ == "__main__":
    main()
