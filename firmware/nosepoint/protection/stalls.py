"""Stalled motors that the voltages hardly show.

If a fault leaves the margin lower, and either no outage or the load of stalled motors, then load has stalled
and will clear itself. Stiff generators can hide that from the voltages, so here the margin is watched.
"""

from dataclasses import dataclass, field

from nosepoint.protection.estimate import Estimate
from nosepoint.protection.readings import smoothing_share
from nosepoint.site.sps import BlockingSettings

_CHANGE_PERCENT = 1.0
_SMOOTHING_S = 0.1


@dataclass
class StallMemory:
    before_percent: float | None = None  # smoothed, as are the others
    changes_before: list[str] = field(default_factory=list)
    since_fault_s: float | None = None  # None while no stall is suspected
    after_percent: float | None = None
    best_percent: float | None = None


def _smoothed(earlier: float | None, value: float, interval_s: float) -> float:
    share = smoothing_share(interval_s, _SMOOTHING_S)
    return value if earlier is None else earlier + share * (value - earlier)


class Stalls:
    def __init__(self, settings: BlockingSettings) -> None:
        self._settings = settings
        self.memory = StallMemory()

    @property
    def is_calm(self) -> bool:
        return self.memory.since_fault_s is None

    def note_clearing(self) -> None:
        self.memory = StallMemory(self.memory.before_percent, self.memory.changes_before, since_fault_s=0.0)

    def update(self, estimate: Estimate, interval_s: float) -> bool:
        """Whether load has stalled. For frames without a fault."""
        memory, margin_percent, changes = self.memory, estimate.margin_percent, estimate.outages
        if margin_percent is None or changes is None:
            return False
        if memory.since_fault_s is None or memory.before_percent is None:
            self.memory = StallMemory(_smoothed(memory.before_percent, margin_percent, interval_s), changes)
            return False
        memory.since_fault_s += interval_s
        after = memory.after_percent = _smoothed(memory.after_percent, margin_percent, interval_s)
        memory.best_percent = after if memory.best_percent is None else max(memory.best_percent, after)
        if (
            (changes != memory.changes_before and not estimate.motors_may_have_stalled)
            or not memory.best_percent - _CHANGE_PERCENT < after < memory.before_percent - _CHANGE_PERCENT
            or memory.since_fault_s > self._settings.recovery_s
        ):
            self.memory = StallMemory(after, changes)
            return False
        return True
