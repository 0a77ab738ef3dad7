"""What switching costs the decisions: python -m tools.benchmarks.switching [--cpu] [CASE or FOLDER ...]

A folder holds a site.yaml and a stream.c37 on case_ACTIVSg2000. A case gets a PMU at one bus in four, with
bias and a four-frame filter. Three heavily loaded lines open at half a second. Frames come at their own rate,
and slow work has its own thread, as it does live. A frame is late when it waits for the one before it.
"""

import argparse
import gc
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from nosepoint.appliance.scheduler import ThreadScheduler
from nosepoint.grid.admittance import branch_currents_pu
from nosepoint.grid.islands import bridges_of
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.pdc.alignment import align
from nosepoint.pipeline import Pipeline
from nosepoint.site.generate import generate_site
from nosepoint.site.loader import load_site
from nosepoint.sources.recordings import read_recordings
from nosepoint.stability.backends import choose_backend
from tools.benchmarks.speed import peer
from tools.benchmarks.speed.common import print_heading, print_row
from tools.campaigns.estimation_rig import Rig
from tools.cases import case_named

CASES = ("case_ACTIVSg2000", "case_ACTIVSg25k")
FRAMES, STEADY_FRAMES, FILTER_FRAMES = 60, 15, 4
BIAS = 0.003


def recorded(folder):
    site = load_site(folder / "site.yaml")
    snapshots = align(read_recordings([folder / "stream.c37"]), site.settings.concentrator.frames_per_second)
    return site, list(map(ChannelMap(site.wiring).measure, snapshots)), "?"


def simulated(name, seed=0):
    network, random = case_named(name), np.random.default_rng(seed)
    branches, count = network.branches, len(network.buses)
    degree = np.bincount(np.concatenate([branches.from_bus, branches.to_bus]), minlength=count)
    buses = np.sort(
        network.buses.number[np.argsort(-degree - 3 * random.random(count))[: count // 4]]
    ).tolist()
    rig = Rig(network, buses, seed=seed)
    before = rig.truth()
    flow = np.abs(branch_currents_pu(branches, before.voltage_pu)[0]) * ~bridges_of(network)
    heavy = np.argsort(-flow * ~branches.is_transformer)[: len(branches) // 30]
    lines = sorted((random.choice(heavy, 3, replace=False) + 1).tolist())
    after, frames, site = rig.without(before, *lines), [], generate_site(network, buses)
    channel_map = ChannelMap(site.wiring)
    gain = 1 + BIAS * random.uniform(-1, 1, (len(site.channels), 2)) @ [1, 1j]
    for frame in range(FRAMES):
        share, time_ns = np.clip((frame + 1 - STEADY_FRAMES) / FILTER_FRAMES, 0, 1), rig.pmus.time_ns(frame)
        old, new = (channel_map.measure(rig.pmus.snapshot(point, time_ns)) for point in (before, after))
        frames.append(replace(old, phasor_pu=gain * ((1 - share) * old.phasor_pu + share * new.phasor_pu)))
    return site, frames, ", ".join(map(str, lines))


def play(site, frames, clock):
    """Each frame's cost in seconds, and its instant."""
    pipeline, period_s = (
        Pipeline(site, choose_backend(), ThreadScheduler()),
        frames[1].time_s - frames[0].time_s,
    )
    gc.collect()
    gc.freeze()
    for measurements in frames:
        started = clock()
        instant = pipeline.decide(measurements)
        yield (cost_s := clock() - started), instant
        time.sleep(max(period_s - cost_s, 0))


def late_s(costs_s, period_s):
    """The longest stretch of late frames."""
    wait_s, stretch, longest = 0.0, 0, 0
    for cost_s in costs_s:
        wait_s = max(wait_s + cost_s - period_s, 0)
        stretch = (stretch + 1) * (wait_s > 0)
        longest = max(longest, stretch)
    return f"{period_s * longest:.2f}" + " and on" * (stretch == longest > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sites", nargs="*", default=CASES)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, for a busy machine")
    options = parser.parse_args()
    found = ("opened", "named", "by frame")
    print_heading("site", *found, "first, ms", "median, ms", "worst, ms", "worst/peer flow", "late, s")
    for name in options.sites:
        site, frames, opened = recorded(Path(name)) if Path(name).is_dir() else simulated(name)
        costs_s, instants = zip(
            *play(site, frames, time.thread_time if options.cpu else time.perf_counter), strict=True
        )
        outages = [each.state.outages.branches for each in instants]
        settled = min(at for at in range(len(outages)) if set(outages[at:]) == {outages[-1]})
        later_s, peer_s = (
            costs_s[STEADY_FRAMES:],
            peer.power_flow_seconds(CASES[0] if Path(name).is_dir() else name),
        )
        in_ms = (
            f"{1000 * each:.1f}" for each in (max(costs_s[:STEADY_FRAMES]), np.median(later_s), max(later_s))
        )
        late = late_s(later_s, frames[1].time_s - frames[0].time_s)
        named = ", ".join(map(str, outages[-1]))
        print_row(Path(name).name, opened, named, settled, *in_ms, f"{max(later_s) / peer_s:.1f}", late)


if __name__ == "__main__":
    main()
