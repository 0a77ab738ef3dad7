"""BACKSTOP: undervoltage load shedding (UVLS) on measured voltages alone. No margin vetoes it."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.measurements.monitor import Observation
from nosepoint.saved import Stateful

PICKUP_PU, DROPOUT_PU = 0.9, 0.903
LEAST_FALL = 0.08  # from the PMU's usual level, so that a grid which runs low does not set it off
SECOND_FALL = 0.015  # at another PMU, which may be far from the weak bus


def voltage_falls(seen: Observation) -> FloatArray:
    """Each PMU's, as a share of its usual voltage. One that is not healthy shows none."""
    fall = 1 - seen.readings.voltage_pu / np.maximum(seen.readings.usual_voltage_pu, 1e-3)
    return np.where(seen.healthy, np.nan_to_num(fall), 0.0)


@dataclass
class BackstopMemory:
    picked_up: bool = False


class Backstop(Stateful):
    memory: BackstopMemory

    def __init__(self) -> None:
        self.memory = BackstopMemory()

    def update(self, seen: Observation) -> bool:
        """A voltage that climbs back from a fault drops it out. After another sag it only waits."""
        memory, voltage_pu, disturbance = self.memory, seen.readings.voltage_pu, seen.disturbance
        low = seen.healthy & (voltage_pu < (DROPOUT_PU if memory.picked_up else PICKUP_PU))
        memory.picked_up = False
        if low.any() and not (disturbance.after_fault and disturbance.rising):
            fall = voltage_falls(seen)
            memory.picked_up = bool(
                (low & (fall > LEAST_FALL)).any() and np.count_nonzero(fall > SECOND_FALL) > 1
            )
        return memory.picked_up
