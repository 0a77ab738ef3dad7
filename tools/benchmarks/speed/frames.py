"""A frame's cost from C37.118 bytes to the decision, by stage, and the memory of the process that does it.

The fewest PMUs that see every bus report with 0.1 % noise, while the load climbs.
Reactive limits are on. Confirming traces run on their own thread, as they do live. Each case runs in a fresh
process that has never loaded the peer.
"""

import multiprocessing
import pickle
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from nosepoint.appliance.scheduler import ThreadScheduler
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.commissioning.placement import place_pmus
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.site.generate import generate_site
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend
from tools.benchmarks.speed.common import print_heading, print_row
from tools.cases import matpower_path

CASES = ("case_ACTIVSg2000", "case9241pegase")
FRAMES, WARM_UP_FRAMES, FRAMES_PER_SECOND = 900, 60, 60
LOAD_RISE = 0.02
STAGES = {
    "channel_map": ("channel map", ["measure"]),
    "estimator": ("estimate", ["estimate", "margin_uncertainty"]),
    "assessor": ("margin, Thevenin", ["assess"]),
    "tracker": ("other methods", ["update"]),
    "scheme": ("protection", ["trusted", "decide"]),
}


def run(backend):
    from tools.benchmarks.speed import peer  # here, so that the measured process does not load it

    labels = ["decode", *(label for label, _ in STAGES.values())]
    print_heading(
        "case", "PMUs", *labels, "mean, ms", "p99, ms", "peer flow, ms", "mean/peer", "p99/peer", "peak MB"
    )
    for name in CASES:
        with tempfile.TemporaryDirectory() as folder:
            buses = record(name, Path(folder) / "frames", backend)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                playing = fresh.submit(play, name, buses, Path(folder) / "frames", backend.name)
                stages_s, frames_s, peak_mb = playing.result()
        times_s = (frames_s.mean(), np.percentile(frames_s, 99), peer_s := peer.power_flow_seconds(name))
        in_ms = (f"{1000 * seconds:.2f}" for seconds in (*(stages_s[label] for label in labels), *times_s))
        ratios = (f"{seconds / peer_s:.2f}" for seconds in times_s[:2])
        print_row(name, len(buses), *in_ms, *ratios, f"{peak_mb:.0f}")


def record(name, path, backend):
    network = load_case(matpower_path(name))
    buses = list(place_pmus(network, zero_injection=False).buses)
    pmus = SimulatedPmus(network, buses, noise=0.001, frames_per_second=FRAMES_PER_SECOND, frequency_hz=59.98)
    encoder, start = SampleEncoder(pmus.layouts), stored_point(network)
    loadings = np.linspace(1, 1 + LOAD_RISE, WARM_UP_FRAMES + FRAMES)
    with path.open("wb") as file:
        pickle.dump(encoder.configuration(), file)
        points = walk(MarginSolver(network, backend), start, proportional_growth(start), loadings)
        for frame, point in enumerate(points):
            pickle.dump(encoder.data(pmus.samples(point, pmus.time_ns(frame))), file)
    return buses


def play(name, buses, path, backend_name):
    scheduler, spent_s, frames_s = ThreadScheduler(), defaultdict(float), []
    pipeline = Pipeline(
        generate_site(load_case(matpower_path(name)), buses), load_backend(backend_name), scheduler
    )
    decoder = StreamDecoder()
    time_calls(decoder, "feed", "decode", spent_s)
    for stage, (label, methods) in STAGES.items():
        for method in methods:
            time_calls(getattr(pipeline, stage), method, label, spent_s)
    with path.open("rb") as file:
        decoder.feed(pickle.load(file))
        for frame in range(WARM_UP_FRAMES + FRAMES):
            if frame == WARM_UP_FRAMES:
                spent_s.clear()
            data, started = pickle.load(file), time.perf_counter()
            samples = decoder.feed(data)
            instant = pipeline.step(Snapshot(samples[0].time_ns, tuple(samples)))
            frames_s.append(time.perf_counter() - started)
            if instant.margin is None:
                raise SystemExit(f"{name}, frame {frame}: no margin, because {instant.reason}")
    return (
        {label: seconds / FRAMES for label, seconds in spent_s.items()},
        np.array(frames_s[WARM_UP_FRAMES:]),
        peak_mb(),
    )


def time_calls(stage, method, label, spent_s):
    call = getattr(stage, method)

    def timed(*arguments):
        started = time.perf_counter()
        result = call(*arguments)
        spent_s[label] += time.perf_counter() - started
        return result

    setattr(stage, method, timed)


def peak_mb():
    status = dict(line.split(":") for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1000
