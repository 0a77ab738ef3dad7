"""One frame's fits, from the cheapest up: a step, a new factorisation, a search against the case."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.bad_data import Search, without_outliers
from nosepoint.estimation.calibration import Calibration
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.credibility import CONFLICT
from nosepoint.estimation.fit import Fit, fit_afresh, refine
from nosepoint.estimation.hypotheses import STRUCTURAL, Cause
from nosepoint.estimation.intake import Intake, ScreenedPhasors
from nosepoint.estimation.jumps import JumpDetector
from nosepoint.estimation.linearisation import evaluate
from nosepoint.estimation.pacing import Pacing, WorkBudget
from nosepoint.estimation.problem import Assumptions, ErrorSizes, FitProblem
from nosepoint.estimation.pseudo_measurements import Deviations
from nosepoint.estimation.screening import Residuals, residuals_of, typical_misfits
from nosepoint.estimation.zero_flow import unresponsive_plants

_SURPRISE = 0.7  # of a conflict: worth a search when there is time
_MISFIT_RATE = 0.2
_LONGEST_SEARCH_FRAMES = 8
UNWATCHED_FRAMES = 20
_AMBIGUITY_S, MOST_KEPT = 600.0, 12
_UNCONVERGED = "the state estimate did not converge"


@dataclass(frozen=True, eq=False)
class SavedFit:
    assumed: Assumptions
    anchor: StateVector
    anchor_reading_pu: ComplexArray
    state: StateVector
    phasor_pu: ComplexArray
    time_s: float


@dataclass
class FitMemory:
    pacing: Pacing
    wanted: Assumptions | None  # for the next factorisation; None while those of `fit` stand
    fit: SavedFit | None = None  # the last one that was accepted
    start: StateVector | None = None  # for work that is under way, nearer than `fit`
    search_frames: int = 0  # that a search against the case has taken without finishing
    # Counted down, from whenever a switching could have been missed.
    unwatched_frames: int = UNWATCHED_FRAMES
    switchings: tuple[tuple[float, int], ...] = ()  # when each was seen; branches count first, then buses
    firm_misfit: float = 1.0
    soft_misfit: float = 1.0


@dataclass(eq=False)
class FrameFits:
    readings: ScreenedPhasors
    last: Fit | None  # accepted at an earlier frame
    last_state: StateVector
    problem: FitProblem  # as it now stands, for this frame and the next
    deviations: Deviations
    memory: FitMemory
    calibration: Calibration
    intake: Intake
    jumps: JumpDetector
    budget: WorkBudget
    attempt: Fit | None = None  # the last new factorisation, accepted or not

    @property
    def sigmas(self) -> float:
        return self.problem.site.settings.reject_above_sigmas

    def stepped(self) -> Fit | None:
        """None if the standing factorisation cannot take this frame."""
        last, phasor_pu = self.last, self.readings.phasor_pu
        if last is None or self.memory.start:
            return None
        problem = last.problem
        if not np.array_equal(self.readings.present, problem.assumed.present):
            if (self.readings.present & ~problem.assumed.present).mean() > 0.01:
                return None
            absent = problem.live & ~self.readings.present
            if absent.any():
                # On clean data a reading that is one frame old would be the largest error.
                is_clean = problem.assumed.errors.channel < self.calibration.tolerated.channel / 3
                if is_clean or self.jumps.jumped or not self.intake.can_bridge(absent):
                    return None
                phasor_pu = np.where(
                    absent, last.at.outputs[: len(absent)] / problem.assumed.correction, phasor_pu
                )
        return refine(problem, last.linearisation, phasor_pu, last.at)

    def still_serves(self, fit: Fit) -> bool:
        """False if a new factorisation is needed, or is affordable and would be better."""
        if not fit.converged or self.problem is not fit.problem:
            return False
        if not self.memory.pacing.may_factorise:
            return True
        return (
            self.weighted(fit.problem, fit.at.state) is fit.problem
            and fit.limits_hold
            and fit.linearisation.suits(self.readings.phasor_pu, self.readings.present, fit.at.state)
        )

    def refitted(self, stepped: Fit | None) -> Fit:
        start = stepped.next_anchor if stepped and stepped.converged else self.memory.start or self.last_state
        problem = self.problem.assuming(present=self.readings.present)
        errors = self.calibration.tolerated if self.memory.search_frames else None
        self.memory.pacing.rested = 0
        return self.fit_of(self.weighted(problem, start, errors), self.readings.phasor_pu, start)

    def fit_of(self, problem: FitProblem, phasor_pu: ComplexArray, start: StateVector) -> Fit:
        fit = fit_afresh(problem, phasor_pu, start, self.budget)
        self.budget.spend()  # on its probes
        self.problem, self.attempt = fit.problem, fit
        return fit

    def weighted(
        self, problem: FitProblem, state: StateVector, errors: ErrorSizes | None = None
    ) -> FitProblem:
        """This very problem, if its weights are near enough."""
        assumed, errors = problem.assumed, errors or self.calibration.errors
        problem, is_near = problem.at_level_of(state), 0.7 < errors.channel / assumed.errors.channel < 1.4
        is_near &= self.deviations.are_within(1.15, assumed.deviations)
        if is_near and errors.with_noise(assumed.errors.noise) == assumed.errors:
            return problem
        return problem.assuming(errors=errors, deviations=self.deviations)

    def searched(self, fit: Fit) -> Fit:
        """Against the case."""
        memory, is_going_on = self.memory, self.memory.search_frames > 0
        if self.last and not is_going_on:
            memory.pacing.spend_search()
        problem = self.weighted(fit.problem, fit.at.state, self.calibration.tolerated)
        if problem is not fit.problem and not self.budget.is_spent:
            fit = self.fit_of(problem, fit.phasor_pu, fit.at.state)
        expected_pu = evaluate(fit.problem, self.last_state).outputs[: len(self.readings.present)]
        search = self.search(expected_pu, False, memory.unwatched_frames > 0)
        if is_going_on or self.budget.has_to_spare:
            fit = search.explain(fit)
        is_over = search.finished or memory.search_frames >= _LONGEST_SEARCH_FRAMES
        memory.search_frames = 0 if is_over else memory.search_frames + 1
        self.problem = without_outliers(fit) if is_over else fit.problem
        if self.problem is not fit.problem and self.budget.has_to_spare:
            fit = self.fit_of(self.problem, fit.phasor_pu, fit.at.state)
        if is_over and fit.converged and not self.is_sound(fit) and not self.jumps.memory.episode:
            fit = self._recalibrated(fit)
        if not self.is_sound(fit):
            memory.start = None if is_over else fit.at.state
            memory.pacing.failures *= is_over
            raise NoSolutionError(CONFLICT if fit.converged else _UNCONVERGED)
        self.note_misfits(residuals_of(fit))
        return fit

    def search(self, expected_pu: ComplexArray, in_sag: bool, may_have_switched: bool) -> Search:
        causes = STRUCTURAL | {Cause.SETPOINT} if in_sag else frozenset(Cause)
        if not self.problem.site.settings.infer_topology:
            causes -= STRUCTURAL
        return Search(self.readings, expected_pu, causes, self.budget, may_have_switched)

    def _recalibrated(self, fit: Fit) -> Fit:
        """Where all the residuals are large and none stands out, the errors are larger than was thought."""
        if residuals_of(fit).firm_sigmas > 2 * self.sigmas * typical_misfits(fit)[0] ** 0.5:
            return fit
        self.calibration.start_again(sizes_too=True)
        self.calibration.observe(fit)
        problem = self.calibration.calibrated(fit, self.budget)
        return self.fit_of(self.weighted(problem, fit.at.state), fit.phasor_pu, fit.at.state)

    def calibrated(self, fit: Fit, is_steady: bool) -> Fit:
        """`problem` takes whatever is learnt, and so does the fit if this frame has time."""
        calibration, last = self.calibration, self.last
        if last and last.problem is not fit.problem and _differ(last.problem, fit.problem):
            calibration.start_again()
        if self.jumps.jumped or self.memory.search_frames or not is_steady:
            return fit
        calibration.observe(fit)
        if not calibration.is_due or self.problem is not fit.problem or not self.budget.has_to_spare:
            return fit
        problem = _without_old_ambiguities(calibration.calibrated(fit, self.budget), self.readings.time_s)
        self.problem = self.weighted(problem, fit.at.state)
        if self.problem is fit.problem or not self.budget.has_to_spare:
            return fit
        better = self.fit_of(self.problem, fit.phasor_pu, fit.next_anchor)
        if last is None:
            self.note_misfits(residuals_of(better))
        return better if better.converged else fit

    def is_sound(self, fit: Fit | None, residuals: Residuals | None = None) -> bool:
        if fit is None or not fit.converged:
            return False
        return self._firm_sigmas(fit, residuals or residuals_of(fit)) <= self.sigmas

    def _firm_sigmas(self, fit: Fit, residuals: Residuals) -> float:
        """Against what is tolerated, whatever the weights assume."""
        return residuals.firm_sigmas * fit.problem.assumed.errors.channel / self.calibration.tolerated.channel

    def is_surprise(self, fit: Fit, residuals: Residuals) -> bool:
        if self._firm_sigmas(fit, residuals) > _SURPRISE * self.sigmas:
            return True
        if residuals.soft_sigmas > self.sigmas * max(1, self.memory.soft_misfit) ** 0.5:
            return True
        return self.problem.site.settings.infer_topology and len(unresponsive_plants(fit)) > 0

    def note_misfits(self, residuals: Residuals) -> None:
        memory, rate = self.memory, _MISFIT_RATE if self.last else 1
        memory.firm_misfit += rate * (residuals.firm_misfit - memory.firm_misfit)
        memory.soft_misfit += rate * (residuals.soft_misfit - memory.soft_misfit)


def _differ(old: FitProblem, new: FitProblem) -> bool:
    return old.changes != new.changes or not np.array_equal(old.assumed.dropped, new.assumed.dropped)


def _without_old_ambiguities(problem: FitProblem, time_s: float) -> FitProblem:
    """Those that are about no change of the model would otherwise stay for ever."""
    every = problem.assumed.ambiguities
    kept = tuple(each for each in every if each.change or abs(time_s - each.since_s) < _AMBIGUITY_S)
    kept = kept[-MOST_KEPT:]
    if len(kept) == len(every):
        return problem
    return problem.assuming(ambiguities=kept).on(problem.assumed.topology)
