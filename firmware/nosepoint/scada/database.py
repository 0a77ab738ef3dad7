"""The points and their present readings, as both outstations see them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal


class PointQuality(str, Enum):
    GOOD = "good"
    UNTRUSTED = "untrusted"  # a present value, which may be further off than stated
    STALE = "stale"  # there is no present value, and the last one is held


@dataclass(frozen=True)
class Point:
    kind: Literal["analog", "binary"]
    index: int  # in DNP3, where each kind counts from 0
    name: str
    description: str
    unit: str = ""
    scale: float = 1  # of one DNP3 count
    deadband: float = 0

    @property
    def object_address(self) -> int:
        """In IEC 60870-5-104."""
        return self.index + (10_000 if self.kind == "binary" else 20_000)


@dataclass(frozen=True)
class PointReading:
    value: float = 0
    quality: PointQuality = PointQuality.STALE
    time_s: float = 0


Changes = list[tuple[Point, PointReading]]


class Database:
    def __init__(self, points: Sequence[Point]) -> None:
        self.readings = dict.fromkeys(points, PointReading())
        self._reported = dict(self.readings)

    def update(self, time_s: float, values: Sequence[tuple[float | None, PointQuality]]) -> Changes:
        """A value for each point. Returns those whose quality has changed, or that have left the deadband."""
        changes = []
        for (point, before), (value, quality) in zip(list(self.readings.items()), values, strict=True):
            now = replace(before, quality=quality, time_s=time_s)
            now = self.readings[point] = now if value is None else replace(now, value=value)
            reported = self._reported[point]
            if quality != reported.quality or abs(now.value - reported.value) > point.deadband:
                self._reported[point] = now
                changes.append((point, now))
        return changes

    def mark_stale(self, time_s: float) -> Changes:
        return self.update(time_s, [(None, PointQuality.STALE)] * len(self.readings))
