"""Whether a PMU's data can be used, from its STAT word and from the values that stand in for none."""

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from nosepoint.arrays import BoolArray, IntArray
from nosepoint.c37118.samples import Layout, Sample, joined
from nosepoint.c37118.status import CLOCK_OVER_10_US, SORTED_BY_ARRIVAL, SYNC_LOST

_FILLER_HZ = 65.536  # what some concentrators send for a PMU that is absent
_PMU_CLOCK_OVER_10_US = 4  # in STAT. An error of 26 µs is already the whole 1 % that a phasor may be off.


class Quality(IntEnum):
    GOOD = 0
    MISSING = 1
    INVALID = 2  # flagged by STAT, or a concentrator's filler
    UNSYNCHRONISED = 3


def _judge_status(status: IntArray) -> IntArray:
    error = status >> 14  # 1 and 3 are PMU errors; 2 is test mode, or a concentrator's mark on absent data
    clock = status >> 6 & 7  # 0 is not given; 1 to 6 bound its error from 100 ns to 10 ms; 7 is worse
    is_unlocked = status >> 4 & 3 > 0  # for more than 10 s
    # A PMU that has lost its satellites but still vouches for its clock is in holdover, and usable.
    drifting = (clock >= _PMU_CLOCK_OVER_10_US) | ((clock == 0) & is_unlocked)
    unsynchronised = (status & (SYNC_LOST | SORTED_BY_ARRIVAL) > 0) | drifting
    return np.select([error > 0, unsynchronised], [Quality.INVALID, Quality.UNSYNCHRONISED])


_QUALITY_BY_STATUS = _judge_status(np.arange(1 << 16))


def count_synchronised(sample: Sample) -> int:
    """The stations that do not themselves doubt their clocks."""
    return int(np.count_nonzero(_QUALITY_BY_STATUS[sample.status & 0x3FFF] == Quality.GOOD))


def judge_stations(samples: Sequence[Sample]) -> IntArray:
    """The `Quality` of every station of these samples, laid end to end."""
    if not samples:
        return np.zeros(0, np.int64)
    quality: IntArray = _QUALITY_BY_STATUS[joined(samples, "status")]
    position = 0
    for sample in samples:
        # A concentrator's own clock says nothing about its PMUs' clocks.
        if sample.time_quality & 15 >= CLOCK_OVER_10_US and len(sample.status) == 1:
            quality[position] = quality[position] or Quality.UNSYNCHRONISED
        position += len(sample.status)
    frequency_hz, phasors = joined(samples, "frequency_hz"), joined(samples, "phasors")
    quality[np.abs(frequency_hz - _FILLER_HZ) < 1e-4] = Quality.INVALID
    station, is_voltage = _phasor_owners(tuple(sample.layout for sample in samples))
    if np.isnan(phasors).any() or not (phasors.compress(is_voltage).all() and frequency_hz.all()):
        has_value = np.abs(phasors) > 0

        def has_any(chosen: BoolArray) -> BoolArray:
            return np.bincount(station[chosen], minlength=len(quality)) > 0

        # Zero current is an open line. A real voltage, even on a dead bus, is never exactly zero.
        zero_voltage = has_any(is_voltage & (phasors == 0)) & ~has_any(is_voltage & has_value)
        quality[zero_voltage | ((frequency_hz == 0) & ~has_any(has_value))] = Quality.INVALID
        is_absent = np.isnan(phasors)
        quality[has_any(is_absent) & ~has_any(~is_absent)] = Quality.MISSING
    return quality


@lru_cache(maxsize=16)
def _phasor_owners(layouts: tuple[Layout, ...]) -> tuple[IntArray, BoolArray]:
    """For each phasor: the position of its station, and whether it is a voltage."""
    stations = [station for layout in layouts for station in layout.stations]
    owner = np.repeat(np.arange(len(stations)), [len(station.phasor_kinds) for station in stations])
    return owner, np.array([kind == "voltage" for station in stations for kind in station.phasor_kinds], bool)
