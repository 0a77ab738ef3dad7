"""The body of a data frame as arrays and back, with no loop over stations or channels.

Every field of a data frame is one or two 16-bit words. A configuration therefore compiles to one permutation
of the words, which brings like fields together, and one dtype that reads the result. Numbers are kept in the
order of a `Sample`: phasors as pairs, frequencies, their rates of change, analogs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.c37118.configuration import Configuration, Encoding, NumberFormat, digital_word_count
from nosepoint.c37118.frames import OVERHEAD_BYTES, PREFIX
from nosepoint.c37118.samples import Sample
from nosepoint.c37118.status import CONFIGURATION_CHANGE

_ABSENT = -0x8000
_WORD = np.dtype(">u2")
_FLOAT = np.dtype(">f4")
_FIRST_WORD = PREFIX.size // 2

# Phasors, frequencies, their rates of change, STAT words, analogs and digital words, as in a `Sample`.
Values = tuple[ComplexArray, FloatArray, FloatArray, IntArray, FloatArray, IntArray]


class _StationFormat(NamedTuple):
    """All that one station's part of a frame depends on."""

    encoding: Encoding
    nominal_hz: float
    digital_words: int


class _Number(NamedTuple):
    word: int  # its position in the frame
    is_float: bool
    scale: float = 1.0
    offset: float = 0.0
    is_unsigned: bool = False


@dataclass
class _Plan:
    """Where each field lies, gathered station by station."""

    next_word: int = _FIRST_WORD
    phasor_parts: list[_Number] = field(default_factory=list)
    frequencies: list[_Number] = field(default_factory=list)
    rocofs: list[_Number] = field(default_factory=list)
    analogs: list[_Number] = field(default_factory=list)
    status_words: list[int] = field(default_factory=list)
    digital_words: list[int] = field(default_factory=list)
    is_polar: list[bool] = field(default_factory=list)
    angles_rad: list[float] = field(default_factory=list)

    def add(self, block: _StationFormat) -> None:
        encoding = block.encoding
        self.status_words.append(self._claim(1))
        self._add_phasors(encoding)
        if NumberFormat.FLOAT_FREQUENCY in encoding.number_format:
            self.frequencies.append(self._number(True))
            self.rocofs.append(self._number(True))
        else:
            self.frequencies.append(self._number(False, 1e-3, block.nominal_hz))
            self.rocofs.append(self._number(False, 1e-2))
        is_float = NumberFormat.FLOAT_ANALOGS in encoding.number_format
        for scale, offset in zip(encoding.analog_scales, encoding.analog_offsets, strict=True):
            self.analogs.append(self._number(is_float, scale, offset))
        self.digital_words += [self._claim(1) for _ in range(block.digital_words)]

    def _add_phasors(self, encoding: Encoding) -> None:
        is_float = NumberFormat.FLOAT_PHASORS in encoding.number_format
        is_polar = NumberFormat.POLAR in encoding.number_format
        angle_scale = 1.0 if is_float else 1e-4
        for scale in encoding.phasor_scales:
            self.phasor_parts.append(self._number(is_float, scale)._replace(is_unsigned=is_polar))
            self.phasor_parts.append(self._number(is_float, angle_scale if is_polar else scale))
            self.is_polar.append(is_polar)
        self.angles_rad += encoding.phasor_angles_rad

    def _number(self, is_float: bool, scale: float = 1.0, offset: float = 0.0) -> _Number:
        # A scale that was never set would turn every reading into zero.
        return _Number(self._claim(1 + is_float), is_float, scale or math.nan, offset)

    def _claim(self, words: int) -> int:
        self.next_word += words
        return self.next_word - words


class WireFormat:
    def __init__(self, blocks: tuple[_StationFormat, ...]) -> None:
        plan = _Plan()
        for block in blocks:
            plan.add(block)
        self.frame_bytes = 2 * (plan.next_word - _FIRST_WORD) + OVERHEAD_BYTES
        numbers = plan.phasor_parts + plan.frequencies + plan.rocofs + plan.analogs
        self._compile_words(numbers, plan.status_words + plan.digital_words)
        self._scale = np.array([number.scale for number in numbers])
        self._offset = np.array([number.offset for number in numbers])
        self._is_scaled = bool(np.any(self._scale != 1) or np.any(self._offset))
        self._stations = stations = len(plan.status_words)
        self._parts = parts = len(plan.phasor_parts)
        self._frequencies = slice(parts, parts + stations)
        self._rocofs = slice(parts + stations, parts + 2 * stations)
        self._analogs = slice(parts + 2 * stations, None)
        self._is_polar = np.array(plan.is_polar, bool)
        self._has_polar = any(plan.is_polar)
        self._polar = slice(None) if all(plan.is_polar) else np.flatnonzero(self._is_polar)
        self._rotation = np.exp(-1j * np.array(plan.angles_rad)) if any(plan.angles_rad) else None
        change_bits = np.zeros(self.frame_bytes // 2, _WORD)
        change_bits[plan.status_words] = CONFIGURATION_CHANGE
        self._change_bits = int.from_bytes(change_bits.tobytes(), "big")

    def _compile_words(self, numbers: list[_Number], flag_words: list[int]) -> None:
        is_float = np.array([number.is_float for number in numbers])
        words = np.array([number.word for number in numbers])
        self._floats, self._integers = np.flatnonzero(is_float), np.flatnonzero(~is_float)
        self._is_unsigned = np.array([number.is_unsigned for number in numbers])[self._integers]
        float_words = (words[is_float, None] + [0, 1]).ravel()
        self._order = np.concatenate([float_words, words[~is_float], flag_words])
        self._dtype = np.dtype(
            [
                ("floats", _FLOAT, (len(self._floats),)),
                ("integers", ">i2", (len(self._integers),)),
                ("flags", _WORD, (len(flag_words),)),
            ]
        )

    def change_bits(self, frame: bytes) -> int:
        """A bit for each station whose STAT announces a change of configuration."""
        return int.from_bytes(frame, "big") & self._change_bits

    @np.errstate(invalid="ignore")  # a signalling NaN is as absent as a quiet one
    def read(self, frames: list[bytes]) -> Iterator[Values]:
        """Every array here has a row for each frame."""
        words = np.frombuffer(b"".join(frames), _WORD).reshape(len(frames), -1)
        records = np.frombuffer(words.take(self._order, axis=1), self._dtype)
        numbers = records["floats"].astype(np.float64)
        if len(self._integers):
            numbers = self._with_integers(numbers, records["integers"].astype(np.int64))
        if self._is_scaled:
            numbers = numbers * self._scale + self._offset
        phasors = numbers[:, : self._parts].view(np.complex128)
        if not math.isfinite(numbers.sum()):
            numbers[np.isinf(numbers)] = np.nan
            phasors[np.isnan(phasors)] = complex(np.nan, np.nan)
        if self._has_polar:
            pairs = phasors[:, self._polar]
            phasors[:, self._polar] = pairs.real * np.exp(1j * pairs.imag)
        if self._rotation is not None:
            # A full complex product rounds differently with the number of rows, and a replay must agree.
            phasors = phasors * self._rotation.real + phasors * (1j * self._rotation.imag)
        flags = records["flags"].astype(np.int64)
        return zip(
            phasors,
            numbers[:, self._frequencies],
            numbers[:, self._rocofs],
            flags[:, : self._stations],
            numbers[:, self._analogs],
            flags[:, self._stations :],
            strict=True,
        )

    def _with_integers(self, floats: FloatArray, integers: IntArray) -> FloatArray:
        numbers = np.empty((len(floats), len(self._scale)))
        numbers[:, self._floats] = floats
        numbers[:, self._integers] = np.where(self._is_unsigned, integers & 0xFFFF, integers)
        if _ABSENT in integers:
            absent = np.zeros(numbers.shape, bool)
            absent[:, self._integers] = integers == _ABSENT
            # A phasor is absent by its angle, or by both rectangular parts. Otherwise 0x8000 is a reading.
            first, second = absent[:, 0 : self._parts : 2], absent[:, 1 : self._parts : 2]
            first[:] = second[:] = second & (first | self._is_polar)
            numbers[absent] = np.nan
        return numbers

    @np.errstate(invalid="ignore", over="ignore")
    def write(self, sample: Sample) -> bytes:
        """For rectangular floats with no scale, which are all that we send."""
        parts = np.array(sample.phasors, np.complex128).view(np.float64)
        record = np.empty(1, self._dtype)
        record["floats"] = np.concatenate([parts, sample.frequency_hz, sample.rocof_hz_per_s, sample.analogs])
        record["flags"] = np.concatenate([sample.status, sample.digital_words])
        words = np.empty(self.frame_bytes // 2 - 1, _WORD)
        words[self._order] = record.view(_WORD)
        return words[_FIRST_WORD:].tobytes()


_in_use: WeakValueDictionary[tuple[_StationFormat, ...], WireFormat] = WeakValueDictionary()


def wire_format_of(configuration: Configuration) -> WireFormat:
    """Streams that write their numbers alike share one, whatever their names."""
    blocks = tuple(
        _StationFormat(replace(encoding, change_count=0), station.nominal_hz, digital_word_count(station))
        for station, encoding in zip(configuration.layout.stations, configuration.encodings, strict=True)
    )
    return _in_use.get(blocks) or _in_use.setdefault(blocks, WireFormat(blocks))
