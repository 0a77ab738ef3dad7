"""Load that is only returning to where it was before a disturbance.

It gave way with its voltage, and tap changers and thermostats bring it back. That levels off, so its slow
trend is not carried ahead as that of growth is. With the tap changers' data the long-term margin already
holds the demand, but its estimate of that demand still drifts while the taps move.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.saved import Stateful

LEAST_RELIEF_PERCENT = 0.3  # of margin, that the load has given and has yet to take back
SAGGING_S, LONGEST_S = 10.0, 600.0


@dataclass
class RestorationMemory:
    load_pu: ComplexArray | None = None  # before the disturbance
    since_s: float | None = None  # since it began; None while there is none


class Restoration(Stateful):
    memory: RestorationMemory

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self.memory = RestorationMemory()

    def update(
        self, point: OperatingPoint, by_load: ComplexArray, disturbance: Disturbance, interval_s: float
    ) -> bool:
        memory = self.memory
        if memory.since_s is not None:
            memory.since_s += interval_s
        elif disturbance.since_step_s < SAGGING_S and memory.load_pu is not None:
            memory.since_s = 0.0
        if memory.load_pu is not None and memory.since_s is not None and memory.since_s < LONGEST_S:
            relief_percent = (
                100 * np.vdot(by_load, (point.load_pu - memory.load_pu) * (point.voltage_pu != 0)).real
            )
            if relief_percent > LEAST_RELIEF_PERCENT or disturbance.since_step_s < SAGGING_S:
                return bool(relief_percent > LEAST_RELIEF_PERCENT)
        self.memory = RestorationMemory(point.load_pu)
        return False
