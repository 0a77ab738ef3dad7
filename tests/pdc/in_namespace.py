"""Scenes that send multicast or take a link down. `test_live.py` runs each in a new network namespace."""

import itertools
import socket
import subprocess
import sys
import threading
import time
from functools import partial

from nosepoint.c37118.encoder import StreamEncoder
from nosepoint.sources.server import StreamServer
from tests.c37118.support import make_layout, make_sample
from tests.pdc.support import PATIENCE_S, configuration, data, live_input, magnitudes, take
from tools.waiting import wait_until

LAYOUT = make_layout()


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def multicast():
    ip("route add 239.0.0.0/8 dev lo")
    ours, other = ("239.1.2.3", 4713), ("239.1.2.4", 4713)
    with (
        live_input({"url": "udp://239.1.2.3:4713", "interface": "lo"}) as live,
        live_input({"url": "udp://239.1.2.4:4713"}) as neighbour,
        socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
    ):
        wait_until(lambda: all(each.health().streams[0].connections for each in (live, neighbour)))
        sender.sendto(configuration(LAYOUT) + data(LAYOUT, 9), other)
        for frame in (data(LAYOUT, 1), configuration(LAYOUT), data(LAYOUT, 2)):
            sender.sendto(frame, ours)
        assert magnitudes(take(live, 2)) == [1, 2]
        assert magnitudes(take(neighbour, 1)) == [9]


def interface_made_again():
    """As when a VLAN is restarted. The old interface takes the membership with it, and no error shows."""
    with live_input({"url": "udp://239.1.2.3:4713", "interface": "pmus", "timeout_s": 0.5}) as live:
        frame_indices = itertools.count()

        def is_heard(sender, received_before):
            sender.sendto(configuration(LAYOUT) + data(LAYOUT, next(frame_indices)), ("239.1.2.3", 4713))
            return live.health().streams[0].frames.received > received_before

        for _ in range(2):
            ip("link add pmus type veth peer name switch")
            for command in ("address add 192.0.2.1/24 dev pmus", "link set switch up", "link set pmus up"):
                ip(command)
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("192.0.2.1"))
                wait_until(partial(is_heard, sender, live.health().streams[0].frames.received + 3))
            ip("link delete pmus")


def partition():
    server = StreamServer([StreamEncoder(LAYOUT)])

    def publish():
        while True:
            server.publish(make_sample(LAYOUT, time.time_ns()))
            time.sleep(1 / 30)

    threading.Thread(target=publish, daemon=True).start()
    stream = {"url": f"tcp://127.0.0.1:{server.port}", "timeout_s": 0.5}
    with live_input(stream, wait_s=0.05, silence_s=0.2) as live:
        take(live, 3)
        ip("link set lo down")
        while live.get(PATIENCE_S).samples:
            pass
        wait_until(lambda: "trying again" in (live.health().streams[0].problem or ""))
        ip("link set lo up")
        healed_ns = time.time_ns()
        while take(live, 1)[0].time_ns < healed_ns:
            pass
        assert live.health().streams[0].connections >= 2


if __name__ == "__main__":
    links = subprocess.run(["ip", "-o", "link", "show", "up"], capture_output=True, check=True).stdout
    assert not links, "this must run in a new network namespace"
    ip("link set lo up")
    {scene.__name__: scene for scene in (multicast, interface_made_again, partition)}[sys.argv[1]]()
