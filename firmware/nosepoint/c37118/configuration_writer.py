"""A `Configuration` to CFG-1, CFG-2 and CFG-3 frames."""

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
from nosepoint.c37118.frames import MAX_BODY_BYTES, FrameError, FrameType, build_frame
from nosepoint.c37118.samples import Station

_ALL_BITS_VALID = struct.pack(">HH", 0, 0xFFFF)
_NO_POSITION_OR_FILTER = struct.pack(">fffcii", math.inf, math.inf, math.inf, b"M", 0, 0)


def write_configuration(
    configuration: Configuration, kind: FrameType, time_ns: int, fragment_bytes: int = MAX_BODY_BYTES - 2
) -> list[bytes]:
    """One frame, or as many fragments as a CFG-3 needs."""
    layout = configuration.layout
    write_station = _cfg3_station if kind is FrameType.CFG3 else _cfg2_station
    opening = struct.pack(">IH", configuration.time_base, len(layout.stations))
    stations = b"".join(map(write_station, layout.stations, configuration.encodings))
    body = opening + stations + struct.pack(">h", data_rate_word(layout.frames_per_second))
    bodies = _fragments(body, fragment_bytes) if kind is FrameType.CFG3 else [body]
    return [build_frame(kind, layout.stream_id, part, time_ns, configuration.time_base) for part in bodies]


def _fragments(body: bytes, fragment_bytes: int) -> list[bytes]:
    parts = [body[start : start + fragment_bytes] for start in range(0, len(body), fragment_bytes)]
    indices = [0] if len(parts) == 1 else [*range(1, len(parts)), LAST_FRAGMENT]
    return [struct.pack(">H", index) + part for index, part in zip(indices, parts, strict=True)]


def _channel_names(station: Station) -> tuple[str, ...]:
    return station.phasor_names + station.analog_names + digital_bit_names(station)


def _counts(station: Station, encoding: Encoding) -> bytes:
    counts = len(station.phasor_names), len(station.analog_names), digital_word_count(station)
    return struct.pack(">4H", encoding.number_format, *counts)


def _ending(station: Station, encoding: Encoding) -> bytes:
    return struct.pack(">HH", station.nominal_hz == 50, encoding.change_count & 0xFFFF)


def _phunit_steps(station: Station, encoding: Encoding) -> list[int]:
    steps = [round(scale / PHUNIT_STEP) for scale in encoding.phasor_scales]
    if NumberFormat.FLOAT_PHASORS in encoding.number_format:
        scales_fit = set(encoding.phasor_scales) <= {1}
    else:
        scales_fit = all(0 < step < 1 << 24 for step in steps)
    has_offsets = any(encoding.phasor_angles_rad + encoding.analog_offsets)
    if not scales_fit or has_offsets or not set(encoding.analog_scales) <= {1}:
        raise FrameError(f"CFG-2 cannot carry the scales of station {station.name!r}; use CFG-3")
    return steps


def _cfg2_station(station: Station, encoding: Encoding) -> bytes:
    units = zip(station.phasor_kinds, _phunit_steps(station, encoding), strict=True)
    return b"".join(
        [
            cut_name(station.name, NAME_BYTES).ljust(NAME_BYTES),
            struct.pack(">H", station.idcode),
            _counts(station, encoding),
            *(cut_name(name, NAME_BYTES).ljust(NAME_BYTES) for name in _channel_names(station)),
            *(struct.pack(">I", (kind == "current") << 24 | steps) for kind, steps in units),
            struct.pack(">I", 1) * len(station.analog_names),
            _ALL_BITS_VALID * digital_word_count(station),
            _ending(station, encoding),
        ]
    )


def _counted(name: str) -> bytes:
    raw = cut_name(name, 255)
    return bytes([len(raw)]) + raw


def _cfg3_station(station: Station, encoding: Encoding) -> bytes:
    kinds = zip(station.phasor_kinds, phasor_components(station), strict=True)
    types = [(kind == "current") << 3 | component for kind, component in kinds]
    phasors = zip(types, encoding.phasor_scales, encoding.phasor_angles_rad, strict=True)
    analogs = zip(encoding.analog_scales, encoding.analog_offsets, strict=True)
    return b"".join(
        [
            _counted(station.name),
            struct.pack(">H16x", station.idcode),
            _counts(station, encoding),
            *map(_counted, _channel_names(station)),
            *(struct.pack(">2xBxff", *phasor) for phasor in phasors),
            *(struct.pack(">ff", *analog) for analog in analogs),
            _ALL_BITS_VALID * digital_word_count(station),
            _NO_POSITION_OR_FILTER,
            _ending(station, encoding),
        ]
    )
