"""What the long-term margin owes to load that no PMU sees, and that came with a disturbance.

Where a plant and a load are both unseen, the estimator knows only their sum, and takes the plant to hold its
set point. So a voltage that a stabiliser or a limiter holds down passes for more load, as does an outage that
it has missed. Demand does not jump with a disturbance, and the margin may be too low by all that this costs.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.measurements.readings import smoothing_share
from nosepoint.saved import Stateful
from nosepoint.stability.results import Margin

SETTLING_S = 60.0  # after a step
FORGETTING_S = 600.0


@dataclass
class UnseenDemandMemory:
    load_pu: ComplexArray | None = None  # on the last frame
    doubted_pu: ComplexArray | None = None


class UnseenDemand(Stateful):
    memory: UnseenDemandMemory

    def __init__(self) -> None:
        self.memory = UnseenDemandMemory()

    def update(
        self, load_pu: ComplexArray, observed: BoolArray, disturbance: Disturbance, interval_s: float
    ) -> None:
        memory, doubted_pu = self.memory, np.zeros(len(observed), complex)
        if memory.load_pu is not None and memory.doubted_pu is not None:
            doubted_pu = memory.doubted_pu * (1 - smoothing_share(interval_s, FORGETTING_S))
            doubted_pu += (load_pu - memory.load_pu) * (disturbance.since_step_s < SETTLING_S)
        self.memory = UnseenDemandMemory(load_pu, doubted_pu * ~observed)

    def error_percent(self, margin: Margin) -> float:
        doubted_pu = self.memory.doubted_pu
        return (
            0.0
            if doubted_pu is None
            else max(0.0, -100 * float(np.vdot(margin.sensitivity.load, doubted_pu).real))
        )
