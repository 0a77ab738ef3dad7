"""Publishes GOOSE on a veth pair and saves what arrives. Run it in a new network namespace."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import dpkt

from nosepoint.outputs.goose import GooseOutput
from nosepoint.outputs.signals import Signals
from nosepoint.site.outputs import GooseSettings
from tests.outputs.support import signals
from tools.waiting import wait_until

SOL_PACKET, PACKET_AUXDATA, EVERY_PROTOCOL = 263, 8, 3


def ip(command):
    subprocess.run(["ip", *command.split()], check=True)


def received(listener):
    """The kernel takes the VLAN tag off a frame and reports it apart. Like libpcap, this puts it back."""
    while True:
        try:
            frame, [(_, _, details)], *_ = listener.recvmsg(2000, 64)
        except TimeoutError:
            return
        tag = int.from_bytes(details[16:18], sys.byteorder)
        yield frame[:12] + b"\x81\0" + tag.to_bytes(2, "big") + frame[12:]


def refusal(**settings):
    try:
        GooseOutput(GooseSettings(**settings)).close()
    except OSError as error:
        return str(error)
    return None


def publish(capture):
    assert "near" not in dict(socket.if_nameindex()).values()
    ip("link add name near address 02:00:00:00:00:01 type veth peer name far")
    ip("link set dev near up")
    output = GooseOutput(GooseSettings(interface="near", vlan=5, app_id=0x1234, revision=200))
    problems = {
        "unplugged": output.drive(signals(), 0).problem,
        "twin": refusal(interface="near"),
        "other_block": refusal(interface="near", control_block="Other/LLN0$GO$Trip"),
        "other_interface": refusal(interface="far"),
    }
    ip("link set dev far up")
    listener = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(EVERY_PROTOCOL))
    listener.bind(("far", EVERY_PROTOCOL))
    listener.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
    listener.settimeout(0.3)
    wait_until(lambda: output.drive(Signals(armed=True), 0).problem is None)

    output.drive(signals(), 0)
    for millisecond in range(2000):
        output.drive(signals(2, alarm=True), 1 + millisecond / 1000)
    for now_s in (3, 4, 5):
        output.drive(Signals(armed=True), now_s)
    output.drive(signals(2, armed=False), 6)
    output.close()
    problems["successor"] = refusal(interface="near")

    with capture.open("wb") as file:
        writer = dpkt.pcap.Writer(file)
        for frame in received(listener):
            writer.writepkt(frame)
    print(json.dumps(problems))


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
