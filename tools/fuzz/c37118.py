"""Fuzzes the C37.118 decoder with atheris.

    PYTHONPATH=. python tools/fuzz/c37118.py CORPUS_FOLDER -max_total_time=600 -max_len=2048

A mutation almost never keeps a checksum right. So each input is also cut into frames at SEPARATOR, and each
frame's size and checksum are repaired, which takes the mutations into the parsers behind the checksum.
"""

from dataclasses import replace

import numpy as np
from harness import check_sample, run

from nosepoint.c37118.configuration import NumberFormat
from nosepoint.c37118.decoder import StreamDecoder
from nosepoint.c37118.frames import FrameType, with_checksum
from nosepoint.c37118.samples import Layout, Sample, Station
from tools.any_format import AnyFormatEncoder, plain_encoding

SEPARATOR = b"\xf0\x0d\xf0\x0d"
KINDS_AND_FRAGMENT_BYTES = [
    (FrameType.CFG1, 1),
    (FrameType.CFG2, 1),
    (FrameType.CFG3, 999),
    (FrameType.CFG3, 99),
]


def repaired(piece):
    """A piece is a frame with no 0xAA, FRAMESIZE or checksum."""
    piece = piece.ljust(11, b"\0")[:65_530]
    return with_checksum(b"\xaa" + piece[:1] + (len(piece) + 5).to_bytes(2, "big") + piece[1:])


def check_rebuilt(sample):
    (again,) = StreamDecoder().feed(sample.layout.configuration + sample.frame)
    assert (again.time_ns, again.layout.stations) == (sample.time_ns, sample.layout.stations)
    assert np.array_equal(again.phasors, sample.phasors, equal_nan=True)


def fuzz_one(data):
    stream = b"".join(map(repaired, data.split(SEPARATOR)))
    decoder, step = StreamDecoder(max_held_frames=3), 16 + len(data) % 200
    # The raw input goes between two good streams, to make the splitter lose its place and find it again.
    stream += data + stream
    samples = [s for start in range(0, len(stream), step) for s in decoder.feed(stream[start : start + step])]
    samples += decoder.feed(b"", last=True)
    for sample in samples:
        check_sample(sample)
    if samples:
        check_rebuilt(samples[-1])


def seeds():
    station = Station("A", 1, 50, ("V", "I"), ("voltage", "current"), ("MW",))
    layout = Layout(7, 50, (station, replace(station, digital_names=("B",) * 16)))
    two = np.ones(2, np.int64)
    sample = Sample(layout, 10**18, np.full(4, 3 + 4j), 50.0 * two, 0.0 * two, 0 * two, 1.0 * two, two[:1])
    for word in range(16):
        encodings = [plain_encoding(s, NumberFormat(word >> n)) for n, s in enumerate(layout.stations)]
        encoder = AnyFormatEncoder(layout, encodings)
        data = encoder.data(sample)
        for kind, size in KINDS_AND_FRAGMENT_BYTES:
            frames = [data, *encoder.configuration_frames(0, kind, size), data]
            yield SEPARATOR.join(frame[1:2] + frame[4:-2] for frame in frames)


if __name__ == "__main__":
    run(fuzz_one, seeds())
