"""CFG-1, CFG-2 and CFG-3 frames to a `Configuration`."""

import math
import struct
from collections.abc import Sequence
from typing import Any

from nosepoint.c37118.configuration import (
    MAX_FRAMES_PER_SECOND,
    NAME_BYTES,
    PHUNIT_STEP,
    Configuration,
    Encoding,
    NumberFormat,
)
from nosepoint.c37118.frames import FrameError, FrameType, LimitError, body_of, frame_type, stream_id_of
from nosepoint.c37118.samples import Layout, Station


class _Fields:
    """Reads a body from front to back. Past its end, `struct.error` is raised."""

    def __init__(self, body: bytes, is_cfg3: bool) -> None:
        self.is_cfg3 = is_cfg3
        self._body = body
        self._position = 0

    def take(self, pattern: str) -> tuple[Any, ...]:
        values = struct.unpack_from(">" + pattern, self._body, self._position)
        self._position += struct.calcsize(">" + pattern)
        return values

    def names(self, count: int) -> tuple[str, ...]:
        return tuple(self._name() for _ in range(count))

    def _name(self) -> str:
        size = self.take("B")[0] if self.is_cfg3 else NAME_BYTES
        raw: bytes = self.take(f"{size}s")[0].lstrip(b"\0").partition(b"\0")[0]
        try:
            return raw.decode().strip()
        except UnicodeDecodeError:
            return raw.decode("latin-1").strip()

    @property
    def left_bytes(self) -> int:
        return len(self._body) - self._position


def configuration_body(frames: Sequence[bytes]) -> bytes:
    """The body of one CFG-1 or CFG-2 frame, or the joined fragments of a CFG-3."""
    if frame_type(frames[0]) != FrameType.CFG3:
        return body_of(frames[0])
    return b"".join(body_of(frame)[2:] for frame in frames)


def read_configuration(frames: Sequence[bytes]) -> Configuration:
    stream_id = stream_id_of(frames[0])
    fields = _Fields(configuration_body(frames), frame_type(frames[0]) == FrameType.CFG3)
    try:
        time_base, station_count = fields.take("IH")
        blocks = [_read_station(fields, stream_id) for _ in range(station_count)]
        (rate,) = fields.take("h")
    except struct.error:
        raise _unusable(stream_id, "ends before the channels that it announces") from None
    time_base &= 0xFFFFFF
    if fields.left_bytes:
        raise _unusable(stream_id, f"is {fields.left_bytes} bytes longer than the channels that it announces")
    if not time_base or not rate or not blocks:
        name = "TIME_BASE" if not time_base else "DATA_RATE" if not rate else "NUM_PMU"
        raise _unusable(stream_id, f"has a {name} of 0")
    if rate > MAX_FRAMES_PER_SECOND:
        raise LimitError(f"stream {stream_id} sends {rate} frames/s; the limit is {MAX_FRAMES_PER_SECOND}")
    stations, encodings = zip(*blocks, strict=True)
    layout = Layout(stream_id, float(rate) if rate > 0 else -1 / rate, stations, b"".join(frames))
    return Configuration(layout, encodings, time_base)


def _unusable(stream_id: int, fault: str) -> FrameError:
    return FrameError(f"the configuration frame of stream {stream_id} {fault}; check the device's settings")


def _read_station(fields: _Fields, stream_id: int) -> tuple[Station, Encoding]:
    (name,) = fields.names(1)
    idcode, format_word, phasors, analogs, words = fields.take("H16x4H" if fields.is_cfg3 else "5H")
    number_format = NumberFormat(format_word & 15)
    phasor_names, analog_names, digital_names = (fields.names(n) for n in (phasors, analogs, 16 * words))
    if fields.is_cfg3:
        triples = tuple(value for _ in range(phasors) for value in fields.take("2xBxff"))
        types, pairs = triples[::3], fields.take(f"{2 * analogs}f")
        scales = triples[1::3], triples[2::3], pairs[::2], pairs[1::2]
    else:
        # ANUNIT's scale is user-defined, with no unit of its own, so analogs stay as they were sent.
        units = fields.take(f"{phasors}I{4 * analogs}x")
        is_scaled = NumberFormat.FLOAT_PHASORS not in number_format
        types = tuple(unit >> 21 & 8 for unit in units)  # as CFG-3 codes them
        phasor_scales = tuple((unit & 0xFFFFFF) * PHUNIT_STEP if is_scaled else 1.0 for unit in units)
        scales = phasor_scales, (0.0,) * phasors, (1.0,) * analogs, (0.0,) * analogs
    if not all(math.isfinite(scale) for group in scales for scale in group):
        raise _unusable(stream_id, f"gives station {name!r} a scale that is not a number")
    # Skipped: the digital masks and, in CFG-3, position, service class, window and group delay.
    nominal_word, change_count = fields.take(f"{4 * words + 21 * fields.is_cfg3}xHH")
    station = Station(
        name,
        idcode,
        50.0 if nominal_word & 1 else 60.0,
        phasor_names,
        tuple("current" if code & 8 else "voltage" for code in types),
        analog_names,
        digital_names,
        tuple(code & 7 for code in types if fields.is_cfg3),
    )
    return station, Encoding(number_format, *scales, change_count)
