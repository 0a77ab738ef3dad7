"""Stalled motors, as the estimated load shows them.

They draw mostly reactive power, where growth and a sagging voltage keep the power factor. So the sign is

    Q − Q₀ P/P₀,

the reactive load beyond what goes with the active load, against the time before the fault, on the
buses that are still live.
"""

from dataclasses import dataclass

from nosepoint.arrays import ComplexArray
from nosepoint.estimation.state import State
from nosepoint.protection.readings import smoothing_share

_SMOOTHING_S = 0.2
_LEAST_FRAMES = 2  # one estimate does not rule a stall out for good
_STALL_SHARE, _STALL_PU = 0.01, 0.2  # stalled motors add more reactive load than the lesser of these


@dataclass
class MotorMemory:
    load_pu: ComplexArray | None = None  # per bus, before the fault
    cleared_excess_pu: float = 0.0  # the mean over the hold after the fault
    cleared_frames: int = 0


class Motors:
    def __init__(self) -> None:
        self.memory = MotorMemory()

    def may_have_stalled(self, state: State | None) -> bool:
        """Motors stall during a fault and show as it clears. Load that comes later is growth."""
        memory, excess_pu = self.memory, self._excess_pu(state)
        if excess_pu is None or memory.load_pu is None:
            return True
        if memory.cleared_frames >= _LEAST_FRAMES:
            excess_pu = min(excess_pu, memory.cleared_excess_pu)
        return excess_pu >= min(_STALL_SHARE * abs(float(memory.load_pu.imag.sum())), _STALL_PU)

    def note_calm(self, state: State | None, interval_s: float) -> None:
        if state and state.point:
            load_pu, before_pu = state.point.load_pu, self.memory.load_pu
            if before_pu is not None:
                load_pu = before_pu + smoothing_share(interval_s, _SMOOTHING_S) * (load_pu - before_pu)
            self.memory = MotorMemory(load_pu)

    def note_fault(self) -> None:
        self.memory.cleared_frames = 0

    def note_clearing(self, state: State | None) -> None:
        memory = self.memory
        if (excess_pu := self._excess_pu(state)) is not None:
            memory.cleared_frames += 1
            memory.cleared_excess_pu += (excess_pu - memory.cleared_excess_pu) / memory.cleared_frames

    def _excess_pu(self, state: State | None) -> float | None:
        if not (state and state.point) or self.memory.load_pu is None:
            return None
        now_pu = complex(state.point.load_pu.sum())
        before_pu = complex(self.memory.load_pu.sum(where=state.point.voltage_pu != 0))
        return now_pu.imag - before_pu.imag * now_pu.real / before_pu.real if before_pu.real else None
