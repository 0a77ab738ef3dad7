"""What SCADA and a peer cost a frame, as ratios to an appliance with neither.

    python -m tools.benchmarks.scada_and_pair [--case case39] [--rounds 4] [--frames 150]

Rounds of the two alternate. With SCADA, a master interrogates as fast as it is answered. The peer is a
second appliance. Both run in another process, as they would on other computers.
"""

import argparse
import logging
import multiprocessing
import socket
import struct
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from nosepoint.appliance.appliance import Appliance
from nosepoint.stability.backends import choose_backend
from tools.appliance_rig import NORMAL, Rig

PERIOD_S = 1 / 30
START_DATA = bytes.fromhex("680407000000")
INTERROGATION = bytes.fromhex("64010600010000000014")
TERMINATION = bytes.fromhex("64010a00")


def free_port(kind):
    with socket.socket(type=kind) as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


def pair(rig, port, peer_port):
    rig.site_path.with_name("pair.key").write_text("benchmark" * 4)
    ends = {"host": "127.0.0.1", "port": port, "peer": "127.0.0.1", "peer_port": peer_port}
    return ends | {"key_file": "pair.key", "voting": "1oo2"}


def interrogate(port, count):
    while True:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as master:
            master.sendall(START_DATA)
            replies, sent, received = master.makefile("rb"), 0, 0
            while header := replies.read(2):
                reply = replies.read(header[1])
                received += not reply[0] & 1
                request = struct.pack("<2B2H", 0x68, 4, 1, 2 * received % 2**16)
                if reply[0] == 0x0B or reply[4:8] == TERMINATION:
                    request = struct.pack("<2B2H", 0x68, 14, 2 * sent % 2**16, 2 * received % 2**16)
                    request, sent, count.value = request + INTERROGATION, sent + 1, count.value + 1
                master.sendall(request)
        time.sleep(0.1)


def be_the_others(folder, case, ports, count):
    logging.disable()  # it loses its peer in every other round
    threading.Thread(target=interrogate, args=(ports[2], count), daemon=True).start()
    rig = Rig(folder, case, noise=1e-5)
    frames(rig, rig.write_armed_site(live=False, pair=pair(rig, ports[1], ports[0])), 10**9)


def frames(rig, site, count):
    """Each frame's time to its outputs, and all of its CPU time. The first two seconds are left out."""
    times_s = []
    with Appliance(site, choose_backend()) as appliance:
        for snapshot in rig.snapshots(NORMAL, count + 60):
            began_s = time.thread_time()
            times_s.append((appliance.process(snapshot).frame_s, time.thread_time() - began_s))
            time.sleep(PERIOD_S)
        assert not {"scada", "peer"} & set(appliance.alarms.active), appliance.alarms.active
    return times_s[60:]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--case", default="case39")
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--frames", type=int, default=150)
    options, context = parser.parse_args(), multiprocessing.get_context("spawn")
    ports = [free_port(kind) for kind in (socket.SOCK_DGRAM, socket.SOCK_DGRAM, socket.SOCK_STREAM)]
    count, alone, linked = context.Value("i"), [], []
    with (
        tempfile.TemporaryDirectory() as ours,
        tempfile.TemporaryDirectory() as theirs,
        closing(Rig(Path(ours), options.case, noise=1e-5)) as rig,
    ):
        others = context.Process(target=be_the_others, args=(Path(theirs), options.case, ports, count))
        others.start()
        links = {"pair": pair(rig, *ports[:2]), "scada": {"iec104": {"port": ports[2]}}}
        try:
            for _ in range(options.rounds):
                alone += frames(rig, rig.write_armed_site(live=False), options.frames)
                linked += frames(rig, rig.write_armed_site(live=False, **links), options.frames)
        finally:
            others.kill()
            others.join()
    print(f"{count.value} interrogations")
    for column, name in enumerate(["to the outputs", "CPU time"]):
        for percentile in (50, 99):
            before, after = (
                1e3 * np.percentile(each, percentile, axis=0)[column] for each in (alone, linked)
            )
            print(
                f"{name:15} p{percentile}: {before:6.2f} ms, linked {after:6.2f} ms, × {after / before:.2f}"
            )


if __name__ == "__main__":
    main()
