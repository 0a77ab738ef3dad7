"""C37.118 in any number format, a field at a time, as a device writes it. Nosepoint sends only floats."""

import cmath
import math
import struct

from nosepoint.c37118.configuration import Encoding, NumberFormat, digital_bit_names, digital_word_count
from nosepoint.c37118.frames import SECOND_NS, FrameType, with_checksum

ABSENT = 0x8000


def plain_encoding(station, number_format, scale=1.0):
    phasors, analogs = len(station.phasor_names), len(station.analog_names)
    return Encoding(number_format, (scale,) * phasors, (0,) * phasors, (1,) * analogs, (0,) * analogs)


class AnyFormatEncoder:
    def __init__(self, layout, encodings, time_base=10**6):
        self.layout, self._time_base = layout, time_base
        self._stations = list(zip(layout.stations, encodings, strict=True))

    def configuration(self, time_ns=0, kind=FrameType.CFG2):
        return b"".join(self.configuration_frames(time_ns, kind))

    def configuration_frames(self, time_ns, kind, fragment_bytes=65_000):
        body = struct.pack(">IH", self._time_base, len(self._stations))
        body += b"".join(_station(*each, kind == FrameType.CFG3) for each in self._stations)
        body += struct.pack(">h", self.layout.frames_per_second)
        if kind != FrameType.CFG3:
            return [self._frame(kind, body, time_ns)]
        parts = [body[at : at + fragment_bytes] for at in range(0, len(body), fragment_bytes)]
        indices = [*range(1, len(parts)), 0xFFFF] if parts[1:] else [0]
        return [
            self._frame(kind, struct.pack(">H", index) + part, time_ns)
            for index, part in zip(indices, parts, strict=True)
        ]

    def data(self, sample):
        phasors, analogs, words = iter(sample.phasors), iter(sample.analogs), iter(sample.digital_words)
        fields = []
        for at, (station, encoding) in enumerate(self._stations):
            form, frequency_hz = encoding.number_format, sample.frequency_hz[at]
            fields.append(_word(sample.status[at]))
            for scale, angle_rad in zip(encoding.phasor_scales, encoding.phasor_angles_rad, strict=True):
                fields.append(_phasor(next(phasors) * cmath.rect(1 / scale, angle_rad), form))
            if NumberFormat.FLOAT_FREQUENCY in form:
                fields.append(struct.pack(">ff", frequency_hz, sample.rocof_hz_per_s[at]))
            else:
                fields += map(
                    _word, (1e3 * (frequency_hz - station.nominal_hz), 1e2 * sample.rocof_hz_per_s[at])
                )
            for scale, offset in zip(encoding.analog_scales, encoding.analog_offsets, strict=True):
                value = (next(analogs) - offset) / scale
                fields.append(
                    struct.pack(">f", value) if NumberFormat.FLOAT_ANALOGS in form else _word(value)
                )
            fields += [_word(next(words)) for _ in range(digital_word_count(station))]
        return self._frame(FrameType.DATA, b"".join(fields), sample.time_ns, sample.time_quality)

    def _frame(self, kind, body, time_ns, quality=0):
        second, fraction = divmod((time_ns * self._time_base + SECOND_NS // 2) // SECOND_NS, self._time_base)
        prefix = 0xAA, kind << 4 | 2, len(body) + 16, self.layout.stream_id, second, quality << 24 | fraction
        return with_checksum(struct.pack(">BBHHII", *prefix) + body)


def _word(value):
    return struct.pack(">H", ABSENT if math.isnan(value) else round(value) & 0xFFFF)


def _phasor(value, form):
    is_polar = NumberFormat.POLAR in form
    first, second = cmath.polar(value) if is_polar else (value.real, value.imag)
    if NumberFormat.FLOAT_PHASORS in form:
        return struct.pack(">ff", first, second)
    return _word(first) + _word(second * 1e4 if is_polar else second)


def _station(station, encoding, is_cfg3):
    def name(text):
        return bytes([len(text.encode())]) + text.encode() if is_cfg3 else text.encode().ljust(16)

    words = digital_word_count(station)
    counts = len(station.phasor_names), len(station.analog_names), words
    fields = [name(station.name), _word(station.idcode), bytes(16 * is_cfg3)]
    fields += map(_word, (encoding.number_format, *counts))
    fields += map(name, station.phasor_names + station.analog_names + digital_bit_names(station))
    currents = [kind == "current" for kind in station.phasor_kinds]
    for is_current, scale, angle in zip(
        currents, encoding.phasor_scales, encoding.phasor_angles_rad, strict=True
    ):
        unit = is_current << 24 | round(scale * 1e5)
        fields.append(
            struct.pack(">2xBxff", is_current << 3 | 1, scale, angle) if is_cfg3 else struct.pack(">I", unit)
        )
    for analog in zip(encoding.analog_scales, encoding.analog_offsets, strict=True):
        fields.append(struct.pack(">ff", *analog) if is_cfg3 else struct.pack(">I", 1))
    fields += [b"\0\0\xff\xff" * words, struct.pack(">fffcii", 0, 0, 0, b"M", 0, 0) * is_cfg3]
    return b"".join([*fields, _word(station.nominal_hz == 50), _word(0)])
