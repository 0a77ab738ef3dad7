"""Data frames to samples."""

from collections import defaultdict

from nosepoint.c37118.configuration import Configuration
from nosepoint.c37118.frames import PREFIX, SECOND_NS
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.wire_format import WireFormat, wire_format_of


class DataCodec:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.wire_format = wire_format_of(configuration)
        self.frame_bytes = self.wire_format.frame_bytes


DataFrame = tuple[DataCodec, bytes]  # the frame has a right checksum, and is `frame_bytes` long


def decode_frames(data_frames: list[DataFrame]) -> list[Sample]:
    """In the order given. Frames of one format are read together, at little more than the cost of one."""
    alike: defaultdict[WireFormat, list[bytes]] = defaultdict(list)
    for codec, frame in data_frames:
        alike[codec.wire_format].append(frame)
    rows = {wire_format: wire_format.read(frames) for wire_format, frames in alike.items()}
    samples = []
    for codec, frame in data_frames:
        _, _, _, _, second, fraction = PREFIX.unpack_from(frame)
        layout, time_base = codec.configuration.layout, codec.configuration.time_base
        time_ns = second * SECOND_NS + ((fraction & 0xFFFFFF) * SECOND_NS + time_base // 2) // time_base
        samples.append(Sample(layout, time_ns, *next(rows[codec.wire_format]), fraction >> 24, frame))
    return samples
