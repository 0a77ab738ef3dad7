"""Two plain relays to compare with. They get the same delay and the same stages."""

import numpy as np

from nosepoint.protection.machine import Evidence, Machine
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
        self._machine = Machine(sps)

    def trips(self, picked_up):
        evidence = Evidence(self._interval_s, -np.inf if picked_up else np.inf)
        verdict = self._machine.step(evidence, lambda left: left[:1])
        return [trip_of(self._sps, stage) for stage in verdict.stages]
