"""From frame to frame: one step on the standing factorisation, and slower work only when that will not do.

    a jump            is explained against the estimate from before it
    a conflict        is explained against the case, as are a first frame and, now and then, a surprise
    steady frames     calibrate, and take back what has mended

Slow work is bounded in each frame. What is left of it goes on at the next, with that frame's readings.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from nosepoint.arrays import ComplexArray, SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.bad_data import Search, without_outliers
from nosepoint.estimation.base_case_trial import carried_topology
from nosepoint.estimation.calibration import Calibration, Constants
from nosepoint.estimation.circuit import SiteModel, StateVector
from nosepoint.estimation.credibility import CONFLICT, Credibility
from nosepoint.estimation.faults import hides_fault, holds_fault, shows_fault, without_fault
from nosepoint.estimation.fit import Fit, fit_afresh, refine
from nosepoint.estimation.hypotheses import STRUCTURAL, Cause
from nosepoint.estimation.intake import Intake, Readings
from nosepoint.estimation.jumps import SMEARED_FRAMES, Episode, JumpDetector, responding
from nosepoint.estimation.linearisation import Linearisation, error_scale, evaluate
from nosepoint.estimation.pacing import Pacing, WorkBudget
from nosepoint.estimation.problem import Assumptions, ErrorSizes, FitProblem
from nosepoint.estimation.pseudo_measurements import Deviations
from nosepoint.estimation.readmission import Readmission
from nosepoint.estimation.screening import Residuals, residuals_of, typical_misfits
from nosepoint.estimation.topology import Topology
from nosepoint.estimation.zero_flow import unresponsive_plants
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful

_OLDEST_BASELINE_S = 2.5
_DEEPEST_OUTAGE = 0.5  # the share of a voltage that switching alone can take
_SURPRISE = 0.7  # of a conflict: worth a search when there is time
_MISFIT_RATE = 0.2
_LONGEST_SEARCH_FRAMES = 8
_UNWATCHED_FRAMES = 20
_LATELY_S = 300.0  # a base case may be too old for what switched since
_AMBIGUITY_S, _MOST_KEPT = 600.0, 12
_SAG = "voltages have fallen suddenly, as in a fault"
_SUDDEN = "the readings are changing too suddenly to be explained"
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
class TrackerMemory:
    pacing: Pacing
    wanted: Assumptions | None  # for the next factorisation; None while those of `fit` stand
    fit: SavedFit | None = None  # the last one that was accepted
    start: StateVector | None = None  # for work that is under way, nearer than `fit`
    search_frames: int = 0  # that a search against the case has taken without finishing
    # Counted down, from whenever a switching could have been missed.
    unwatched_frames: int = _UNWATCHED_FRAMES
    switchings: tuple[tuple[float, int], ...] = ()  # when each was seen; branches count first, then buses
    firm_misfit: float = 1.0
    soft_misfit: float = 1.0


class Tracker(Stateful):
    def __init__(self, site: SiteModel, deviations: Deviations) -> None:
        model, count = site.model, len(site.model.channels)
        self.site, self._sigmas = site, site.settings.reject_above_sigmas
        self.deviations = deviations  # which the caller widens as the case ages
        self.calibration = Calibration(count, len(site.case.branches), site.settings.noise_percent / 100)
        self._intake, self._jumps = Intake(model), JumpDetector(model.channels)
        self._readmission, self._credibility = Readmission(count + len(model.terminals)), Credibility()
        none, released = np.zeros(count, bool), np.zeros(len(model.terminals), bool)
        correction, errors = self.calibration.memory.learnt.correction, self.calibration.errors
        assumed = Assumptions(Topology.of(site.case), none, none, released, correction, errors, deviations)
        self.memory: TrackerMemory = TrackerMemory(Pacing.for_grid(model.bus_count), assumed)
        self.fit: Fit | None = None
        self.attempt: Fit | None = None  # this frame's last new factorisation, accepted or not
        self._problem = FitProblem(site, assumed)
        self._budget = WorkBudget(model.bus_count)

    def parts(self) -> dict[str, Stateful | None]:
        names = ("calibration", "_intake", "_jumps", "_readmission", "_credibility")
        return {name.lstrip("_"): getattr(self, name) for name in names}

    def restore(self, saved: SavedState) -> None:
        super().restore(saved)
        self.fit, last, wanted = None, self.memory.fit, self.memory.wanted
        if last:
            problem = self._problem = FitProblem(self.site, last.assumed)
            linearisation, at = (
                Linearisation(problem, last.anchor, last.anchor_reading_pu),
                evaluate(problem, last.state),
            )
            self.fit = Fit(
                linearisation, last.phasor_pu, at, linearisation.residual(last.phasor_pu, at), True, problem
            )
        if wanted:
            self._problem = FitProblem(self.site, wanted)
        if known := saved.get("known"):  # in place of a fit: the fields of the topology, and `dropped`
            topology = replace(
                self._problem.assumed.topology, **{name: known[name] for name in known if name != "dropped"}
            )
            self._problem = self._problem.assuming(topology=topology, dropped=known["dropped"])

    def successor(self, site: SiteModel, deviations: Deviations, time_s: float) -> "Tracker":
        """For another case, with all that is known of the channels."""
        other, assumed = Tracker(site, deviations), self._problem.assumed
        saved = {name: part.save() for name, part in self.parts().items() if part and name != "readmission"}
        saved["intake"].pop("bits")  # so that the breakers have their say again
        saved["jumps"] = {"restlessness": saved["jumps"]["restlessness"]}
        other.restore(saved)
        other.memory.switchings = tuple(
            each for each in self.memory.switchings if abs(time_s - each[0]) < _LATELY_S
        )
        topology = carried_topology(self._problem, site.case, [index for _, index in other.memory.switchings])
        ambiguities = tuple(each for each in assumed.ambiguities if abs(time_s - each.since_s) < _LATELY_S)
        other._problem = other._problem.assuming(
            dropped=assumed.dropped, correction=assumed.correction, ambiguities=ambiguities
        ).on(topology)
        start, buses = other._last_state(), site.model.bus_count
        turn = np.exp(1j * np.angle(np.vdot(start.unknowns[:buses], self._last_state().unknowns[:buses])))
        other.memory.start, other.memory.wanted = (
            replace(start, unknowns=start.unknowns * turn),
            other._problem.assumed,
        )
        return other

    def start_from(self, learnt: Constants) -> None:
        """Before the first frame."""
        self.calibration.memory.learnt = learnt
        topology = replace(self._problem.assumed.topology, impedance_error=learnt.impedance_error)
        self._problem = self._problem.assuming(topology=topology, correction=learnt.correction)
        self.memory.wanted = self._problem.assumed

    @property
    def is_in_episode(self) -> bool:
        return self._jumps.memory.episode is not None

    @property
    def jumped(self) -> bool:
        """On the last frame."""
        return self._jumps.jumped

    @property
    def is_searching(self) -> bool:
        """Whether the last estimate came out ahead of a search that may yet find switching."""
        episode = self._jumps.memory.episode
        is_waiting = episode is not None and episode.unexplained and not self._budget.is_ample
        is_looking = self.memory.search_frames > 0 and self.memory.unwatched_frames > 0
        return is_looking or (is_waiting and self.memory.pacing.may_search)

    def track(self, measurements: Measurements, frames_of_work: int = 1) -> tuple[Fit, Readings]:
        """Raises NoSolutionError, with the reason, when the state is unknown."""
        memory, self._budget = self.memory, WorkBudget(self.site.model.bus_count, frames_of_work)
        self.attempt = None
        try:
            self._follow_breakers(measurements)
            readings = self._intake.readings(measurements, self._problem, self._last_state())
            memory.pacing.tick()
            self._watch_for_jumps(readings)
            fit = self._accepted(readings)
        finally:
            memory.wanted = None if self.fit and self._problem is self.fit.problem else self._problem.assumed
        self._credibility.require(fit, self.calibration.errors)
        return fit, readings

    def _accepted(self, readings: Readings) -> Fit:
        memory, last = self.memory, self.fit
        try:
            fit = self._calibrated(self._fitted(readings), readings)
        except NoSolutionError:
            memory.pacing.failures += 1
            raise
        self._note_lapses(fit, readings)
        if not self.jumped:
            self._jumps.memory.episode = None
        self.fit, memory.start, memory.pacing.failures = fit, None, 0
        linearisation = fit.linearisation
        memory.fit = SavedFit(
            fit.problem.assumed,
            linearisation.anchor,
            linearisation.reading_pu,
            fit.at.state,
            fit.phasor_pu,
            readings.time_s,
        )
        if last and last.linearisation is linearisation and not self.jumped:
            self.calibration.observe_noise(last, fit)
        if self._problem is fit.problem:
            self._problem = self._readmission.review(fit, self.calibration.tolerated, not self.jumped)
        return fit

    def _note_lapses(self, fit: Fit, readings: Readings) -> None:
        """A switching can be missed in a gap, at a PMU that was silent, or in a jump that got no search."""
        memory, last, episode = self.memory, self.fit, self._jumps.memory.episode
        memory.unwatched_frames -= memory.unwatched_frames > 0 and not memory.search_frames
        if last and episode and fit.problem.circuit is not last.problem.circuit:
            old, new = last.problem.assumed.topology, fit.problem.assumed.topology
            switched = np.flatnonzero(np.concatenate([old.closed != new.closed, old.stopped != new.stopped]))
            memory.switchings = (*memory.switchings, *((readings.time_s, at) for at in switched.tolist()))[
                -_MOST_KEPT:
            ]
        if last and memory.fit:
            is_after_gap = not 0 <= readings.time_s - memory.fit.time_s < _OLDEST_BASELINE_S
            sees_more = (
                fit.problem is not last.problem and (fit.problem.observed & ~last.problem.observed).any()
            )
            if is_after_gap or sees_more or (episode and episode.unexplained and not self.jumped):
                memory.unwatched_frames = _UNWATCHED_FRAMES

    def _last_state(self) -> StateVector:
        return self.fit.at.state if self.fit else self.memory.start or self._problem.circuit.stored_state()

    def _follow_breakers(self, measurements: Measurements) -> None:
        closed = self._intake.switched(measurements, self._problem)
        if closed is not None:
            self._problem = self._problem.on(replace(self._problem.assumed.topology, closed=closed))
            # The bit explains the jump, and a baseline on the old topology would undo it.
            self._jumps.memory.episode, self.memory.search_frames = None, 1

    def _watch_for_jumps(self, readings: Readings) -> None:
        last, jumps, memory = self.fit, self._jumps, self.memory
        scale = np.maximum(error_scale(readings.phasor_pu), last.linearisation.scale_pu if last else 0)
        # The channels that a fault discredited may be the only ones to show its clearing.
        usable = readings.present & (~self._problem.assumed.dropped | holds_fault(self._problem))
        jumps.observe(readings, usable, self.calibration.tolerated.noise * scale)
        episode = jumps.memory.episode
        if not jumps.jumped:
            return
        # A fault that was accepted as the new normal is no baseline for the frames after it.
        before = FitProblem(self.site, episode.assumed) if episode else self._problem
        if holds_fault(before):
            self._problem, jumps.memory.episode, memory.search_frames = without_fault(before), None, 1
        elif last and memory.fit and not episode and not memory.pacing.failures:
            is_recent = readings.time_s - memory.fit.time_s < _OLDEST_BASELINE_S
            if is_recent and self._problem.circuit.changes == last.problem.circuit.changes:
                jumps.memory.episode = Episode.after(last, last.problem.assumed, readings.time_s)

    def _fitted(self, readings: Readings) -> Fit:
        """A fit with no conflict in it."""
        episode, pacing = self._jumps.memory.episode, self.memory.pacing
        if episode:
            self._wait_out_fault(episode, readings)
        stepped = self._stepped(readings)
        if episode and self._is_time_for(episode, stepped, readings):
            return self._after_jump(episode, stepped, readings)
        if not pacing.may_retry and self._jumps.memory.quiet_frames != 1 and not self._is_sound(stepped):
            raise NoSolutionError(CONFLICT)
        fit = (
            stepped
            if stepped and self._still_serves(stepped, readings)
            else self._refitted(stepped, readings)
        )
        residuals = residuals_of(fit)
        is_surprise = (
            (pacing.is_idle or self.memory.unwatched_frames == _UNWATCHED_FRAMES)
            and not episode
            and self._is_surprise(fit, residuals)
        )
        if is_surprise or self.memory.search_frames or not self.fit or not self._is_sound(fit, residuals):
            if episode and episode.unexplained:
                return self._after_jump(episode, fit, readings)
            return self._searched(fit, readings)
        self._note_misfits(residuals)
        return fit

    def _wait_out_fault(self, episode: Episode, readings: Readings) -> None:
        """A search would find nothing true, and its failures would delay the one after the clearing."""
        assert self.fit
        departure_pu = (
            (readings.phasor_pu - self.fit.at.outputs[: len(readings.present)])
            * self.fit.problem.live
            * readings.present
        )
        # A smeared clearing can come in equal steps, of which only the first is a jump.
        may_have_cleared = episode.faulted and not self._jumps.barely_moved(departure_pu)
        is_new = (
            not episode.faulted
            and episode.unexplained
            and not episode.so_far
            and not self._is_smeared(episode)
        )
        if (may_have_cleared or is_new) and (readings.deepest_fall or episode.faulted):
            self._jumps.note_fault(episode, shows_fault(self.fit, readings), readings.time_s)
        if episode.faulted or (readings.sagging and readings.deepest_fall > _DEEPEST_OUTAGE):
            self.memory.pacing.failures = 0
            raise NoSolutionError(_SAG)

    def _is_smeared(self, episode: Episode) -> bool:
        """A large grid has no time to search the frames in which a PMU's filter is still settling."""
        return not self._budget.is_ample and self.jumped and episode.frames <= SMEARED_FRAMES

    def _is_time_for(self, episode: Episode, stepped: Fit | None, readings: Readings) -> bool:
        pacing = self.memory.pacing
        is_needed = readings.sagging or pacing.failures > 0 or episode.so_far is not None
        if self._is_smeared(episode):
            if is_needed or not self._is_sound(stepped):
                pacing.failures = 0
                raise NoSolutionError(_SAG if readings.sagging else _SUDDEN)
            return False
        is_last_chance = not self.jumped and self._budget.is_ample
        return is_needed or (episode.unexplained and (pacing.may_search or is_last_chance))

    def _stepped(self, readings: Readings) -> Fit | None:
        """None if the standing factorisation cannot take this frame."""
        last, phasor_pu = self.fit, readings.phasor_pu
        if last is None or self.memory.start:
            return None
        problem = last.problem
        if not np.array_equal(readings.present, problem.assumed.present):
            if (readings.present & ~problem.assumed.present).mean() > 0.01:
                return None
            absent = problem.live & ~readings.present
            if absent.any():
                # On clean data a reading that is one frame old would be the largest error.
                is_clean = problem.assumed.errors.channel < self.calibration.tolerated.channel / 3
                if is_clean or self.jumped or not self._intake.can_bridge(absent):
                    return None
                phasor_pu = np.where(
                    absent, last.at.outputs[: len(absent)] / problem.assumed.correction, phasor_pu
                )
        return refine(problem, last.linearisation, phasor_pu, last.at)

    def _still_serves(self, fit: Fit, readings: Readings) -> bool:
        """False if a new factorisation is needed, or is affordable and would be better."""
        if not fit.converged or self._problem is not fit.problem:
            return False
        if not self.memory.pacing.may_factorise:
            return True
        linearisation, currents = fit.linearisation, fit.problem.model.currents
        drift = error_scale(readings.phasor_pu) / linearisation.scale_pu
        flows = error_scale(fit.at.state.unknowns[currents] - linearisation.anchor.unknowns[currents])
        return bool(
            self._weighted(fit.problem, fit.at.state) is fit.problem
            and fit.limits_hold
            and not (((drift > 1.5) | (drift < 0.5) | ~fit.problem.assumed.present) & readings.present).any()
            and (flows < 1.1 * error_scale(linearisation.anchor.unknowns[currents] / 2)).all()
        )

    def _refitted(self, stepped: Fit | None, readings: Readings) -> Fit:
        start = (
            stepped.next_anchor if stepped and stepped.converged else self.memory.start or self._last_state()
        )
        problem = self._problem.assuming(present=readings.present)
        errors = self.calibration.tolerated if self.memory.search_frames else None
        self.memory.pacing.rested = 0
        return self._fit_of(self._weighted(problem, start, errors), readings.phasor_pu, start)

    def _fit_of(self, problem: FitProblem, phasor_pu: ComplexArray, start: StateVector) -> Fit:
        fit = fit_afresh(problem, phasor_pu, start, self._budget)
        self._budget.spend()  # on its probes
        self._problem, self.attempt = fit.problem, fit
        return fit

    def _weighted(
        self, problem: FitProblem, state: StateVector, errors: ErrorSizes | None = None
    ) -> FitProblem:
        """This very problem, if its weights are near enough."""
        assumed, errors = problem.assumed, errors or self.calibration.errors
        problem, is_near = problem.at_level_of(state), 0.7 < errors.channel / assumed.errors.channel < 1.4
        is_near &= all(
            new < 1.15 * old
            for new, old in zip(astuple(self.deviations), astuple(assumed.deviations), strict=True)
        )
        if is_near and replace(errors, noise=0) == replace(assumed.errors, noise=0):
            return problem
        return problem.assuming(errors=errors, deviations=self.deviations)

    def _after_jump(self, episode: Episode, near: Fit | None, readings: Readings) -> Fit:
        """In a sag only switching is looked for, since a fault would pass for any number of bad channels."""
        memory, baseline = self.memory, episode.baseline
        if not (memory.pacing.may_retry or episode.so_far or self._jumps.memory.quiet_frames == 1):
            raise NoSolutionError(_SAG if readings.sagging else CONFLICT)
        start, findings = memory.start or self._last_state(), 0
        if episode.unexplained:
            if episode.so_far is None:
                memory.pacing.spend_search()
                start = near.at.state if near and np.isfinite(near.cost) else self._last_state()
                assumed = replace(episode.assumed, baseline=baseline, errors=self.calibration.tolerated)
            problem = FitProblem(self.site, replace(episode.so_far or assumed, present=readings.present))
            problem = responding(problem, np.abs(start.unknowns[problem.model.terminals.bus]), readings)
            search = self._search(baseline.reading_pu, readings, readings.sagging, may_have_switched=True)
            fit = search.explain(fit_afresh(problem, readings.phasor_pu, start, self._budget))
            start, findings = fit.at.state, search.findings
            if not search.finished:
                episode.so_far, memory.start, memory.pacing.failures = fit.problem.assumed, start, 0
                raise NoSolutionError(_SUDDEN)
            released = fit.problem.assumed.released & (episode.assumed.released | fit.problem.planned.idle)
            self._problem = fit.problem.assuming(baseline=None, released=released)
            episode.unexplained, episode.so_far = False, None
            if not self._budget.has_to_spare:
                memory.start, memory.pacing.failures = start, 0
                raise NoSolutionError(_SUDDEN)
        problem = self._weighted(
            self._problem.assuming(present=readings.present), start, self.calibration.tolerated
        )
        fit = self._fit_of(problem, readings.phasor_pu, start)
        if hides_fault(fit, baseline):
            episode.faulted, memory.pacing.failures = True, 0
            raise NoSolutionError(_SAG)
        is_odd = not self._is_sound(fit) or self._is_far_from_case(residuals_of(fit))
        if is_odd and readings.sagging:
            raise NoSolutionError(_SAG)
        if self.jumped and findings > 1 and self._budget.is_ample:
            memory.pacing.failures = 0
            raise NoSolutionError(_SUDDEN)
        return self._searched(fit, readings) if is_odd else fit

    def _searched(self, fit: Fit, readings: Readings) -> Fit:
        """Against the case."""
        memory, is_going_on = self.memory, self.memory.search_frames > 0
        if self.fit and not is_going_on:
            memory.pacing.spend_search()
        problem = self._weighted(fit.problem, fit.at.state, self.calibration.tolerated)
        if problem is not fit.problem and not self._budget.is_spent:
            fit = self._fit_of(problem, fit.phasor_pu, fit.at.state)
        expected_pu = evaluate(fit.problem, self._last_state()).outputs[: len(readings.present)]
        search = self._search(expected_pu, readings, False, memory.unwatched_frames > 0)
        if is_going_on or self._budget.has_to_spare:
            fit = search.explain(fit)
        is_over = search.finished or memory.search_frames >= _LONGEST_SEARCH_FRAMES
        memory.search_frames = 0 if is_over else memory.search_frames + 1
        self._problem = without_outliers(fit) if is_over else fit.problem
        if self._problem is not fit.problem and self._budget.has_to_spare:
            fit = self._fit_of(self._problem, fit.phasor_pu, fit.at.state)
        if is_over and fit.converged and not self._is_sound(fit) and not self._jumps.memory.episode:
            fit = self._recalibrated(fit)
        if not self._is_sound(fit):
            memory.start = None if is_over else fit.at.state
            memory.pacing.failures *= is_over
            raise NoSolutionError(CONFLICT if fit.converged else _UNCONVERGED)
        self._note_misfits(residuals_of(fit))
        return fit

    def _search(
        self, expected_pu: ComplexArray, readings: Readings, in_sag: bool, may_have_switched: bool
    ) -> Search:
        causes = STRUCTURAL | {Cause.SETPOINT} if in_sag else frozenset(Cause)
        if not self.site.settings.infer_topology:
            causes -= STRUCTURAL
        return Search(readings, expected_pu, causes, self._budget, may_have_switched)

    def _recalibrated(self, fit: Fit) -> Fit:
        """Where all the residuals are large and none stands out, the errors are larger than was thought."""
        if residuals_of(fit).firm_sigmas > 2 * self._sigmas * typical_misfits(fit)[0] ** 0.5:
            return fit
        self.calibration.start_again(sizes_too=True)
        self.calibration.observe(fit)
        problem = self.calibration.calibrated(fit, self._budget)
        return self._fit_of(self._weighted(problem, fit.at.state), fit.phasor_pu, fit.at.state)

    def _calibrated(self, fit: Fit, readings: Readings) -> Fit:
        """`_problem` takes whatever is learnt, and so does the fit if this frame has time."""
        calibration, last = self.calibration, self.fit
        if last and last.problem is not fit.problem and _differ(last.problem, fit.problem):
            calibration.start_again()
        if self.jumped or self.memory.search_frames:
            return fit
        calibration.observe(fit)
        if not calibration.is_due or self._problem is not fit.problem or not self._budget.has_to_spare:
            return fit
        problem = _without_old_ambiguities(calibration.calibrated(fit, self._budget), readings.time_s)
        self._problem = self._weighted(problem, fit.at.state)
        if self._problem is fit.problem or not self._budget.has_to_spare:
            return fit
        better = self._fit_of(self._problem, fit.phasor_pu, fit.next_anchor)
        if last is None:
            self._note_misfits(residuals_of(better))
        return better if better.converged else fit

    def _is_sound(self, fit: Fit | None, residuals: Residuals | None = None) -> bool:
        if fit is None or not fit.converged:
            return False
        return self._firm_sigmas(fit, residuals or residuals_of(fit)) <= self._sigmas

    def _firm_sigmas(self, fit: Fit, residuals: Residuals) -> float:
        """Against what is tolerated, whatever the weights assume."""
        return residuals.firm_sigmas * fit.problem.assumed.errors.channel / self.calibration.tolerated.channel

    def _is_far_from_case(self, residuals: Residuals) -> bool:
        return residuals.soft_sigmas > self._sigmas

    def _is_surprise(self, fit: Fit, residuals: Residuals) -> bool:
        if self._firm_sigmas(fit, residuals) > _SURPRISE * self._sigmas:
            return True
        if residuals.soft_sigmas > self._sigmas * max(1, self.memory.soft_misfit) ** 0.5:
            return True
        return self.site.settings.infer_topology and len(unresponsive_plants(fit)) > 0

    def _note_misfits(self, residuals: Residuals) -> None:
        memory, rate = self.memory, _MISFIT_RATE if self.fit else 1
        memory.firm_misfit += rate * (residuals.firm_misfit - memory.firm_misfit)
        memory.soft_misfit += rate * (residuals.soft_misfit - memory.soft_misfit)


def _differ(old: FitProblem, new: FitProblem) -> bool:
    return old.changes != new.changes or not np.array_equal(old.assumed.dropped, new.assumed.dropped)


def _without_old_ambiguities(problem: FitProblem, time_s: float) -> FitProblem:
    """Those that are about no change of the model would otherwise stay for ever."""
    every = problem.assumed.ambiguities
    kept = tuple(each for each in every if each.change or abs(time_s - each.since_s) < _AMBIGUITY_S)
    kept = kept[-_MOST_KEPT:]
    return (
        problem
        if len(kept) == len(every)
        else problem.assuming(ambiguities=kept).on(problem.assumed.topology)
    )
