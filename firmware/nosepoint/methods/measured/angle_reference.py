"""Taking out the rotation that all phasors share when the grid is off its nominal frequency."""

import cmath
import math

import numpy as np

from nosepoint.arrays import SavedState
from nosepoint.measurements.records import Measurements
from nosepoint.site.channels import Channels
from nosepoint.site.method_channels import reference_channel


class AngleReference:
    """Holds a station's voltage still, or unwinds the frequency that the PMUs report."""

    def __init__(self, channels: Channels, name: str) -> None:
        self._channel = reference_channel(channels, name)
        self._angle = 0.0
        self._last: tuple[float, float] | None = None  # time, and deviation in Hz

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
        if self._last is not None:
            then, earlier = self._last
            self._angle += math.pi * (deviation + earlier) * (measurements.time_s - then)
            self._angle %= math.tau
        self._last = measurements.time_s, deviation
        return cmath.exp(-1j * self._angle)

    def save(self) -> SavedState:
        return {"angle": self._angle, "last": None if self._last is None else list(self._last)}

    def restore(self, saved: SavedState) -> None:
        self._angle = saved["angle"]
        self._last = None if saved["last"] is None else (saved["last"][0], saved["last"][1])
