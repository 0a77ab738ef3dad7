"""Taking out the rotation that all phasors share when the grid is off its nominal frequency."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful
from nosepoint.site.channels import Channels
from nosepoint.site.method_channels import reference_channel


@dataclass
class ReferenceMemory:
    angle_rad: float = 0.0
    last: tuple[float, float] | None = None  # time, and deviation in Hz


class AngleReference(Stateful):
    """Holds a station's voltage still, or unwinds the frequency that the PMUs report."""

    memory: ReferenceMemory

    def __init__(self, channels: Channels, name: str) -> None:
        self._channel = reference_channel(channels, name)
        self.memory = ReferenceMemory()

    def turn(self, measurements: Measurements) -> complex:
        """The unit phasor to multiply by; NaN when unknown."""
        if self._channel is not None:
            voltage = complex(measurements.phasor_pu[self._channel])
            return abs(voltage) / voltage if abs(voltage) > 0 else cmath.nanj
        reported = measurements.frequency_hz[np.isfinite(measurements.frequency_hz)]
        if not len(reported):
            return cmath.nanj
        frequency = float(reported.mean())
        deviation = frequency - (50 if frequency < 55 else 60)
        memory = self.memory
        if memory.last is not None:
            then_s, earlier_hz = memory.last
            memory.angle_rad += math.pi * (deviation + earlier_hz) * (measurements.time_s - then_s)
            memory.angle_rad %= math.tau
        memory.last = measurements.time_s, deviation
        return cmath.exp(-1j * memory.angle_rad)
