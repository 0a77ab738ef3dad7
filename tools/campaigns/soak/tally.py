"""What a soak watches: the decisions against the truth, and what the process holds."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

TRIP_PERCENT = 4.0
_GROWTH_MB = 2.0
# What the process has written. The kernel may swap that out, but cannot drop it like a library's pages.
_OWN_MEMORY = ("RssAnon", "RssShmem", "VmSwap")
_WRONG_POINTS = 2.0  # half of the trip threshold


class Tally:
    """Its own memory is constant but for a few hundred gauge readings."""

    def __init__(self):
        self._states, self._blocks, self._alarms = Counter(), Counter(), Counter()
        self._known, self._wrong, self._worst_points = 0, 0, 0.0
        self._trips_at_percent, self._gauges = [], []

    def decision(self, true_percent, margin_percent, state, blocks, trips, alarms):
        self._states[state] += 1
        self._blocks.update(blocks)
        self._alarms.update(iter(alarms))
        if margin_percent is not None:
            error = abs(margin_percent - true_percent)
            self._known += 1
            self._wrong += error > _WRONG_POINTS
            self._worst_points = max(self._worst_points, error)
        if trips:
            self._trips_at_percent.append(round(true_percent, 2))

    def gauge(self, process_id, elapsed_s):
        folder = Path(f"/proc/{process_id}")
        status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
        megabytes = sum(int(status[part].removesuffix("kB")) for part in _OWN_MEMORY) / 1024
        files = len(list((folder / "fd").iterdir()))
        self._gauges.append((megabytes, files, int(status["Threads"])))
        print(f"{elapsed_s:.0f} s: {megabytes:.1f} MB, {files} files, {dict(self._states)}", file=sys.stderr)

    def report(self, relay_trips):
        """The first quarter is warm-up: it holds the first swing, and fills the ring and the caches."""
        quarters = np.array_split(np.array(self._gauges), 4)
        megabytes, files, threads = np.round([np.median(part, axis=0) for part in quarters], 1).T.tolist()
        frames = self._states.total()
        return {
            "frames": frames,
            "frames_with_a_margin": self._known,
            "worst_error_points": round(self._worst_points, 3),
            "frames_with_a_wrong_margin": self._wrong,
            "states": self._states,
            "blocks": self._blocks,
            "alarms": self._alarms,
            "trips_at_true_percent": self._trips_at_percent,
            "megabytes_by_quarter": megabytes,
            "files_by_quarter": files,
            "threads_by_quarter": threads,
            "checks": {
                "memory is flat": megabytes[-1] - megabytes[1] <= _GROWTH_MB,
                "files and threads are flat": files[-1] <= files[1] and threads[-1] <= threads[1],
                "no false trip": all(percent < TRIP_PERCENT for percent in self._trips_at_percent),
                "the finale tripped the relay once": len(self._trips_at_percent) == relay_trips == 1,
                "no wrong margin": not self._wrong,
                "a margin on 90 % of frames": self._known >= 0.9 * frames,
                "the pipeline never failed": "pipeline" not in self._alarms,
            },
        }
