"""The margin's uncertainty over the next collapse modes as well as the nearest, and whether to trust it.

The nearest mode may be one that the PMUs see well, while another, which they do not see, is only estimated to
be further off. Where any load comes from the model, the next modes are therefore traced as slow work.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from nosepoint.arrays import SavedState
from nosepoint.estimation.state import NO_MARGIN, SEARCHING, TOO_UNCERTAIN, UNSEEN_SWITCHING, State
from nosepoint.estimation.uncertainty import MarginInterval
from nosepoint.grid.operating_point import OperatingPoint, Sensitivity
from nosepoint.saved import Stateful
from nosepoint.stability.collapse_modes import collapse_modes
from nosepoint.stability.growth import Growth
from nosepoint.stability.results import Assessment
from nosepoint.stability.slow_work import Scheduler, SlowTask, fingerprint
from nosepoint.stability.solver import MarginSolver

MODES = 4
MUCH_UNSEEN = 0.25  # of the load: then nothing is trusted before the first modes are traced
TRACING_FRAMES, REFRESH_FRAMES = 3, 150
# The interval is a first-order one. It is trusted up to these sizes in points, or these shares of the margin.
WIDEST_PERCENT, WIDEST_SHARE = 5.0, 0.3
WIDEST_SWITCHING_PERCENT, WIDEST_SWITCHING_SHARE = 3.0, 0.1


@dataclass(frozen=True, eq=False)
class _Mode:
    gap_percent: float
    scale: float
    sensitivity: Sensitivity


@dataclass
class TrustMemory:
    modes: list[_Mode] = field(default_factory=list)
    network: str = ""  # that they were last traced on
    frames: int = 0  # since then


class MarginTrust(Stateful):
    def __init__(self, solver: MarginSolver, scheduler: Scheduler) -> None:
        self._solver, self._scheduler = solver, scheduler
        self._tracing = SlowTask("modes", scheduler, TRACING_FRAMES, self._trace)
        self.memory: TrustMemory = TrustMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {"tracing": self._tracing}

    def judged(
        self, assessment: Assessment, state: State, interval_of: Callable[[Sensitivity], MarginInterval]
    ) -> Assessment:
        """With its uncertainties and its reasons for distrust. `interval_of` is the estimator's."""
        assessment = self._present(assessment, state, interval_of)
        if (long_term := assessment.long_term) is None:
            return assessment
        percent, reasons = assessment.uncertainty_percent or 0.0, assessment.distrust_reasons
        if long_term.margin is not assessment.margin:
            interval = interval_of(long_term.margin.sensitivity)
            percent = interval.percent
            doubts = (*reasons, *doubts_about(long_term.margin.margin_percent, interval))
            reasons = tuple(dict.fromkeys(each for each in doubts if each != NO_MARGIN))
        percent = math.hypot(percent, long_term.uncertainty_percent)  # which so far is that of the limits
        return replace(
            assessment, long_term=replace(long_term, uncertainty_percent=percent, distrust_reasons=reasons)
        )

    def _present(
        self, assessment: Assessment, state: State, interval_of: Callable[[Sensitivity], MarginInterval]
    ) -> Assessment:
        margin, basis = assessment.margin, assessment.basis
        if margin is None or basis is None:
            return replace(assessment, distrust_reasons=state.distrust_reasons or (NO_MARGIN,))
        modes = self._modes(basis.point, basis.growth, state.time_s) if state.model_share else []
        reaches: list[Sequence[float]] = [interval_of(margin.sensitivity)]
        for mode in modes:
            reaches.append([mode.scale * each - mode.gap_percent for each in interval_of(mode.sensitivity)])
        widest, unswitched = map(max, zip(*reaches, strict=True))
        reasons = (
            *state.distrust_reasons,
            *doubts_about(margin.margin_percent, MarginInterval(widest, unswitched)),
        )
        if state.model_share > MUCH_UNSEEN and not modes:
            reasons = (*reasons, SEARCHING)
        return replace(
            assessment,
            uncertainty_percent=widest,
            unswitched_percent=unswitched,
            distrust_reasons=tuple(dict.fromkeys(reasons)),
        )

    def _modes(self, point: OperatingPoint, growth: Growth, time_s: float) -> list[_Mode]:
        """After switching, the last ones serve until the new ones are ready."""
        memory, network = self.memory, fingerprint(point.network)
        memory.modes = self._tracing.poll(point.network, time_s) or memory.modes
        memory.frames += 1
        if self._tracing.is_idle and (network != memory.network or memory.frames >= REFRESH_FRAMES):
            self._tracing.start(point, growth, {})
            memory.network, memory.frames = network, 0
        return memory.modes

    def _trace(self, point: OperatingPoint, growth: Growth, _details: SavedState) -> list[_Mode]:
        modes = []
        for mode in islice(collapse_modes(self._solver, point, growth), MODES):
            modes.append(_Mode(mode.gap_percent, mode.scale, mode.margin.sensitivity))
            self._scheduler.give_way()
        return modes


def doubts_about(margin_percent: float, interval: MarginInterval) -> tuple[str, ...]:
    size, switching = abs(margin_percent), interval.percent - interval.unswitched_percent
    doubts = {
        TOO_UNCERTAIN: not interval.unswitched_percent <= max(WIDEST_PERCENT, WIDEST_SHARE * size),
        UNSEEN_SWITCHING: switching > max(WIDEST_SWITCHING_PERCENT, WIDEST_SWITCHING_SHARE * size),
    }
    return tuple(reason for reason, holds in doubts.items() if holds)
