"""Two plain relays to compare with. They get the same delay and the same stages."""

import numpy as np

from nosepoint.protection.elements.timer import ROUNDING_S, Timer
from nosepoint.protection.stages import trip_of
from nosepoint.site.channels import ChannelKind

UNDERVOLTAGE_PU = 0.9
IMPEDANCE_MARGIN = 0.5


def undervoltage(measurements):
    voltages = measurements.phasor_pu[measurements.channels.kind == ChannelKind.VOLTAGE]
    return bool((np.abs(voltages) < UNDERVOLTAGE_PU).any())


def low_impedance(thevenin):
    return thevenin is not None and bool((thevenin.impedance_margin < IMPEDANCE_MARGIN).any())


class Relay:
    """A definite-time relay with no supervision. It counts frames, so a step in time cannot fool it."""

    def __init__(self, sps, frames_per_second):
        self._sps, self._interval_s = sps, 1 / frames_per_second
        self._timer, self._settling_s, self._stage = Timer(), 0.0, 0

    def trips(self, picked_up):
        sps = self._sps
        self._settling_s -= self._interval_s
        is_ready = self._settling_s < ROUNDING_S and self._stage < len(sps.stages)
        if not self._timer.run(picked_up and is_ready, self._interval_s, sps.delay_s):
            return []
        self._timer, self._settling_s, self._stage = Timer(), sps.settle_s, self._stage + 1
        return [trip_of(sps, self._stage)]
