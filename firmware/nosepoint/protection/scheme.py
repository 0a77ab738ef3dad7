"""The special protection scheme: one decision for each frame."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

from nosepoint.arrays import SavedState
from nosepoint.estimation.state import State
from nosepoint.grid.network import Network
from nosepoint.measurements.records import Measurements
from nosepoint.methods.indicators import Indicators
from nosepoint.protection.confirmation import Confirmation
from nosepoint.protection.decision import Block, Decision
from nosepoint.protection.machine import Evidence, Machine
from nosepoint.protection.stages import least_shedding, trip_of
from nosepoint.protection.supervision import Findings, Remembers, Supervision
from nosepoint.protection.witnesses import Witnesses
from nosepoint.site.channels import Channels
from nosepoint.site.sps import SpsSettings
from nosepoint.stability.results import Assessment, Margin
from nosepoint.unknowns import finite_or_none

_LEAST_ALLOWED_ERROR_PERCENT = 3.0


class Scheme:
    """With no network there is no exact margin: it alarms on the model-free one, and never trips."""

    def __init__(self, settings: SpsSettings, network: Network | None, channels: Channels) -> None:
        self._settings = settings
        self._confirmation = None if network is None else Confirmation(settings, network, channels)
        self._supervision = Supervision(settings, channels, has_network=network is not None)
        self._witnesses = Witnesses(settings.trip_percent, self._supervision.reader)
        self._machine = Machine(settings, may_trip=network is not None)

    def trusted(self, measurements: Measurements) -> Measurements:
        """What the estimator may use. `decide` still takes everything, to see a PMU mend."""
        return self._supervision.health.mask(measurements)

    def decide(
        self,
        measurements: Measurements,
        state: State | None,
        assessment: Assessment | None,
        indicators: Indicators,
    ) -> Decision:
        margin = assessment.margin if assessment else None
        exact = finite_or_none(margin.margin_percent) if margin else None
        percent = exact if self._confirmation else finite_or_none(indicators.margin_percent)
        findings = self._supervision.inspect(measurements, exact, state)
        blocks, causes = findings.blocks, [block.value for block in findings.blocks]
        if percent is None:
            block, reason = _why_unknown(state, assessment, indicators)
            blocks += (block,)
            causes.append(f"{block.value} ({reason})" if reason else block.value)

        signs: tuple[str, ...] = ()
        doubt: str | None = "nothing confirms it"
        if state and assessment and margin and not blocks:
            self._witnesses.note(margin.margin_percent)
            signs, doubt = self._cross_examine(findings, state, margin, assessment, indicators)

        machine = self._machine
        evidence = Evidence(findings.interval_s, percent, ", ".join(causes) or None, doubt)
        verdict = machine.step(evidence, lambda left: self._choose(left, state, margin))
        worst = assessment.sweep.worst if assessment and assessment.sweep else None
        machine.watch_outage(worst.ranking_percent if worst and not blocks else None)
        confirmed = f", confirmed by {' and '.join(signs)}" if verdict.stages else ""
        return Decision(
            time_s=measurements.time_s,
            state=verdict.state,
            reason=verdict.reason + confirmed,
            mode=self._settings.mode,
            margin_percent=percent,
            trips=tuple(trip_of(self._settings, stage) for stage in verdict.stages),
            tripped_stages=self.tripped_stages,
            alarm=machine.memory.alarm,
            n1_alarm=machine.memory.n1_alarm,
            blocks=blocks,
            confirmations=signs,
            failed_pmus=self._supervision.health.failures(),
            timer_s=machine.memory.low_s or 0.0,
            trip_called_for=bool(verdict.stages) or (not blocks and self._is_low(exact)),
        )

    def _is_low(self, percent: float | None) -> bool:
        return percent is not None and percent < self._settings.trip_percent

    def _cross_examine(
        self, findings: Findings, state: State, margin: Margin, assessment: Assessment, indicators: Indicators
    ) -> tuple[tuple[str, ...], str | None]:
        """What confirms a low margin, and any reason not to act on it."""
        settings, percent = self._settings, margin.margin_percent
        if self._confirmation is None or percent >= settings.alarm_percent + settings.hysteresis_percent:
            return (), "nothing confirms it"
        signs, found = self._confirmation.seek(
            findings.readings, findings.healthy, state, margin.critical_buses, indicators.corridor_index
        )
        error = assessment.uncertainty_percent or 0.0
        ceiling = max(settings.alarm_percent, settings.trip_percent + _LEAST_ALLOWED_ERROR_PERCENT)
        if not signs:
            return signs, f"nothing confirms it: {found}"
        if not percent + error < ceiling:
            return signs, f"it is uncertain by {error:.1f} points"
        if not self._witnesses.agree(percent, findings.healthy, bool(state.dropped_channels)):
            return signs, "fewer than two PMUs have seen the grid change that much"
        return signs, findings.restraint

    def _choose(self, left: Sequence[int], state: State | None, margin: Margin | None) -> Sequence[int]:
        settings = self._settings
        if settings.choose == "in_order" or not (state and state.point and margin):
            return left[:1]
        need = settings.trip_percent + settings.hysteresis_percent - margin.margin_percent
        return least_shedding(settings.stages, left, state.point, margin, need)

    @property
    def tripped_stages(self) -> tuple[int, ...]:
        return tuple(self._machine.memory.latch)

    def latch(self, stages: Sequence[int]) -> None:
        """Takes up a latch from before a restart. Those stages do not operate again."""
        self._machine.latch(stages)

    def reset(self) -> None:
        self._machine.latch(())

    def save(self) -> SavedState:
        return {name: deepcopy(vars(part.memory)) for name, part in self._parts().items()}

    def restore(self, saved: SavedState) -> None:
        """Another release may have kept more or less. What it did not keep stays as it is."""
        for name, part in self._parts().items():
            kept = {key: value for key, value in saved.get(name, {}).items() if key in vars(part.memory)}
            part.memory = replace(part.memory, **deepcopy(kept))

    def _parts(self) -> dict[str, Remembers]:
        return {**self._supervision.parts(), "witnesses": self._witnesses, "machine": self._machine}


def _why_unknown(
    state: State | None, assessment: Assessment | None, indicators: Indicators
) -> tuple[Block, str | None]:
    if state is None:
        return Block.NO_ESTIMATE, indicators.reason
    if state.point is None:
        return Block.NO_ESTIMATE, state.reason
    return Block.SOLVER_FAILURE, assessment.reason if assessment else None
