"""Voting: a fall of the margin must have been seen by more than one PMU.

On a stressed grid the confirmation is true already, so a drifting or lost PMU could push the estimate over
the threshold. A real fall moves voltages or currents in proportion, and in several places.
"""

from dataclasses import dataclass, field

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.measurements.monitor import Observation
from nosepoint.measurements.readings import Reader, Readings
from nosepoint.saved import Stateful

_HEIGHTS_PERCENT = (2.0, 6.0)  # above the trip threshold: one for a late drift, one for a long one
_LEAST_FALL_PERCENT = 0.5
_LARGEST_FALL_PERCENT = 10.0  # an outage can cost far more than it shows
_FALL_TO_SEE_PERCENT = 5.0
_VOLTAGE_PER_POINT = 0.001
_CURRENT_PER_POINT = 0.005
_LEAST_VOTES = 2


@dataclass(frozen=True, eq=False)
class Reference:
    margin_percent: float
    phasors_pu: ComplexArray


@dataclass
class VotingMemory:
    first: Reference | None = None
    # For each height: the last frame above it, or else the highest so far.
    references: list[Reference] = field(default_factory=list)


class Voting(Stateful):
    memory: VotingMemory

    def __init__(self, trip_percent: float, reader: Reader) -> None:
        self._trip_percent, self._reader = trip_percent, reader
        self.memory = VotingMemory()

    def note(self, margin_percent: float, readings: Readings) -> None:
        memory, now = self.memory, Reference(margin_percent, readings.smooth)
        memory.first = memory.first or now
        memory.references = [
            now if margin_percent >= min(before.margin_percent, self._trip_percent + height) else before
            for before, height in zip(memory.references or [now, now], _HEIGHTS_PERCENT, strict=True)
        ]

    def agrees(self, margin_percent: float, seen: Observation, contradicted: bool) -> bool:
        """`contradicted` is whether the estimator has had to drop channels."""
        memory = self.memory
        falls = [
            (min(fall, _LARGEST_FALL_PERCENT), before)
            for before in memory.references
            if (fall := before.margin_percent - max(margin_percent, 0.0)) >= _LEAST_FALL_PERCENT
        ]
        was_low = all(before.margin_percent < self._trip_percent for before in memory.references)
        if was_low and contradicted and memory.first is not None:
            # Low from the start, on data with errors: the estimator may have blamed the wrong channel.
            falls.append((_FALL_TO_SEE_PERCENT, memory.first))
        # Both heights often have the same reference.
        return all(self._votes(fall, before, seen) >= _LEAST_VOTES for fall, before in set(falls))

    def _votes(self, fall_percent: float, before: Reference, seen: Observation) -> int:
        voltage, current = self._reader.changes(before.phasors_pu, seen.readings.smooth)
        moved = (voltage > _VOLTAGE_PER_POINT * fall_percent) | (current > _CURRENT_PER_POINT * fall_percent)
        return int(np.count_nonzero(moved & seen.healthy))
