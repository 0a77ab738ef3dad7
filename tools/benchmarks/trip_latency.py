"""The time from the deciding frame's last byte to the trip message on the serial line.

    python -m tools.benchmarks.trip_latency [--trips 400] [--case case118] [--frames-per-second 60]

An armed `nosepoint run` takes a PMU on every bus over loopback, with its N-1 sweep and its journal running.
The margin is held low, so that stage after stage trips. Both ends are timed in this process: from just before
the frame is sent until the message can be read from the pseudo-terminal. So the figure is an upper bound.
"""

import argparse
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from nosepoint.appliance.reset import reset_latch
from nosepoint.site.sps import MAX_STAGES
from tools.appliance_rig import TRIP, Rig, Run
from tools.waiting import wait_until


def measure(rig, trips):
    """Each trip's latency in seconds, and the lines that the appliance printed."""
    # Seven frames apart, the trips fall on every phase of the sweep's cycle.
    period_s = 1 / rig.pmus.frames_per_second
    sps = {"delay_s": 2.5 * period_s, "settle_s": 2.5 * period_s, "stages": [{} for _ in range(MAX_STAGES)]}
    rig.write_armed_site(sps, contingencies={"enabled": True})
    rig.start_streaming()
    run, latencies_s = Run(rig.site_path), []
    try:
        wait_until(lambda: run.lines and run.lines[-1]["worst_outage"])
        rig.target = TRIP
        while len(latencies_s) < trips:
            wait_until(lambda: len(rig.messages) >= MAX_STAGES and len(rig.trips) == MAX_STAGES)
            sent_s, came_s = dict(rig.sent.copy()), dict(reversed(rig.messages))
            latencies_s += [came_s[trip] - sent_s[trip.time] for trip in rig.trips]
            rig.messages.clear()
            reset_latch(rig.journal, 10**6)
    finally:
        run.stop()
    return np.array(latencies_s), run.lines


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trips", type=int, default=400)
    parser.add_argument("--case", default="case118")
    parser.add_argument("--frames-per-second", type=int, default=60)
    options = parser.parse_args()
    rate = options.frames_per_second
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(Path(folder), options.case, rate, 0.001)) as rig,
    ):
        latencies_s, lines = measure(rig, options.trips)
    ages_s = [line["worst_outage"]["age_s"] for line in lines if line["worst_outage"]]
    print(f"{options.case}, {rate} frames/s, {lines[-1]['backend']} back end, {len(latencies_s)} trips")
    print(f"the sweep's worst outage was {np.median(ages_s):.2f} s old at the median")
    p50, p99, worst = np.percentile(latencies_s, [50, 99, 100])
    for name, value_s in (("p50", p50), ("p99", p99), ("worst", worst)):
        print(f"{name:<6}{1e3 * value_s:7.2f} ms  {value_s * rate:5.2f} of a frame period")
    sys.exit(bool(p99 * rate >= 1))


if __name__ == "__main__":
    main()
