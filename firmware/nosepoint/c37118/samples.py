"""What every source yields, whether it reads a socket or a spreadsheet."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from nosepoint.arrays import ComplexArray, FloatArray, IntArray


@dataclass(frozen=True)
class Station:
    name: str
    idcode: int
    nominal_hz: float
    phasor_names: tuple[str, ...]
    phasor_kinds: tuple[Literal["voltage", "current"], ...]
    analog_names: tuple[str, ...] = ()
    digital_names: tuple[str, ...] = ()  # 16 to a word, lowest bit first
    phasor_components: tuple[int, ...] = field(default=(), compare=False)  # CFG-3's codes, where it gave them


@dataclass(frozen=True, eq=False)
class Layout:
    """What a stream holds. Samples share one `Layout` object until the configuration changes."""

    stream_id: int
    frames_per_second: float
    stations: tuple[Station, ...]
    configuration: bytes = field(default=b"", repr=False)  # the frames as received, if it came as C37.118

    @cached_property
    def identity(self) -> str:
        """Tells streams apart, and orders them, even where two devices were left on one IDCODE."""
        return f"{self.stream_id:05} {[(station.name, station.phasor_names) for station in self.stations]}"

    def holds_the_same_as(self, other: "Layout") -> bool:
        """The same stations and channels at the same rate, as after a reconnection."""
        return self.stations == other.stations and self.frames_per_second == other.frames_per_second


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """One stream at one instant, unfiltered. Channels run station after station; a missing value is NaN."""

    layout: Layout
    time_ns: int  # Unix time
    phasors: ComplexArray  # volts or amperes, rms, as the PMU scales them
    frequency_hz: FloatArray  # per station
    rocof_hz_per_s: FloatArray  # per station
    status: IntArray  # the STAT word, per station
    analogs: FloatArray
    digital_words: IntArray
    time_quality: int = 0  # the top byte of FRACSEC
    frame: bytes = field(default=b"", repr=False)  # as received, if it came as C37.118


def folded(name: str) -> str:
    """Names match whatever their letter case and padding, and however an accent is encoded."""
    return " ".join(unicodedata.normalize("NFC", name.casefold()).split())


def joined(samples: Sequence[Sample], field: str) -> NDArray[Any]:
    """That array of each, end to end. It is the sample's own if there is only one."""
    arrays = [getattr(sample, field) for sample in samples]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
