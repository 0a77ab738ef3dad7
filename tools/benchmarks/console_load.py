"""What the console costs the decisions, at its busiest.

    python -m tools.benchmarks.console_load [--case case_ACTIVSg2000] [--rounds 6] [--frames 300]

The appliance decides paced frames from a PMU on every bus, with its N-1 sweep and its journal running.
Rounds with no console alternate with rounds in which twenty clients follow the stream and poll the views as
the page does, one more has stopped reading, and another asks what-ifs without a pause. A frame is timed from
when it is due until the outputs have its decision. The clients stand for other computers, so they run only
on idle cores. It exits with 1 if the p99 rises by 10 % or more, or if the clients were not served.
"""

import argparse
import asyncio
import itertools
import multiprocessing
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

import aiohttp
import numpy as np
from yarl import URL

from nosepoint.appliance.appliance import Appliance
from nosepoint.console.host import Console
from nosepoint.console.listener import open_listener
from nosepoint.console.solver_process import lower_priority
from nosepoint.grid.cases import BUNDLED_CASES
from nosepoint.stability.backends import choose_backend
from tools.appliance_rig import ALARM, Rig
from tools.cases import matpower_path

CLIENTS = 20
WARM_UP_FRAMES = 30
MOST_RISE_PERCENT = 10
OVERVIEW = "figures/history figures/curve figures/network api/contingencies?limit=5 api/events?limit=5"
TABS = [
    *[OVERVIEW] * 4,
    "figures/curve figures/boundary",
    "figures/network api/buses",
    "figures/reserves api/reserves",
    "api/contingencies api/shedding",
    "api/pmus api/streams api/estimates",
    "api/events metrics",
]


async def follow(session, answers):
    async with session.get("/api/stream") as response:
        async for line in response.content:
            answers["summaries"] += line.startswith(b"data:")


async def poll(session, path, answers):
    while True:
        async with session.get(f"/{path}") as response:
            await response.read()
        answers["views"] += response.ok
        await asyncio.sleep(1)


async def ask_what_ifs(session, branch_count, answers):
    for row in itertools.cycle(range(1, branch_count + 1)):
        question = {"outage": f"branch {row}", "load": {"mw": 10}}
        async with session.post("/api/what-if", json=question) as response:
            answers["what-ifs"] += response.ok
        await asyncio.sleep(0 if response.ok else 0.05)


def stop_reading(url, path):
    stuck = socket.socket()
    stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    stuck.connect((url.host, url.port))
    stuck.sendall(f"GET {path} HTTP/1.1\r\nHost: {url.host}\r\n\r\n".encode())
    return stuck


def be_clients(url, branch_count, pipe):
    async def crowd():
        answers = Counter()
        async with aiohttp.ClientSession(url, connector=aiohttp.TCPConnector(limit=0)) as session:
            work = [follow(session, answers) for _ in range(CLIENTS)]
            tabs = itertools.islice(itertools.cycle(TABS), CLIENTS)
            work += [poll(session, path, answers) for tab in tabs for path in tab.split()]
            tasks = list(map(asyncio.create_task, [*work, ask_what_ifs(session, branch_count, answers)]))
            await asyncio.to_thread(pipe.recv)
            for task in tasks:
                task.cancel()
        return answers

    with stop_reading(URL(url), "/api/stream"), stop_reading(URL(url), "/static/plotly.js"):
        pipe.send("ready")
        lower_priority(idle_cores_only=True)
        pipe.send(asyncio.run(crowd()))


@contextmanager
def busy_console(appliance, backend, answers):
    context = multiprocessing.get_context("spawn")
    pipe, theirs = context.Pipe()
    with (
        closing(open_listener(appliance.site, port=0)) as listener,
        Console(appliance, listener, backend.name) as console,
    ):
        console.serving.wait()
        arguments = listener.url, len(appliance.site.network.branches), theirs
        clients = context.Process(target=be_clients, args=arguments, daemon=True)
        clients.start()
        pipe.recv()
        yield
        pipe.send("stop")
        answers += pipe.recv()
        clients.join()


def time_frames(appliance, snapshots, frames_per_second):
    frames_s, due_s = [], time.perf_counter()
    for snapshot in snapshots:
        due_s = max(due_s + 1 / frames_per_second, time.perf_counter())
        time.sleep(max(due_s - time.perf_counter(), 0))
        late_s = time.perf_counter() - due_s
        frames_s.append(late_s + appliance.process(snapshot).frame_s)
    return frames_s[WARM_UP_FRAMES:]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", default="case_ACTIVSg2000", help="bundled, or of the matpower package")
    parser.add_argument("--rounds", type=int, default=6, help="of each kind")
    parser.add_argument("--frames", type=int, default=300, help="in a round")
    parser.add_argument("--frames-per-second", type=int, default=30)
    options = parser.parse_args()
    case, rate, backend = options.case, options.frames_per_second, choose_backend()
    case = case if case in BUNDLED_CASES else str(matpower_path(case))
    frames_s, answers = {"no console": [], "busy console": []}, Counter()
    sys.setswitchinterval(0.0002)  # as `Appliance.run` does
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder), case, rate, 0.001)) as rig:
        rig.network = replace(rig.network, name=case)  # which the site file is to name
        site = rig.write_site(live=False, contingencies={"enabled": True})
        with Appliance(site, backend) as appliance:
            time_frames(appliance, list(rig.snapshots(ALARM, 2 * WARM_UP_FRAMES)), rate)
            for _, kind in itertools.product(range(options.rounds), frames_s):
                snapshots = list(rig.snapshots(ALARM, WARM_UP_FRAMES + options.frames))
                with busy_console(appliance, backend, answers) if kind == "busy console" else ExitStack():
                    frames_s[kind] += time_frames(appliance, snapshots, rate)
    print(f"{options.case}, {rate} frames/s, {backend.name} back end, {len(frames_s[kind])} frames each way")
    for kind, times_s in frames_s.items():
        p50, p99 = 1e3 * np.percentile(times_s, [50, 99])
        print(f"{kind:<14}p50 {p50:7.2f} ms   p99 {p99:7.2f} ms")
    quiet, busy = (np.percentile(times_s, 99) for times_s in frames_s.values())
    rise_percent = 100 * (busy / quiet - 1)
    served = {kind: answers[kind] for kind in ("summaries", "views", "what-ifs")}
    print(f"p99 {rise_percent:+.1f} %, while serving", ", ".join(f"{n} {kind}" for kind, n in served.items()))
    sys.exit(bool(rise_percent >= MOST_RISE_PERCENT or not all(served.values())))


if __name__ == "__main__":
    main()
