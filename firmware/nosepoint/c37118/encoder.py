"""One stream's configuration and samples as frames, in rectangular floats with no scale."""

import math
import struct

from nosepoint.c37118.components import phasor_components
from nosepoint.c37118.configuration import (
    LAST_FRAGMENT,
    NAME_BYTES,
    PHUNIT_STEP,
    Configuration,
    Encoding,
    NumberFormat,
    cut_name,
    data_rate_word,
    digital_bit_names,
    digital_word_count,
)
from nosepoint.c37118.frames import MAX_BODY_BYTES, TIME_BASE, FrameType, build_frame
from nosepoint.c37118.samples import Layout, Sample, Station
from nosepoint.c37118.wire_format import wire_format_of

_FRAGMENT_BYTES = MAX_BODY_BYTES - 2
_ALL_BITS_VALID = struct.pack(">HH", 0, 0xFFFF)
_NO_POSITION_OR_FILTER = struct.pack(">fffcii", math.inf, math.inf, math.inf, b"M", 0, 0)


class StreamEncoder:
    def __init__(self, layout: Layout, change_count: int = 0) -> None:
        self.layout, self._change_count = layout, change_count
        encodings = tuple(map(_encoding, layout.stations))
        self._wire_format = wire_format_of(Configuration(layout, encodings, TIME_BASE))

    def configuration(self, time_ns: int = 0, kind: FrameType = FrameType.CFG2) -> bytes:
        """CFG-1 and CFG-2 cut names to 16 bytes. A long CFG-3 is several frames."""
        layout, write_station = self.layout, _cfg3_station if kind is FrameType.CFG3 else _cfg2_station
        stations = b"".join(
            write_station(station) + struct.pack(">HH", station.nominal_hz == 50, self._change_count & 0xFFFF)
            for station in layout.stations
        )
        opening = struct.pack(">IH", TIME_BASE, len(layout.stations))
        body = opening + stations + struct.pack(">h", data_rate_word(layout.frames_per_second))
        bodies = _fragments(body) if kind is FrameType.CFG3 else [body]
        return b"".join(build_frame(kind, layout.stream_id, part, time_ns) for part in bodies)

    def data(self, sample: Sample) -> bytes:
        body = self._wire_format.write(sample)
        return build_frame(FrameType.DATA, self.layout.stream_id, body, sample.time_ns, sample.time_quality)


def _encoding(station: Station) -> Encoding:
    phasors, analogs = len(station.phasor_names), len(station.analog_names)
    return Encoding(NumberFormat.FLOATS, (1,) * phasors, (0,) * phasors, (1,) * analogs, (0,) * analogs)


def _fragments(body: bytes) -> list[bytes]:
    parts = [body[start : start + _FRAGMENT_BYTES] for start in range(0, len(body), _FRAGMENT_BYTES)]
    indices = [0] if len(parts) == 1 else [*range(1, len(parts)), LAST_FRAGMENT]
    return [struct.pack(">H", index) + part for index, part in zip(indices, parts, strict=True)]


def _channel_names(station: Station) -> tuple[str, ...]:
    return station.phasor_names + station.analog_names + digital_bit_names(station)


def _counts(station: Station) -> bytes:
    counts = len(station.phasor_names), len(station.analog_names), digital_word_count(station)
    return struct.pack(">4H", NumberFormat.FLOATS, *counts)


def _cfg2_station(station: Station) -> bytes:
    units = ((kind == "current") << 24 | round(1 / PHUNIT_STEP) for kind in station.phasor_kinds)
    return b"".join(
        [
            cut_name(station.name, NAME_BYTES).ljust(NAME_BYTES),
            struct.pack(">H", station.idcode),
            _counts(station),
            *(cut_name(name, NAME_BYTES).ljust(NAME_BYTES) for name in _channel_names(station)),
            *(struct.pack(">I", unit) for unit in units),
            struct.pack(">I", 1) * len(station.analog_names),
            _ALL_BITS_VALID * digital_word_count(station),
        ]
    )


def _counted(name: str) -> bytes:
    raw = cut_name(name, 255)
    return bytes([len(raw)]) + raw


def _cfg3_station(station: Station) -> bytes:
    kinds = zip(station.phasor_kinds, phasor_components(station), strict=True)
    return b"".join(
        [
            _counted(station.name),
            struct.pack(">H16x", station.idcode),
            _counts(station),
            *map(_counted, _channel_names(station)),
            *(struct.pack(">2xBxff", (kind == "current") << 3 | part, 1, 0) for kind, part in kinds),
            struct.pack(">ff", 1, 0) * len(station.analog_names),
            _ALL_BITS_VALID * digital_word_count(station),
            _NO_POSITION_OR_FILTER,
        ]
    )
