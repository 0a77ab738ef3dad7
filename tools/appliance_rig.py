"""A rig for the live appliance: PMUs on a loopback port, a relay on a pseudo-terminal, and a site file."""

import ctypes
import json
import multiprocessing
import os
import select
import threading
import time
from collections import deque
from functools import cache

import numpy as np

from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.cli import main
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.journal.arming_checks import record_result
from nosepoint.journal.folder import journal_directory
from nosepoint.outputs.serial_message import Message, MessageReader
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.simulation.pmus import SampleEncoder, SimulatedPmus
from nosepoint.simulation.terminal import PseudoTerminal
from nosepoint.site.generate import site_mapping, site_yaml
from nosepoint.site.loader import load_site
from nosepoint.sources.server import StreamServer
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver
from tools.waiting import wait_until

MARGINS_PERCENT = np.linspace(13.25, 1.75, 24)  # half a point apart, and none on a threshold
NORMAL, ALARM, TRIP = 0, 12, 23  # positions in it


@cache
def loaded_points(case):
    """A solved point for each of `MARGINS_PERCENT`."""
    network = load_case(case)
    solver = MarginSolver(network, choose_backend())
    base = solver.power_flow(stored_point(network))
    loadings = solver.margin(base).lambda_max / (1 + MARGINS_PERCENT / 100)
    approach = np.linspace(1, loadings[0], 5)
    return network, list(walk(solver, base, proportional_growth(base), [*approach, *loadings]))[5:]


class Rig:
    """Every bus has a PMU. The load moves one step a frame towards the position `target`."""

    def __init__(self, folder, case="case39", frames_per_second=30, noise=0.0, host="127.0.0.1"):
        self.site_path = folder / "site.yaml"
        self.network, self._points = loaded_points(case)
        self._buses = self.network.buses.number.tolist()
        self.pmus = SimulatedPmus(self.network, self._buses, noise=noise, frames_per_second=frames_per_second)
        self.encoder = SampleEncoder(self.pmus.layouts)
        self.position = self.target = NORMAL
        self.frame = 0
        self.sent = deque(maxlen=10_000)  # each frame's time as a message gives it, and when it was sent
        self.messages = []  # each message to the relay, and when it came
        self.on_frame = lambda: None
        self._decoder = StreamDecoder()
        self._decoder.feed(self.encoder.configuration())
        self._server = StreamServer(self.encoder.streams.values(), host)
        self._terminal = PseudoTerminal()
        self._stopping = threading.Event()
        self._threads = []
        self._start(self._listen)

    def write_site(self, *, live=True, **sections):
        streams = [
            {"url": f"tcp://127.0.0.1:{self._server.port}", "id": s.stream_id} for s in self.pmus.layouts
        ]
        defaults = {
            "streams": streams if live else [],
            "outputs": {"serial": {"port": self._terminal.path}},
            "contingencies": {"enabled": False},
            "console": {"enabled": False},
        }
        # The rig's load sets off as abruptly as a power swing, and then rests at a low margin.
        sections["sps"] = {"horizon_s": None, "blocking": {"swing_degrees": 90}} | sections.get(
            "sps", {"delay_s": 0.1}
        )
        self.site_path.write_text(site_yaml(site_mapping(self.network, self._buses, **defaults | sections)))
        site = load_site(self.site_path)
        self.journal = journal_directory(site)
        return site

    def write_armed_site(self, sps=None, **sections):
        site = self.write_site(sps={"mode": "armed", "delay_s": 0.1} | (sps or {}), **sections)
        for check in ("commissioning", "selftest"):
            record_result(site, check, True)
        return site

    def next_samples(self):
        self.position += int(np.sign(self.target - self.position))
        self.frame += 1
        return self.pmus.samples(self._points[self.position], self.pmus.time_ns(self.frame))

    def snapshots(self, target, count):
        """Frames for lock step, decoded from bytes as live ones are."""
        self.target = target
        for _ in range(count):
            samples = self._decoder.feed(self.encoder.data(self.next_samples()))
            yield Snapshot(self.pmus.time_ns(self.frame), tuple(samples))

    def start_streaming(self):
        self._start(self._stream)

    @property
    def trips(self):
        """A message that is repeated until it is acknowledged is one trip."""
        return list(dict.fromkeys(message for message, _ in self.messages if message.kind == "TRIP"))

    def hear_out(self):
        """Waits until the relay has read all that has been written to it."""
        marker = Message("BEAT", f"{time.monotonic():.3f}", 99, "marker")
        os.write(self._terminal.far_descriptor, marker.encode())
        wait_until(lambda: any(message == marker for message, _ in self.messages))

    def forget_heartbeats(self):
        heard = len(self.messages)
        self.messages[:heard] = [each for each in self.messages[:heard] if each[0].kind == "TRIP"]

    def close(self):
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._server.close()
        self._terminal.close()

    def _start(self, work):
        self._threads.append(threading.Thread(target=work, daemon=True))
        self._threads[-1].start()

    def _stream(self):
        start_s = time.perf_counter() - self.frame / self.pmus.frames_per_second
        while not self._stopping.is_set():
            samples = self.next_samples()
            frames = [self.encoder.data([sample]) for sample in samples]
            time.sleep(max(start_s + self.frame / self.pmus.frames_per_second - time.perf_counter(), 0))
            self.sent.append((f"{samples[0].time_ns / 1e9:.3f}", time.perf_counter()))
            for frame in frames:
                self._server.send(frame)
            self.on_frame()

    def _listen(self):
        reader, line = MessageReader(), self._terminal.descriptor
        while not self._stopping.is_set():
            if select.select([line], [], [], 0.02)[0]:
                came_s = time.perf_counter()
                for message in reader.feed(os.read(line, 4096)):
                    self.messages.append((message, came_s))
                    os.write(line, message.acknowledgement.encode())


class Run:
    """`nosepoint run --json` in a process of its own, forked from one that has done the imports."""

    def __init__(self, site_path, name="run", network_namespace=None):
        self._out, self._err = site_path.with_name(f"{name}.out"), site_path.with_name(f"{name}.err")
        self._out.write_bytes(b"")
        self._err.write_bytes(b"")
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["nosepoint.cli.run", __name__])
        arguments = site_path, self._out, self._err, network_namespace
        self.process = context.Process(target=_run, args=arguments, daemon=True)
        self.process.start()

    @property
    def lines(self):
        return _whole_lines(self._out)

    @property
    def log(self):
        return _whole_lines(self._err)

    @property
    def events(self):
        return [line["event"] for line in self.log if "event" in line]

    def kill(self):
        self.process.kill()
        self.process.join()

    def stop(self):
        self.process.terminate()
        self.process.join(60)
        return self.process.exitcode


def _end_with_the_rig():
    """An appliance left behind by a test that was killed would go on taking ports."""
    multiprocessing.parent_process().join()
    os._exit(1)


def _run(site_path, out, err, network_namespace):
    if network_namespace and ctypes.CDLL(None).setns(os.open(network_namespace, os.O_RDONLY), 0):
        raise OSError(f"cannot enter {network_namespace}")
    threading.Thread(target=_end_with_the_rig, daemon=True).start()
    for descriptor, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    main(["run", str(site_path), "--json", "--no-browser"])


def _whole_lines(path):
    lines = path.read_text().split("\n")[:-1]
    return [json.loads(line) if line.startswith("{") else {"message": line} for line in lines]
