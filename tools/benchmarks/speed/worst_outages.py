"""How soon after a switching the live ranking holds the true ten worst outages.

PMUs that see every bus report at 30 frames/s with 0.1 % noise, and no breaker is wired, so the estimator has
to find the switching first. Frames come at their own rate, with all settings at their defaults and the slow
work on its threads. Even trials open one to three of the most loaded tenth of the lines. Odd ones open a
branch that is among the 100 worst outages, which reorders the rest. The truth is every outage
of the true state, solved.
"""

import gc
import sys
import time
from contextlib import closing
from itertools import islice

import numpy as np

from nosepoint.appliance.frame_priority import FramePriority
from nosepoint.appliance.scheduler import ThreadScheduler
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.generate import generate_site
from nosepoint.stability.case_study import CaseStudy
from tools.benchmarks.speed import peer
from tools.benchmarks.speed.common import print_heading, print_row
from tools.benchmarks.speed.switchings import ranking_of, switchings
from tools.campaigns.estimation_rig import covering_buses
from tools.cases import case_named

CASE, FRAMES_PER_SECOND = "case_ACTIVSg2000", 30
TRIALS, SEED = 100, 2
WARM_UP_FRAMES, STEADY_FRAMES, MOST_FRAMES = 60, 3, 90
TARGET_FLOWS = 200
NOISE_POINTS = 1.0  # by which a published margin, which is that of an estimate, may differ from the truth


def run(backend):
    case = CaseStudy(case_named(CASE), backend)
    delays_s = np.array([*trials(case, backend)])
    flows = delays_s / (flow_s := peer.power_flow_seconds(CASE))
    within = f"within {TARGET_FLOWS} peer flows"
    print_heading("case", "trials", within, "median, s", "longest, s", "peer flow, ms", "median/peer")
    seconds = f"{np.median(delays_s):.2f}", f"{delays_s.max():.2f}", f"{1000 * flow_s:.2f}"
    print_row(CASE, TRIALS, (flows <= TARGET_FLOWS).sum(), *seconds, f"{np.median(flows):.0f}")


def trials(case, backend):
    """The seconds from each switching to the first frame that has all ten."""
    buses, priority = covering_buses(case.network), FramePriority()
    pmus = SimulatedPmus(case.network, buses, noise=0.001, seed=SEED, frames_per_second=FRAMES_PER_SECOND)

    def play(points, first_frame):
        started_s = time.perf_counter()
        for frame, point in enumerate(points):
            snapshot = pmus.snapshot(point, pmus.time_ns(first_frame + frame))
            time.sleep(max(started_s + frame / FRAMES_PER_SECOND - time.perf_counter(), 0))
            with priority.held():
                instant = pipeline.step(snapshot)
            yield instant, time.perf_counter() - started_s

    sys.setswitchinterval(0.0002)  # as `Appliance.run` does
    with closing(ThreadScheduler(True, priority)) as scheduler:
        pipeline = Pipeline(generate_site(case.network, buses), backend, scheduler, contingencies=True)
        list(play([case.solved] * WARM_UP_FRAMES, 0))
        steady = pipeline.save()
        for after in islice(switchings(case, np.random.default_rng(SEED)), TRIALS):
            worst = ranking_of(case, after)[:10]
            pipeline.restore(steady)
            gc.collect()
            gc.freeze()
            played = play([case.solved] * STEADY_FRAMES + [after] * MOST_FRAMES, WARM_UP_FRAMES)
            times_s = (time_s for instant, time_s in played if has_published(instant, worst))
            yield next(times_s, np.inf) - STEADY_FRAMES / FRAMES_PER_SECOND


def has_published(instant, worst):
    """A ranking from before the switching does not count. PMUs may not tell which twin circuit is open."""
    if not (instant.sweep and instant.state.outages.branches):
        return False
    branches = instant.state.point.network.branches

    def place_of(result):
        rows = result.outage.branches
        return result.outage.generators, *(
            (branches.from_bus[row - 1], branches.to_bus[row - 1]) for row in rows
        )

    published = [(place_of(result), result.ranking_percent) for result in instant.sweep.ranking]
    return all(
        any(
            np.isclose(percent, result.ranking_percent, 0, NOISE_POINTS)
            for at, percent in published
            if at == place
        )
        for result, place in zip(worst, map(place_of, worst), strict=True)
    )
