"""A stream's configuration: its layout, and how each number is written on the wire."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag

from nosepoint.c37118.frames import MAX_BODY_BYTES, FrameError
from nosepoint.c37118.samples import Layout, Station

MAX_FRAMES_PER_SECOND = 1000
NAME_BYTES = 16  # in CFG-1 and CFG-2
PHUNIT_STEP = 1e-5  # volts or amperes
LAST_FRAGMENT = 0xFFFF  # the CONT_IDX that ends a CFG-3


class NumberFormat(IntFlag):
    """The FORMAT word. With no flag, everything is a 16-bit integer and phasors are rectangular."""

    POLAR = 1
    FLOAT_PHASORS = 2
    FLOAT_ANALOGS = 4
    FLOAT_FREQUENCY = 8
    FLOATS = FLOAT_PHASORS | FLOAT_ANALOGS | FLOAT_FREQUENCY


@dataclass(frozen=True)
class Encoding:
    """One station's numbers. A phasor is scale · wire · exp(−j·angle); an analog is scale · wire + offset."""

    number_format: NumberFormat
    phasor_scales: tuple[float, ...]
    phasor_angles_rad: tuple[float, ...]
    analog_scales: tuple[float, ...]
    analog_offsets: tuple[float, ...]
    change_count: int = 0


@dataclass(frozen=True, eq=False)
class Configuration:
    layout: Layout
    encodings: tuple[Encoding, ...]  # per station
    time_base: int


def cut_name(name: str, size: int) -> bytes:
    """At most `size` bytes, ending on a whole character."""
    return name.encode()[:size].decode(errors="ignore").encode()


def digital_word_count(station: Station) -> int:
    return -(-len(station.digital_names) // 16)


def digital_bit_names(station: Station) -> tuple[str, ...]:
    """Padded to whole words."""
    return station.digital_names + ("",) * (-len(station.digital_names) % 16)


def data_rate_word(frames_per_second: float) -> int:
    """DATA_RATE counts frames per second or, when negative, seconds per frame."""
    rate = frames_per_second if frames_per_second >= 1 else -1 / frames_per_second
    if abs(rate - round(rate)) > 1e-6 or not -32_768 <= rate <= MAX_FRAMES_PER_SECOND:
        raise FrameError(
            f"cannot send {frames_per_second:g} frames/s; use a whole number of frames per second, up to "
            f"{MAX_FRAMES_PER_SECOND}, or of seconds per frame"
        )
    return round(rate)


def group_into_streams(stations: Sequence[Station]) -> list[slice]:
    """Consecutive stations, as many to a stream as its CFG-2 frame holds. Its data frame is smaller."""
    groups = []
    first = used = 0
    for position, station in enumerate(stations):
        channels = len(station.phasor_names) + len(station.analog_names)
        size = 30 + (NAME_BYTES + 4) * channels + (16 * NAME_BYTES + 4) * digital_word_count(station)
        if used + size > MAX_BODY_BYTES - 8 and position > first:
            groups.append(slice(first, position))
            first, used = position, 0
        used += size
    return [*groups, slice(first, len(stations))]
