"""The alarms. No block holds one back, and each keeps its state while its margin is unknown."""

from dataclasses import dataclass, field

from nosepoint.protection.elements.timer import Timer
from nosepoint.saved import Stateful
from nosepoint.site.sps import SpsSettings

LONG_BLOCK_S = 10.0
GENERATION_S = 2.0


@dataclass
class AlarmMemory:
    margin: bool = False
    n1: bool = False
    block: bool = False
    generation: bool = False
    blocked_s: float = 0.0  # which runs down while it is not, so that blocks that come and go add up
    short: Timer = field(default_factory=Timer)


class SchemeAlarms(Stateful):
    memory: AlarmMemory

    def __init__(self, settings: SpsSettings) -> None:
        self._settings = settings
        self.memory = AlarmMemory()

    def watch_margins(self, margin_percent: float | None, worst_outage_percent: float | None) -> None:
        memory, settings = self.memory, self._settings
        memory.margin = self._below(margin_percent, settings.alarm_percent, memory.margin)
        memory.n1 = self._below(worst_outage_percent, settings.n1_alarm_below_percent, memory.n1)

    def watch_blocks(self, blocked: bool, interval_s: float) -> None:
        memory = self.memory
        memory.blocked_s = min(max(memory.blocked_s + (1 if blocked else -2) * interval_s, 0.0), LONG_BLOCK_S)
        memory.block = memory.blocked_s > 0 if memory.block else memory.blocked_s == LONG_BLOCK_S

    def watch_generation(self, exhausted: bool, interval_s: float) -> None:
        memory = self.memory
        if memory.short.run(exhausted != memory.generation, interval_s, GENERATION_S):
            memory.generation, memory.short = exhausted, Timer()

    def _below(self, value: float | None, threshold: float | None, was_below: bool) -> bool:
        if threshold is None or value is None:
            return was_below and threshold is not None
        return value < threshold + self._settings.hysteresis_percent * was_below
