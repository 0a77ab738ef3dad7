"""A frame of `nosepoint replay --json`, from the file's bytes to the line, and the process's memory.

The fewest PMUs that see every bus report with 0.1 % noise, while the load climbs. All settings are the
defaults, so reactive limits are on. A replay reads ahead by seconds, so each frame is charged the mean cost
of reading. Each case runs in a fresh process that has never loaded the peer.
"""

import multiprocessing
import os
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from nosepoint._api.replaying import RecordingReplay, replay_line
from nosepoint.cli._output import print_json
from nosepoint.commissioning.placement import place_pmus
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.site.loader import load_site
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend
from tools.benchmarks.speed.common import print_heading, print_row
from tools.cases import matpower_path

CASES = ("case118", "case_ACTIVSg2000", "case9241pegase")
FRAMES, WARM_UP_FRAMES, FRAMES_PER_SECOND = 900, 60, 60
LOAD_RISE = 0.02
# For each column, the parts of the pipeline and their methods.
STAGES = {
    "measurements": {"channel_map": "measure", "monitor": "observe"},
    "estimate": {"estimator": "estimate"},
    "margins": {"assessor": "assess", "trust": "judged"},
    "protection": {"scheme": "decide"},
    "methods": {"advisor": "advise"},
}
COLUMNS = ("reading", *STAGES, "line")


def run(backend):
    from tools.benchmarks.speed import peer  # here, so that the measured process does not load it

    totals = "mean, ms", "p99, ms", "peer flow, ms", "mean/peer", "p99/peer", "peak MB"
    print_heading("case", "PMUs", *COLUMNS, *totals)
    for name in CASES:
        with tempfile.TemporaryDirectory() as folder:
            pmu_count = record(name, Path(folder), backend)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                stages_s, frames_s, peak_mb = fresh.submit(play, Path(folder), backend.name).result()
        times_s = (frames_s.mean(), np.percentile(frames_s, 99), peer_s := peer.power_flow_seconds(name))
        in_ms = (f"{1000 * seconds:.2f}" for seconds in (*map(stages_s.get, COLUMNS), *times_s))
        ratios = (f"{seconds / peer_s:.2f}" for seconds in times_s[:2])
        print_row(name, pmu_count, *in_ms, *ratios, f"{peak_mb:.0f}")


def record(name, folder, backend):
    """Writes site.yaml and recording.c37, and gives the number of PMUs."""
    network = load_case(matpower_path(name))
    buses = list(place_pmus(network, zero_injection=False).buses)
    mapping = site_mapping(network, buses) | {"network": str(matpower_path(name))}
    (folder / "site.yaml").write_text(site_yaml(mapping))
    pmus = SimulatedPmus(network, buses, noise=0.001, frames_per_second=FRAMES_PER_SECOND, frequency_hz=59.98)
    encoder, start = SampleEncoder(pmus.layouts), stored_point(network)
    loadings = np.linspace(1, 1 + LOAD_RISE, WARM_UP_FRAMES + FRAMES)
    with (folder / "recording.c37").open("wb") as file:
        file.write(encoder.configuration())
        points = walk(MarginSolver(network, backend), start, proportional_growth(start), loadings)
        for frame, point in enumerate(points):
            file.write(encoder.data(pmus.samples(point, pmus.time_ns(frame))))
    return len(buses)


def play(folder, backend_name, clock=time.perf_counter):
    """The mean seconds of each column, the seconds of each frame, and the peak memory."""
    site, backend = load_site(folder / "site.yaml"), load_backend(backend_name)
    replay = RecordingReplay(site, [folder / "recording.c37"], backend, contingencies=False)
    spent_s, frames = Counter(), []

    def timed(call, column):
        def counting(*arguments, **named):
            started_s = clock()
            result = call(*arguments, **named)
            spent_s[column] += clock() - started_s
            return result

        return counting

    for column, parts in STAGES.items():
        for part, method in parts.items():
            stage = getattr(replay.pipeline, part)
            setattr(stage, method, timed(getattr(stage, method), column))
    replay.pipeline.step = timed(replay.pipeline.step, "step")
    print_line = timed(lambda instant: print_json(replay_line(instant, None)), "line")
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        started_s = clock()
        for instant, _ in replay:
            print_line(instant)
            if instant.long_term is None:
                raise SystemExit(f"Frame {len(frames)} has no long-term margin, because {instant.reason}")
            frames.append(spent_s.copy())
            spent_s.clear()
    whole_s, busy_s = clock() - started_s, np.array([frame["step"] + frame["line"] for frame in frames])
    stages_s = {column: np.mean([frame[column] for frame in frames[WARM_UP_FRAMES:]]) for column in COLUMNS}
    stages_s["reading"] = (whole_s - busy_s.sum()) / len(frames)
    return stages_s, busy_s[WARM_UP_FRAMES:] + stages_s["reading"], peak_mb()


def peak_mb():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1000
