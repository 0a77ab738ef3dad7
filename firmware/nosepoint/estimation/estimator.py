"""The state estimator: measurements in, an operating point out, frame after frame."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from nosepoint.arrays import SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.base_case import BaseCase, deviations_at, outage_odds_at
from nosepoint.estimation.base_case_trial import LONGEST_TRIAL_FRAMES, contradiction
from nosepoint.estimation.calibration import Constants
from nosepoint.estimation.circuit import SiteModel
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.measurement_model import MeasurementModel
from nosepoint.estimation.reading import Reading, read_point
from nosepoint.estimation.regulation import Regulation
from nosepoint.estimation.state import NO_STATE, POOR_FIT, SEARCHING, State
from nosepoint.estimation.tracker import Tracker, is_transient
from nosepoint.estimation.uncertainty import MarginInterval, Uncertainty
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import Sensitivity
from nosepoint.measurements.disturbance import CALM, Disturbance
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful, from_plain
from nosepoint.site.channels import Channels
from nosepoint.site.estimation import EstimationSettings
from nosepoint_kernels import Backend

_WORST_FIRM_MISFIT = 16.0
_FIRST_FRAME_WORK = 4  # frames' worth, for a base case that holds from the start


@dataclass
class EstimatorMemory:
    base_case: BaseCase | None = None  # in force
    age_s: float = 0.0
    offered: BaseCase | None = None
    trial_frames: int = 0  # 0 until its trial begins
    refusal: str | None = None
    time_s: float | None = None  # of the last frame
    had_state: bool = False


class Estimator(Stateful):
    def __init__(
        self, network: Network, channels: Channels, settings: EstimationSettings, backend: Backend
    ) -> None:
        self._planned, self._settings = network, settings
        self._model = MeasurementModel(network, channels, backend)
        _ = self._model.least_squares  # now, and not in the first frame
        self.memory: EstimatorMemory = EstimatorMemory()
        self._start_on(None)
        self._trial: Tracker | None = None
        self._reading: Reading | None = None

    def parts(self) -> dict[str, Stateful | None]:
        return {name: getattr(self, f"_{name}") for name in ("tracker", "trial", "regulation", "uncertainty")}

    def restore(self, saved: SavedState) -> None:
        """The parts are built on the cases that the memory holds."""
        memory = from_plain(EstimatorMemory, saved)
        self._start_on(memory.base_case)
        self._trial = self._tracker_on(memory.offered) if memory.trial_frames else None
        super().restore(saved)

    @property
    def calibration(self) -> Constants:
        return self._tracker.calibration.memory.learnt

    def start_from(self, calibration: Constants) -> None:
        """Before the first frame, with what an earlier run learnt."""
        self._tracker.start_from(calibration)

    def offer(self, base_case: BaseCase) -> None:
        """It is tried against the PMUs from the next calm frame on, and takes over if they bear it out."""
        self.memory.offered, self.memory.trial_frames, self._trial = base_case, 0, None

    def offer_from(self, saved: SavedState) -> None:
        """The base case that another estimator of this network had just been offered, or had in force."""
        other, memory = from_plain(EstimatorMemory, saved), self.memory
        if other.offered and not other.trial_frames:
            self.offer(other.offered)
        elif (base_case := other.offered or other.base_case) and memory.time_s is None:
            self.offer(base_case)

    def estimate(self, measurements: Measurements, disturbance: Disturbance = CALM) -> State:
        """Points share one `Network` object until the case, the topology or the calibration changes."""
        memory, time_s, last = self.memory, measurements.time_s, self._tracker.fit
        memory.age_s += 0.0 if memory.time_s is None else max(time_s - memory.time_s, 0.0)
        memory.time_s = time_s
        self._tracker.deviations = deviations_at(self._age_s, self._settings)
        try:
            fit, readings = self._tried(measurements, disturbance) or self._tracker.track(
                measurements, disturbance
            )
        except NoSolutionError as error:
            self._uncertainty.next_frame(is_same_factorisation=False)
            return self._state(time_s, point=None, reason=str(error), distrust_reasons=(NO_STATE,))
        tracker, problem = self._tracker, fit.problem
        is_same = last is not None and fit.linearisation is last.linearisation
        self._uncertainty.next_frame(is_same, is_unwatched=tracker.memory.unwatched_frames > 0)
        soft_spread = max(1, tracker.memory.soft_misfit) ** 0.5
        self._reading = read_point(fit, self._regulation, soft_spread, not tracker.jumped)
        load = np.abs(self._reading.point.load_pu.real)
        on_live_bus = problem.circuit.energised[measurements.channels.bus]
        rejected = (problem.assumed.dropped | readings.implausible) & on_live_bus
        misfit = (
            tracker.memory.firm_misfit
            * (problem.assumed.errors.channel / tracker.calibration.tolerated.channel) ** 2
        )
        doubts = {SEARCHING: tracker.is_searching, POOR_FIT: misfit > _WORST_FIRM_MISFIT}
        return self._state(
            time_s,
            point=self._reading.point,
            unobserved_buses=problem.unobserved_numbers,
            model_share=float(load.sum(where=problem.load_from_model) / max(load.sum(), 1e-9)),
            dropped_channels=tuple(np.flatnonzero(rejected).tolist()),
            changes=problem.changes,
            outages=problem.circuit.outages,
            distrust_reasons=tuple(reason for reason, holds in doubts.items() if holds),
            noise_percent=100 * tracker.calibration.errors.noise,
        )

    def interval(self, sensitivity: Sensitivity) -> MarginInterval:
        """Half the 95 % interval, in points of margin, for the last point that `estimate` gave."""
        if self._reading is None:
            raise NoSolutionError("there is no state estimate yet")
        tracker, weighted_for = self._tracker, self._reading.fit.problem.assumed.errors
        firm_misfit = max(
            tracker.memory.firm_misfit, (tracker.calibration.errors.channel / weighted_for.channel) ** 2
        )
        misfits = firm_misfit, max(1, tracker.memory.soft_misfit)
        return self._uncertainty.interval(self._reading, sensitivity, *misfits, outage_odds_at(self._age_s))

    @property
    def _age_s(self) -> float:
        base_case, age_s = self.memory.base_case, self.memory.age_s
        return age_s if base_case and age_s <= base_case.max_age_s else inf

    def _state(self, time_s: float, **fields: Any) -> State:
        self.memory.had_state = fields["point"] is not None
        age_s = self.memory.age_s if self.memory.base_case else None
        return State(time_s, base_case_age_s=age_s, base_case_refusal=self.memory.refusal, **fields)

    def _site_on(self, base_case: BaseCase | None) -> SiteModel:
        case = base_case.applied_to(self._planned) if base_case else self._planned
        return SiteModel(self._model, self._settings, self._planned, case)

    def _tracker_on(self, base_case: BaseCase | None) -> Tracker:
        return Tracker(self._site_on(base_case), deviations_at(0 if base_case else inf, self._settings))

    def _start_on(self, base_case: BaseCase | None) -> None:
        self._tracker, self._uncertainty = self._tracker_on(base_case), Uncertainty()
        self._regulation = Regulation(self._tracker.site.case)

    def _tried(
        self, measurements: Measurements, disturbance: Disturbance
    ) -> tuple[Fit, ScreenedPhasors] | None:
        """The fit on the base case that is offered, if it takes over at this frame."""
        memory, offered, standing = self.memory, self.memory.offered, self._tracker
        if offered is None or (self._trial is None and (standing.is_in_episode or is_transient(disturbance))):
            return None
        trial = self._trial = self._trial or standing.successor(
            self._site_on(offered), deviations_at(0, self._settings), measurements.time_s
        )
        memory.trial_frames += 1
        tracked, why_not, is_first = None, None, not standing.fit and memory.trial_frames == 1
        try:
            tracked = trial.track(measurements, disturbance, _FIRST_FRAME_WORK if is_first else 1)
        except NoSolutionError:
            why_not = "no state on it agrees with the PMUs"
        fit, is_late = tracked[0] if tracked else trial.attempt, memory.trial_frames > LONGEST_TRIAL_FRAMES
        is_over = tracked is not None and not trial.is_searching and (is_late or not trial.jumped)
        if fit and not trial.jumped and (reason := contradiction(fit, trial.memory.soft_misfit * is_over)):
            self._end_trial(reason)
            return None
        if not is_over:
            # Where the case in force does no better, the readings are at fault, and the trial waits for them.
            if why_not and is_late and memory.had_state:
                self._end_trial(why_not)
            return None
        self._end_trial(None)
        regulation, self._regulation = self._regulation, Regulation(trial.site.case)
        if standing.fit:
            self._regulation.take_over(regulation, standing.fit.problem.observed)
        memory.base_case, memory.age_s, self._tracker = offered, 0.0, trial
        return tracked

    def _end_trial(self, why_not: str | None) -> None:
        memory = self.memory
        memory.refusal = (
            f"{memory.offered.name} is refused: {why_not}" if memory.offered and why_not else None
        )
        memory.offered, memory.trial_frames, self._trial = None, 0, None
