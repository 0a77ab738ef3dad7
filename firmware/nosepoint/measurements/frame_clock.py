"""How much time each frame vouches for. Missing frames vouch for none, so they never run a timer."""

from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

from nosepoint.saved import Stateful
from nosepoint.site.sps import BlockingSettings

_INTERVALS_KEPT = 5
_GAP_PERIODS = 2.5  # at a low frame rate, one lost frame is not yet a gap
_JITTER = 1.25  # exports round their time stamps
_RECURRING_S = 10.0


class Tick(NamedTuple):
    interval_s: float  # what timers and filters count
    elapsed_s: float  # since the last frame; 0 across a step in time
    stepped: bool  # time has lately jumped, stood still or run backwards


@dataclass
class ClockMemory:
    time_s: float | None = None
    intervals_s: list[float] = field(default_factory=list)
    hold_s: float = 0.0
    last_step_s: float | None = None


class FrameClock(Stateful):
    memory: ClockMemory

    def __init__(self, settings: BlockingSettings) -> None:
        self._settings = settings
        self.memory = ClockMemory()

    def tick(self, time_s: float) -> Tick:
        """Gaps that keep coming are no steps. A poor link leaves them, and so does a computer that lags."""
        memory = self.memory
        before_s, memory.time_s = memory.time_s, time_s
        if before_s is None:
            return Tick(0.0, 0.0, False)
        elapsed_s = time_s - before_s
        period_s = median_low(memory.intervals_s) if memory.intervals_s else 0.0
        if elapsed_s > 0:
            memory.intervals_s = [*memory.intervals_s[1 - _INTERVALS_KEPT :], elapsed_s]
        if not 0 < elapsed_s <= max(self._settings.gap_s, _GAP_PERIODS * period_s):
            last_s, memory.last_step_s = memory.last_step_s, time_s
            if elapsed_s <= 0 or last_s is None or not 0 < time_s - last_s < _RECURRING_S:
                memory.hold_s = self._settings.hold_s
                return Tick(0.0, 0.0, True)
        interval_s = period_s if 0 < _JITTER * period_s < elapsed_s else elapsed_s
        memory.hold_s = max(0.0, memory.hold_s - interval_s)
        return Tick(interval_s, elapsed_s, memory.hold_s > 0)
