"""Does the concentrator hold 500 PMUs at 60 frames/s on one core, with nothing lost?

    python -m tools.benchmarks.concentrator [--pmus 500] [--streams 4 50 500] [--seconds 10]

Another process serves the PMUs over loopback TCP in real time, five polar floating-point phasors each.
Exits with 1 if any frame is missing from a snapshot. The last column is the furthest that the sender fell
behind: past `wait_s`, 100 ms, frames are late whatever the concentrator does.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import time
from contextlib import closing

import numpy as np

from nosepoint.c37118.configuration import NumberFormat
from nosepoint.c37118.frames import SECOND_NS, FrameType, body_of, build_frame
from nosepoint.c37118.samples import Layout, Sample, Station
from nosepoint.pdc.live import LiveInput
from nosepoint.site.streams import ConcentratorSettings, StreamSettings
from nosepoint.sources.server import StreamServer
from tools.any_format import AnyFormatEncoder, plain_encoding

RATE = 60
NAMES = ("V", "I1", "I2", "I3", "I4")
KINDS = ("voltage", "current", "current", "current", "current")


def make_stream(stream_id, numbers):
    """An encoder, and the body of a data frame."""
    stations = tuple(Station(f"PMU {number}", int(number), 60, NAMES, KINDS) for number in numbers)
    encodings = [plain_encoding(station, NumberFormat.FLOATS | NumberFormat.POLAR) for station in stations]
    encoder = AnyFormatEncoder(Layout(stream_id, RATE, stations), encodings)
    count = len(stations)
    phasors = 1e5 * np.exp(1j * np.random.default_rng(stream_id).uniform(-np.pi, np.pi, count * len(NAMES)))
    zeros, none = np.zeros(count, np.int64), np.zeros(0, np.int64)
    sample = Sample(encoder.layout, 0, phasors, zeros + 60.0, zeros + 0.0, zeros, none + 0.0, none)
    return encoder, body_of(encoder.data(sample))


def serve(pmus, stream_count, frames, core, pipe):
    os.sched_setaffinity(0, {core})
    groups = np.array_split(np.arange(1, pmus + 1), stream_count)
    encoders, bodies = zip(*(make_stream(n, group) for n, group in enumerate(groups, 1)), strict=True)
    with closing(StreamServer(encoders, max_clients=stream_count)) as server:
        pipe.send(server.port)
        while len(server.started_streams) < stream_count:
            time.sleep(0.01)
        first_ns = (time.time_ns() // SECOND_NS + 1) * SECOND_NS
        worst_lag_ns = 0
        for index in range(frames):
            time_ns = first_ns + index * SECOND_NS // RATE
            time.sleep(max(time_ns - time.time_ns(), 0) / SECOND_NS)
            for stream_id, body in enumerate(bodies, 1):
                server.send(build_frame(FrameType.DATA, stream_id, body, time_ns))
            worst_lag_ns = max(worst_lag_ns, time.time_ns() - time_ns)
        pipe.send(worst_lag_ns / 1e6)
        pipe.recv()


def measure(pmus, stream_count, seconds, sender_core):
    frames = round(seconds * RATE)
    pipe, far_end = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(
        target=serve, args=(pmus, stream_count, frames, sender_core, far_end), daemon=True
    )
    sender.start()
    url = f"tcp://127.0.0.1:{pipe.recv()}"
    streams = [StreamSettings(url=url, id=n, timeout_s=30) for n in range(1, stream_count + 1)]
    delays_ms, taken, first_ns = [], 0, None
    with closing(LiveInput(streams, ConcentratorSettings())) as live:
        while snapshot := live.get(30):
            if first_ns is None and snapshot.samples:
                first_ns, wall_s, cpu_s = snapshot.time_ns, time.monotonic(), time.process_time()
            if snapshot.samples:
                taken += sum(len(sample.status) for sample in snapshot.samples)
                delays_ms.append((time.time_ns() - snapshot.time_ns) / 1e6)
            if first_ns and (snapshot.time_ns - first_ns) * RATE / SECOND_NS > frames - 1.5:
                break
        core_share = (time.process_time() - cpu_s) / (time.monotonic() - wall_s)
        sender_lag_ms = pipe.recv()
        pipe.send("done")
    sender.join()
    return pmus * frames - taken, core_share, *np.percentile(delays_ms, [50, 99]), sender_lag_ms


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pmus", type=int, default=500)
    parser.add_argument("--streams", type=int, nargs="+", default=[4, 50, 500])
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[0]})
    print(f"{arguments.pmus} PMUs at {RATE} frames/s for {arguments.seconds:g} s")
    print("streams  PMU frames lost  share of one core  stamp to snapshot, ms: median   p99  sender, ms")
    total_lost = 0
    for streams in arguments.streams:
        lost, share, median_ms, p99_ms, lag_ms = measure(
            arguments.pmus, streams, arguments.seconds, cores[-1]
        )
        print(f"{streams:7}  {lost:15}  {share:17.0%}  {median_ms:29.1f} {p99_ms:5.1f}  {lag_ms:10.1f}")
        total_lost += lost
    sys.exit(total_lost > 0)


if __name__ == "__main__":
    main()
