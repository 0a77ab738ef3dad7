"""`nosepoint run` in its own process, on loopback sockets and a small disk that both misbehave."""

import heapq
import json
import random
import socket
import subprocess
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

from nosepoint.c37118.status import SYNC_LOST
from nosepoint.sources.server import StreamServer
from tools.appliance_rig import Rig, Run
from tools.campaigns.soak.grid import FINALE_S, SwingingGrid
from tools.campaigns.soak.tally import Tally
from tools.waiting import wait_until

_DISK_MB = 16
_DATAGRAM_FAULTS = {"lost": 0.02, "reordered": 0.03, "late": 0.005, "repeated": 0.01, "corrupted": 0.005}
_RESTART_EVERY_S, _DOWN_S, _UNLOCKED_S = 60, 3, 2
_STEP_S = 7 * 86_400  # as when a receiver gets its week wrong
# When each holds, as shares of the run.
_CLOCKS_AHEAD, _ONE_CLOCK_WRONG, _DISK_FULL = (0.27, 0.49), (0.52, 0.53), (0.62, 0.76)
_GAUGES = 60


class DatagramPmus:
    """A stream sent unasked over UDP."""

    def __init__(self, encoder, faults):
        self._encoder, self._faults, self._chance, self._held = encoder, faults, random.Random(0), []
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self._address = free.getsockname()
        url = f"udp://127.0.0.1:{self._address[1]}"
        self.settings = {"url": url, "id": encoder.layout.stream_id, "mode": "spontaneous"}

    def send(self, sample, frame, spoil):
        if frame % round(self._encoder.layout.frames_per_second) == 0:
            self._socket.sendto(self._encoder.configuration(sample.time_ns), self._address)
        data = self._encoder.data(sample)
        weights = [*_DATAGRAM_FAULTS.values(), 1 - sum(_DATAGRAM_FAULTS.values())]
        fault = self._chance.choices([*_DATAGRAM_FAULTS, None], weights)[0] if spoil else None
        if fault:
            self._faults[fault] += 1
        if fault == "corrupted":
            data = data[:20] + bytes([data[20] ^ 0x40]) + data[21:]
        delays = {"lost": [], "repeated": [0, 1], "reordered": [1], "late": [10]}.get(fault, [0])
        for delay in delays:
            heapq.heappush(self._held, (frame + delay, data))
        due = [heapq.heappop(self._held) for held in list(self._held) if held[0] <= frame]
        for _, data in reversed(due):
            self._socket.sendto(data, self._address)

    def close(self):
        self._socket.close()


class RestartingPmus:
    """A TCP stream that goes down in its turn, and comes back before its clock has locked."""

    def __init__(self, encoder, faults, first_restart_s):
        self._encoder, self._faults, self._first_restart_s = encoder, faults, first_restart_s
        self._server = StreamServer([encoder])
        self._port = self._server.port
        self.settings = {"url": f"tcp://127.0.0.1:{self._port}", "id": encoder.layout.stream_id}

    def send(self, sample, frame, spoil):
        elapsed_s = frame / self._encoder.layout.frames_per_second
        since_s = (elapsed_s - self._first_restart_s) % (2 * _RESTART_EVERY_S)
        if spoil and since_s < _DOWN_S:
            self._faults["restarts"] += self._server is not None
            self.close()
            return
        self._server = self._server or StreamServer([self._encoder], port=self._port)
        if spoil and since_s < _DOWN_S + _UNLOCKED_S:
            sample = replace(sample, status=sample.status | SYNC_LOST)
        self._server.publish(sample)

    def close(self):
        server, self._server = self._server, None
        if server:
            server.close()


def soak(folder, case, rate, duration_s):
    tally, faults, disk = Tally(), Counter(), folder / "disk"
    disk.mkdir()
    with ExitStack() as opened:
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={_DISK_MB}m", "none", disk], check=True)
        opened.callback(subprocess.run, ["umount", disk])
        rig = opened.enter_context(closing(Rig(folder, case)))
        grid = SwingingGrid(rig.network, rate, duration_s)
        first, *others = grid.encoder.streams.values()
        sources = [DatagramPmus(first, faults)]
        sources += [RestartingPmus(e, faults, (n + 0.5) * _RESTART_EVERY_S) for n, e in enumerate(others)]
        for source in sources:
            opened.callback(source.close)
        rig.write_armed_site(
            sps={"delay_s": 1.0, "horizon_s": 60, "blocking": {}},  # the defaults, and not the rig's
            streams=[source.settings for source in sources],
            contingencies={"enabled": True, "batch_frames": 5 * rate},
            journal={"directory": str(disk / "journal"), "ring_megabytes": 4, "bundles_megabytes": 4},
        )
        run = Run(rig.site_path)
        opened.callback(run.kill)
        wait_until(lambda: run.events, timeout_s=300, poll_s=0.1)
        start_s = _play(grid, sources, disk, duration_s, lambda at_s: tally.gauge(run.process.pid, at_s))
        exit_status = run.stop()
        last = _judge(folder / "run.out", grid, start_s, tally)
        report = tally.report(len(rig.trips))
        events = Counter(event["kind"] for event in run.events)
        cleared = report["alarms"].keys() - last["alarms"]
        report["checks"] |= {
            "a line for 99 % of frames": report["frames"] >= 0.99 * (duration_s + FINALE_S) * rate,
            "the full disk raised an alarm that cleared": "journal" in cleared,
            "the trip is in the journal": any(e["kind"] == "trip" and e.get("id") for e in run.events),
            "a clean stop": exit_status == 0,
        }
        troubles = Counter(event["message"] for event in run.events if event["kind"] == "trouble")
        return {"faults": faults, "events": events, "troubles": dict(troubles.most_common(20)), **report}


def _play(grid, sources, disk, duration_s, gauge):
    """Returns the time of the first frame."""
    rate, start_s = grid.pmus.frames_per_second, int(time.time()) + 2
    frames = round(duration_s * rate)
    for frame in range(frames + round(FINALE_S * rate)):
        elapsed_s, share = frame / rate, frame / frames
        time_ns = grid.pmus.time_ns(frame, start_s * 10**9)
        time_ns += _STEP_S * 10**9 * _within(share, _CLOCKS_AHEAD)
        samples = list(grid.samples(elapsed_s, time_ns))
        if _within(share, _ONE_CLOCK_WRONG):
            samples[-1] = replace(samples[-1], time_ns=time_ns - 3600 * 10**9)
        time.sleep(max(start_s + elapsed_s - time.time(), 0))
        for source, sample in zip(sources, samples, strict=True):
            source.send(sample, frame, spoil=frame < frames)
        _keep_disk(disk / "filler", full=_within(share, _DISK_FULL))
        if frame < frames and frame % max(frames // _GAUGES, 1) == 0:
            gauge(elapsed_s)
    return start_s


def _within(share, span):
    return span[0] <= share < span[1]


def _keep_disk(filler, full):
    """Takes whatever room the journal makes, as a runaway log would."""
    if not full:
        filler.unlink(missing_ok=True)
        return
    with suppress(OSError), filler.open("ab") as file:
        for _ in range(_DISK_MB):
            file.write(bytes(2**20))


def _judge(path, grid, start_s, tally):
    """Returns the last line."""
    with path.open() as lines:
        for line in map(json.loads, lines):
            true_percent = grid.margin_percent((line["time"] - start_s) % _STEP_S)
            keys = ("margin_percent", "sps", "sps_blocks", "sps_trips", "alarms")
            tally.decision(true_percent, *(line[key] for key in keys))
    return line
