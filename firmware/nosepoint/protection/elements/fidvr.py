"""STALLED: a restraint for fault-induced delayed voltage recovery (FIDVR).

Stalled motors draw mostly reactive power, where growth and a sagging voltage keep the power factor. They trip
by themselves, so what they cost the margin is no deficit. That cost is the margin's sensitivity times

    Q − Q₀ P/P₀,

against the load before the disturbance. A run that has only just begun takes the case's for that.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.measurements.disturbance import Disturbance
from nosepoint.saved import Stateful

LEAST_COST_PERCENT = 1.0
_CALM_S = 0.3


@dataclass
class FidvrMemory:
    load_pu: ComplexArray  # per bus, before the disturbance
    since_s: float | None = 0.0  # since it began; None while there is none


class FidvrRestraint(Stateful):
    memory: FidvrMemory

    def __init__(self, case_load_pu: ComplexArray, recovery_s: float) -> None:
        self._recovery_s = recovery_s
        self.memory = FidvrMemory(case_load_pu)

    def note(self, disturbance: Disturbance, interval_s: float) -> None:
        """On every frame, with an estimate or without."""
        memory = self.memory
        if memory.since_s is not None:
            memory.since_s += interval_s
        elif disturbance.stepped:
            memory.since_s = 0.0

    def update(self, load_pu: ComplexArray, by_load: ComplexArray, disturbance: Disturbance) -> bool:
        memory = self.memory
        if memory.since_s is not None and memory.since_s < self._recovery_s:
            before = memory.load_pu
            grown = np.divide(load_pu.real, before.real, out=np.ones(len(before)), where=before.real > 0)
            if -100 * by_load.imag @ (load_pu.imag - before.imag * grown) > LEAST_COST_PERCENT:
                return True
            if disturbance.since_step_s < _CALM_S:
                return False
        memory.load_pu, memory.since_s = load_pu, None
        return False
