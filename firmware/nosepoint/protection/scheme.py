"""The special protection scheme (SPS, or RAS): it feeds the elements, and decides each frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.estimation.state import UNSEEN_SWITCHING, State
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.outage import Outage
from nosepoint.measurements.disturbance import Condition
from nosepoint.measurements.monitor import Observation
from nosepoint.measurements.readings import Reader
from nosepoint.protection.alarms import SchemeAlarms
from nosepoint.protection.blocking import block_for_no_margin, blocks_of
from nosepoint.protection.decision import Decision, SpsState
from nosepoint.protection.elements.backstop import Backstop, voltage_falls
from nosepoint.protection.elements.confirmation import Confirmation
from nosepoint.protection.elements.fidvr import FidvrRestraint
from nosepoint.protection.elements.restoration import Restoration
from nosepoint.protection.elements.trend import Trend, TrendSample
from nosepoint.protection.elements.voting import Voting
from nosepoint.protection.logic import Inputs, TripLogic
from nosepoint.protection.reasons import element_reason, margin_reason
from nosepoint.protection.stages import least_shedding, nearest_stage, trip_of
from nosepoint.saved import Stateful
from nosepoint.site.channels import Channels
from nosepoint.site.sps import SpsSettings
from nosepoint.stability.results import Assessment, LongTerm, Margin
from nosepoint.stability.sensitivity import by_served_load
from nosepoint.unknowns import finite_or_none

_LEAST_ALLOWED_ERROR_PERCENT = 3.0


@dataclass
class SchemeMemory:
    outages: Outage | None = None  # at the last estimate
    switched_in_sag: bool = False


class Scheme(Stateful):
    memory: SchemeMemory

    def __init__(self, settings: SpsSettings, network: Network, channels: Channels, reader: Reader) -> None:
        self._settings, self._network, self._pmu_buses = settings, network, channels.station_bus
        self._confirmation = Confirmation(settings, network, channels)
        self._voting = Voting(settings.trip_percent, reader)
        self._fidvr = FidvrRestraint(network.buses.load_pu, settings.blocking.recovery_s)
        self._trend, self._restoration, self._backstop = Trend(), Restoration(), Backstop()
        self._logic, self._alarms = TripLogic(settings), SchemeAlarms(settings)
        self.memory = SchemeMemory()

    def parts(self) -> dict[str, Stateful | None]:
        return {
            "logic": self._logic,
            "alarms": self._alarms,
            "trend": self._trend,
            "restoration": self._restoration,
            "backstop": self._backstop,
            "fidvr": self._fidvr,
            "voting": self._voting,
        }

    def decide(
        self, seen: Observation, state: State, assessment: Assessment, corridor_index: float | None = None
    ) -> Decision:
        long_term, interval_s = assessment.long_term, seen.tick.interval_s
        percent = finite_or_none(long_term.margin.margin_percent) if long_term else None
        switched = self._follow_outages(seen, state)
        blocks = blocks_of(seen, self.memory.switched_in_sag)
        causes = [block.value for block in blocks]
        if percent is None:
            blocks.append(block_for_no_margin(state))
            causes.append(f"{blocks[-1].value} ({assessment.reason or 'no margin'})")

        self._fidvr.note(seen.disturbance, interval_s)
        if percent is None or switched or seen.disturbance.stepped or seen.blocking or seen.tick.stepped:
            self._trend.interrupt()
        given = Inputs(
            interval_s, stepped=seen.disturbance.stepped and not seen.disturbance.lasting, switched=switched
        )
        signs: tuple[str, ...] = ()
        if long_term and percent is not None:
            present = state.point or long_term.basis.point
            given = self._judged(given, seen, long_term, present, assessment.margin)
            percent = given.margin_percent
            if blocks:
                given = replace(given, margin_percent=None)
            else:
                signs, doubt = self._supervise(seen, state, assessment, long_term, corridor_index)
                given = replace(given, doubt=doubt)
        given = replace(given, backstop=self._backstop.update(seen), voltage_rising=seen.disturbance.rising)
        has_stages = bool(self._logic.stages_left)
        outcome = self._logic.step(
            given, lambda left, operating: self._choose(left, operating, given, seen, long_term)
        )
        if outcome.stages:
            self._trend.restart()
            self._restoration.restart()

        alarms = self._watch(seen, assessment, percent, bool(blocks)).memory
        picked_up = any(element.picked_up for element in outcome.elements)
        sps: SpsState
        if picked_up:
            sps, reason = "timing", element_reason(given, outcome, signs, has_stages)
        elif blocks or percent is None:
            sps, reason = "blocked", f"blocked by {', '.join(causes)}"
        else:
            sps, reason = (
                "alarm" if alarms.margin else "normal",
                margin_reason(self._settings, percent, alarms.margin),
            )
        if self.tripped_stages:
            sps, reason = "tripped", reason if outcome.stages else f"latched until reset; {reason}"
        return Decision(
            time_s=state.time_s,
            state=sps,
            reason=reason,
            mode=self._settings.mode,
            margin_percent=percent,
            rate_percent_per_s=-given.falling_per_s or None,
            elements=outcome.elements,
            operating=outcome.operating,
            trips=tuple(trip_of(self._settings, stage) for stage in outcome.stages),
            tripped_stages=self.tripped_stages,
            alarm=alarms.margin,
            n1_alarm=alarms.n1,
            block_alarm=alarms.block,
            generation_alarm=alarms.generation,
            blocks=tuple(blocks),
            confirmations=signs,
            failed_pmus=seen.failed_pmus,
            timer_s=max(element.timer_s for element in outcome.elements),
            trip_called_for=picked_up and (given.backstop or not given.doubt),
        )

    def _follow_outages(self, seen: Observation, state: State) -> bool:
        """Whether equipment has gone out or come back since the last estimate."""
        memory, switched = self.memory, False
        if state.point is not None:
            switched, memory.outages = memory.outages not in (None, state.outages), state.outages
        in_sag = seen.disturbance.condition is Condition.FAULT
        memory.switched_in_sag = in_sag and (switched or memory.switched_in_sag)
        return switched

    def _judged(
        self,
        given: Inputs,
        seen: Observation,
        long_term: LongTerm,
        present: OperatingPoint,
        present_margin: Margin | None,
    ) -> Inputs:
        """With the margin that the elements judge, its rate, and any reason to wait."""
        disturbance, point = seen.disturbance, long_term.basis.point
        by_load = by_served_load(point, long_term.margin.sensitivity)
        percent, error = long_term.margin.margin_percent, long_term.uncertainty_percent
        if self._restoration.update(present, by_load, disturbance, seen.tick.interval_s):
            self._trend.forget_long_spans()
        sample = TrendSample(percent, point.load_pu, present.load_pu, np.abs(point.voltage_pu))
        falling = self._trend.update(
            sample, by_load, seen.tick.elapsed_s, disturbance.since_step_s, percent + error
        )
        restraint = None
        if self._fidvr.update(point.load_pu, by_load, disturbance):
            restraint = "motors may have stalled"
        if percent < 0:  # a fluctuating load dips the margin, and that is no deficit
            error = float(np.hypot(error, 3 * self._trend.scatter_percent))
        if disturbance.lasting:
            percent -= self._trend.departure_percent(2 * self._settings.blocking.swing_s)
        elif disturbance.angles_moving:
            restraint = "this may be the first half of a power swing"
            # Swinging rotors pass for a rising demand. A deficit that the taps have yet to restore can wait.
            if present_margin and present_margin.margin_percent > percent + error:
                falling = 0.0
        return replace(
            given,
            margin_percent=percent,
            uncertainty_percent=error,
            trusted=not long_term.distrust_reasons,
            falling_per_s=falling,
            restraint=restraint,
        )

    def _supervise(
        self,
        seen: Observation,
        state: State,
        assessment: Assessment,
        long_term: LongTerm,
        corridor_index: float | None,
    ) -> tuple[tuple[str, ...], str | None]:
        """What confirms a low margin, and any reason not to act on it."""
        settings, margin = self._settings, long_term.margin
        self._voting.note(margin.margin_percent, seen.readings)
        if margin.margin_percent >= settings.alarm_percent + settings.hysteresis_percent:
            return (), "nothing confirms it"
        point = assessment.basis.point if assessment.basis else state.point
        signs, found = self._confirmation.seek(seen, state, point, margin.critical_buses, corridor_index)
        ceiling = max(settings.alarm_percent, settings.trip_percent + _LEAST_ALLOWED_ERROR_PERCENT)
        if not signs:
            return signs, f"nothing confirms it: {found}"
        # The elements have allowed in full for an outage that the PMUs might not see.
        error = assessment.unswitched_percent or 0.0
        if reasons := [each for each in long_term.distrust_reasons if each != UNSEEN_SWITCHING]:
            return signs, f"it is not trusted: {', '.join(reasons)}"
        if not margin.margin_percent + error < ceiling:
            return signs, f"it is uncertain by {error:.1f} points"
        if not self._voting.agrees(margin.margin_percent, seen, bool(state.dropped_channels)):
            return signs, "fewer than two PMUs have seen the grid change that much"
        return signs, None

    def _watch(
        self, seen: Observation, assessment: Assessment, percent: float | None, blocked: bool
    ) -> SchemeAlarms:
        alarms, interval_s = self._alarms, seen.tick.interval_s
        margin, sweep = assessment.margin, assessment.sweep
        known = [
            each
            for each in (percent, finite_or_none(margin.margin_percent) if margin else None)
            if each is not None
        ]
        if seen.disturbance.condition is not Condition.FAULT or not blocked:
            alarms.watch_margins(min(known, default=None), sweep.worst_percent if sweep else None)
        alarms.watch_blocks(blocked, interval_s)
        if assessment.long_term:
            alarms.watch_generation(assessment.long_term.generation_exhausted, interval_s)
        return alarms

    def _choose(
        self,
        left: Sequence[int],
        operating: Sequence[str],
        given: Inputs,
        seen: Observation,
        long_term: LongTerm | None,
    ) -> Sequence[int]:
        settings = self._settings
        if settings.choose == "in_order":
            return left[:1]
        if long_term is None or not given.trusted or operating[0] == "backstop":
            weakest = int(self._pmu_buses[voltage_falls(seen).argmax()])
            return [nearest_stage(settings.stages, left, self._network, weakest)]
        target = settings.trip_percent + settings.hysteresis_percent
        if settings.horizon_s is not None:
            # Another stage can follow, but no load comes back. So a wide uncertainty is not shed for.
            spare = min(given.uncertainty_percent, settings.hysteresis_percent)
            target = min(target, spare + given.falling_per_s * settings.horizon_s)
        need = target - long_term.margin.margin_percent
        return least_shedding(settings.stages, left, long_term.basis.point, long_term.margin, need)

    @property
    def tripped_stages(self) -> tuple[int, ...]:
        return tuple(self._logic.memory.latch)

    def latch(self, stages: Sequence[int]) -> None:
        """Takes up a latch from before a restart. Those stages do not operate again."""
        self._logic.latch(stages)

    def reset(self) -> None:
        self._logic.latch(())
