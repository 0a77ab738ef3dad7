"""Kills an armed `nosepoint run` at random moments, and checks what it leaves behind.

    python -m tools.campaigns.kills [--kills 200] [--seed 1]

A run with a clear latch is led to a trip. It is killed as it starts, at any time until after its bundle is
saved, or within milliseconds of the deciding frame or of the latch. The next runs are killed as they
start, until one is led down the same way, and has had time to repeat the trip. A trip that the latch
holds as undelivered must arrive by then, with its first time. Then the latch is reset.
"""

import argparse
import sqlite3
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from nosepoint.appliance.reset import reset_latch
from nosepoint.journal.bundle import FOLDER, Bundle
from nosepoint.journal.events import read_events
from nosepoint.journal.latch import read_latch
from nosepoint.journal.playback import Playback
from nosepoint.journal.segments import RecordedDecision
from nosepoint.stability.backends import choose_backend
from tools.appliance_rig import ALARM, MARGINS_PERCENT, TRIP, Rig, Run
from tools.waiting import wait_until

FRAMES_PER_SECOND = 30
NOISE = 1e-5  # with none, a load that holds still is blocked as stale data, and could repeat no trip
DELAY_FRAMES = 3
FIRST_LOW = int(np.argmax(MARGINS_PERCENT < 4))
FAULTS = ("events lost", "trips repeated", "trips forgotten", "trips never sent", "bundles wrong")


class Campaign:
    def __init__(self, rig, seed):
        self.counts = Counter(dict.fromkeys(FAULTS, 0))
        self._rig, self._random = rig, np.random.default_rng(seed)
        self._logged = []
        journal = {"before_s": 0.5, "after_s": 0.1, "ring_megabytes": 4}
        delay_s = DELAY_FRAMES / FRAMES_PER_SECOND - 0.01
        rig.write_armed_site({"delay_s": delay_s, "settle_s": delay_s}, journal=journal)
        rig.start_streaming()

    def run(self, kills):
        while self.counts["kills"] < kills or not self.counts["trips sent"]:
            self._rig.messages.clear()
            self._lead_to_a_trip()
            latched = read_latch(self._rig.journal)
            self.counts["trips sent"] += len(self._rig.trips)
            self.counts["trips forgotten"] += bool(self._rig.trips) and latched is None
            if latched:
                self._restart_latched(latched)
        self._audit()
        return self.counts

    def _lead_to_a_trip(self):
        rig, random = self._rig, self._random
        run, aim = self._start_in_the_alarm_band(), random.choice(["start", "anywhere", "frame", "latch"])
        if aim == "start":
            time.sleep(random.uniform(0, 0.4))
        else:
            wait_until(lambda: any(line["sps"] == "alarm" for line in run.lines))
            rig.target = TRIP
            if aim != "anywhere":
                self._wait_for_the_deciding_frame()
            if aim == "latch":
                try:
                    wait_until(lambda: read_latch(rig.journal), poll_s=0.0005)
                except TimeoutError:
                    raise AssertionError(f"no trip: {run.lines[-1]['sps_reason']}") from None
            time.sleep(random.uniform(0, {"anywhere": 1.0, "frame": 0.012, "latch": 0.005}[aim]))
        self._kill(run)

    def _start_in_the_alarm_band(self):
        self._rig.target = ALARM
        wait_until(lambda: self._rig.position == ALARM)
        return Run(self._rig.site_path)

    def _wait_for_the_deciding_frame(self):
        rig, sent = self._rig, threading.Event()
        rig.on_frame = lambda: rig.position == FIRST_LOW + DELAY_FRAMES and sent.set()
        sent.wait(10)

    def _restart_latched(self, latched):
        rig, sent = self._rig, self._rig.trips
        rig.messages.clear()  # so that even the very same message counts as a repeat
        while self._random.random() < 0.25:
            run = Run(rig.site_path)
            time.sleep(self._random.uniform(0, 0.4))
            self._kill(run)
        run = self._start_in_the_alarm_band()
        wait_until(lambda: any(line["margin_percent"] for line in run.lines))
        rig.target = TRIP
        wait_until(lambda: sum(map(_could_trip, run.lines)) > 3 * DELAY_FRAMES)
        wait_until(lambda: any(event["kind"] == "started" for event in run.events))
        with suppress(TimeoutError):
            wait_until(lambda: not latched.undelivered or rig.trips, timeout_s=10)
        time.sleep(self._random.uniform(0, 0.1))
        self._kill(run)
        journalled = [event.time_s for event in read_events(rig.journal, kinds=["trip"])]
        still = read_latch(rig.journal)  # a run that forgot may have latched a trip of its own
        is_the_same = still is not None and still.time_s == latched.time_s
        remembered = is_the_same and {line["sps"] for line in run.lines} == {"tripped"}
        self.counts["trips forgotten"] += not remembered or journalled.count(latched.time_s) != 1
        due = {(f"{trip.time_s:.3f}", trip.stage) for trip in latched.undelivered}
        self.counts["trips repeated"] += any((trip.time, trip.stage) not in due for trip in rig.trips)
        self.counts["trips sent again, as they were unconfirmed"] += bool(sent and rig.trips)
        if not sent:
            self.counts["trips first sent after the restart" if rig.trips else "trips never sent"] += 1
        reset_latch(rig.journal, 10**6)

    def _kill(self, run):
        assert run.process.is_alive(), run.log
        run.kill()
        self._rig.hear_out()
        self._logged += [event for event in run.events if event["id"] is not None]
        self.counts["kills"] += 1

    def _audit(self):
        journal = self._rig.journal
        stored = {event.id: event.line() for event in read_events(journal)}
        with closing(sqlite3.connect(journal / "events.sqlite")) as database:
            assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        self.counts["events committed"] = len(self._logged)
        self.counts["events lost"] = sum(stored.get(event["id"]) != event for event in self._logged)
        for event in read_events(journal, kinds=["trip"]):
            path = journal / FOLDER / event.bundle
            replayed = list(Playback(Bundle(path), choose_backend())) if path.exists() else []
            same = replayed and all(
                live.same_decision(RecordedDecision.of(instant)) for instant, live in replayed
            )
            self.counts["trip bundles replayed" if same else "bundles wrong"] += 1
            self.counts["trip bundles with the deciding frame"] += any(live.stages for _, live in replayed)


def _could_trip(line):
    return not line["sps_blocks"] and line["margin_percent"] < 4


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(Path(folder), "case39", FRAMES_PER_SECOND, NOISE)) as rig,
    ):
        counts = Campaign(rig, options.seed).run(options.kills)
    for name, count in counts.items():
        print(f"{count:6}  {name}")
    sys.exit(any(counts[fault] for fault in FAULTS))


if __name__ == "__main__":
    main()
