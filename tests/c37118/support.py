"""Streams made for tests, frames packed by hand, and tshark as the independent decoder."""

import re
import shutil
import struct
import subprocess
import tracemalloc
from binascii import crc_hqx
from dataclasses import dataclass, field
from datetime import datetime, timezone
from xml.etree import ElementTree

import dpkt
import numpy as np
import pytest

from nosepoint.c37118.samples import Layout, Sample, Station

SECOND = 10**9
START = 1_700_000_000 * SECOND


def make_layout(stream_id=1, rate=30, pmus=1, names=("V", "I"), nominal_hz=60):
    kinds = tuple("voltage" if name.startswith("V") else "current" for name in names)
    stations = (Station(f"PMU {stream_id}.{n}", n + 1, nominal_hz, tuple(names), kinds) for n in range(pmus))
    return Layout(stream_id, rate, tuple(stations))


def stamp(index, rate=30):
    return START + round(index * SECOND / rate)


def make_sample(layout, time_ns, value=100.0, status=0, time_quality=0):
    """Phasor k has the magnitude `value` + k."""
    stations = layout.stations
    phasors = sum(len(station.phasor_names) for station in stations)
    return Sample(
        layout,
        time_ns,
        (value + np.arange(phasors)) * np.exp(0.5j),
        np.array([float(station.nominal_hz) for station in stations]),
        np.zeros(len(stations)),
        np.full(len(stations), status),
        np.arange(sum(len(station.analog_names) for station in stations), dtype=float),
        np.ones(sum(-(-len(station.digital_names) // 16) for station in stations), np.int64),
        time_quality,
    )


def pack_frame(kind, body, stream_id=1, second=1_700_000_000, fracsec=0, version=1):
    prefix = struct.pack(">BBHHII", 0xAA, kind << 4 | version, len(body) + 16, stream_id, second, fracsec)
    frame = prefix + body
    return frame + struct.pack(">H", crc_hqx(frame, 0xFFFF))


def pack_cfg2(format_word, names=("V",), time_base=1_000_000, rate=30, phunit=100_000, fnom=0, **frame):
    station = b"STATION A".ljust(16) + struct.pack(">5H", 5, format_word, len(names), 0, 0)
    station += b"".join(name.encode("latin-1").ljust(16) for name in names)
    station += struct.pack(">I", phunit) * len(names) + struct.pack(">HH", fnom, 0)
    body = struct.pack(">IH", time_base, 1) + station + struct.pack(">h", rate)
    return pack_frame(frame.pop("kind", 3), body, **frame)


def pack_data(pattern, *values, **frame):
    return pack_frame(0, struct.pack(">" + pattern, *values), **frame)


def ethernet(transport, source=1, destination=2, **ip_fields):
    protocol = 6 if isinstance(transport, dpkt.tcp.TCP) else 17
    addresses = {"src": bytes([192, 0, 2, source]), "dst": bytes([192, 0, 2, destination])}
    return bytes(
        dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=protocol, data=transport, **addresses, **ip_fields))
    )


def udp(payload, port=4713):
    return dpkt.udp.UDP(sport=port, dport=4713, ulen=8 + len(payload), data=payload)


def write_capture(path, packets, module=dpkt.pcap, link_type=1, step_s=0.001):
    with path.open("wb") as file:
        writer = module.Writer(file, snaplen=262_144, linktype=link_type)
        for number, packet in enumerate(packets):
            writer.writepkt(packet, 1_700_000_000 + number * step_s)
    return path


def count_and_peak_bytes(samples):
    tracemalloc.start()
    try:
        return sum(1 for _ in samples), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@dataclass
class Dissected:
    """One frame as tshark shows it: by field name, its raw values and its lines of text."""

    values: dict = field(default_factory=dict)
    lines: dict = field(default_factory=dict)

    def integers(self, name):
        return [int(value, 0) for value in self.values.get(name, [])]

    def numbers(self, name, pattern):
        return [[float(x) for x in re.search(pattern, line).groups()] for line in self.lines.get(name, [])]

    @property
    def second(self):
        moment = datetime.strptime(self.values["soc"][0].split(".")[0], "%b %d, %Y %H:%M:%S")
        return int(moment.replace(tzinfo=timezone.utc).timestamp())

    @property
    def phasors(self):
        return np.array([complex(*pair) for pair in self.numbers("phasor", r"alt\s*(\S+)\+j\s*(\S+?)[VA]")])

    @property
    def frequencies_hz(self):
        from_integers = self.numbers("frequency_deviation_from_nominal", r"frequency: (\S+)Hz")
        return np.ravel(from_integers or [float(x) for x in self.values["actual_frequency_value"]])


def dissect(path):
    """Every C37.118 frame of a capture. Fails if tshark finds fault with any."""
    if not shutil.which("tshark"):
        pytest.skip("needs tshark")
    command = ["tshark", "-r", path, "-T", "pdml", "-J", "synphasor _ws.malformed"]
    pdml = subprocess.run(command, capture_output=True, check=True).stdout
    assert b"_ws.malformed" not in pdml
    frames = []
    for proto in ElementTree.fromstring(pdml).iterfind("packet/proto[@name='synphasor']"):
        frames.append(frame := Dissected())
        for item in proto.iter("field"):
            name = item.get("name").removeprefix("synphasor.")
            value = f"0x{item.get('unmaskedvalue')}" if name == "data.status" else item.get("show")
            frame.values.setdefault(name, []).append(value)
            frame.lines.setdefault(name, []).append(item.get("showname") or item.get("show"))
        assert frame.integers("checksum.status") == [1]
        assert not {"bad_checksum", "data.unknown"} & frame.values.keys()
    return frames


def dissect_frames(frames, folder):
    return dissect(write_capture(folder / "written.pcap", [ethernet(udp(frame)) for frame in frames]))
