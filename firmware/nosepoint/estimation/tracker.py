"""From frame to frame: one step on the standing factorisation, and slower work only when that will not do.

    a jump            is explained against the estimate from before it
    a conflict        is explained against the case, as are a first frame and, now and then, a surprise
    steady frames     calibrate, and take back what has mended

Slow work is bounded in each frame. What is left of it goes on at the next, with that frame's readings.
"""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.base_case_trial import carried_topology
from nosepoint.estimation.calibration import Calibration, Constants
from nosepoint.estimation.circuit import SiteModel, StateVector
from nosepoint.estimation.credibility import CONFLICT, Credibility
from nosepoint.estimation.faults import holds_fault, without_fault
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.frame_fits import MOST_KEPT, UNWATCHED_FRAMES, FitMemory, FrameFits, SavedFit
from nosepoint.estimation.intake import Intake, ScreenedPhasors
from nosepoint.estimation.jump_search import explained, is_time_to_explain, wait_out_fault
from nosepoint.estimation.jumps import Episode, JumpDetector
from nosepoint.estimation.linearisation import Linearisation, evaluate
from nosepoint.estimation.pacing import Pacing, WorkBudget
from nosepoint.estimation.problem import Assumptions, FitProblem
from nosepoint.estimation.pseudo_measurements import Deviations
from nosepoint.estimation.readmission import Readmission
from nosepoint.estimation.screening import residuals_of
from nosepoint.estimation.topology import Topology
from nosepoint.measurements.disturbance import Condition, Disturbance
from nosepoint.measurements.records import Measurements
from nosepoint.saved import Stateful

_OLDEST_BASELINE_S = 2.5
_LATELY_S = 300.0  # a base case may be too old for what switched since


class Tracker(Stateful):
    def __init__(self, site: SiteModel, deviations: Deviations) -> None:
        model, count = site.model, len(site.model.channels)
        self.site = site
        self.deviations = deviations  # which the caller widens as the case ages
        self.calibration = Calibration(count, len(site.case.branches), site.settings.noise_percent / 100)
        self._intake, self._jumps = Intake(model), JumpDetector(model.channels, model.backend)
        self._readmission, self._credibility = Readmission(count + len(model.terminals)), Credibility()
        none, released = np.zeros(count, bool), np.zeros(len(model.terminals), bool)
        correction, errors = self.calibration.memory.learnt.correction, self.calibration.errors
        assumed = Assumptions(Topology.of(site.case), none, none, released, correction, errors, deviations)
        self.memory: FitMemory = FitMemory(Pacing.for_grid(model.bus_count), assumed)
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

    def track(
        self, measurements: Measurements, disturbance: Disturbance, frames_of_work: int = 1
    ) -> tuple[Fit, ScreenedPhasors]:
        """Raises NoSolutionError, with the reason, when the state is unknown."""
        memory, self._budget = self.memory, WorkBudget(self.site.model.bus_count, frames_of_work)
        self.attempt = None
        try:
            self._follow_breakers(measurements)
            readings = self._intake.readings(measurements, disturbance, self._problem, self._last_state())
            memory.pacing.tick()
            self._watch_for_jumps(readings)
            fit = self._accepted(readings, not is_transient(disturbance))
        finally:
            memory.wanted = None if self.fit and self._problem is self.fit.problem else self._problem.assumed
        self._credibility.require(fit, self.calibration.errors)
        return fit, readings

    def _accepted(self, readings: ScreenedPhasors, is_steady: bool) -> Fit:
        memory, last = self.memory, self.fit
        parts = self.calibration, self._intake, self._jumps, self._budget
        fits = FrameFits(readings, last, self._last_state(), self._problem, self.deviations, memory, *parts)
        try:
            fit = fits.calibrated(_fitted(fits), is_steady)
        except NoSolutionError:
            memory.pacing.failures += 1
            raise
        finally:
            self._problem, self.attempt = fits.problem, fits.attempt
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
        if last and last.linearisation is linearisation and is_steady and not self.jumped:
            self.calibration.observe_noise(last, fit)
        if self._problem is fit.problem:
            self._problem = self._readmission.review(fit, self.calibration.tolerated, not self.jumped)
        return fit

    def _note_lapses(self, fit: Fit, readings: ScreenedPhasors) -> None:
        """A switching can be missed in a gap, at a PMU that was silent, or in a jump that got no search."""
        memory, last, episode = self.memory, self.fit, self._jumps.memory.episode
        memory.unwatched_frames -= memory.unwatched_frames > 0 and not memory.search_frames
        if last and episode and fit.problem.circuit is not last.problem.circuit:
            old, new = last.problem.assumed.topology, fit.problem.assumed.topology
            switched = np.flatnonzero(np.concatenate([old.closed != new.closed, old.stopped != new.stopped]))
            news = ((readings.time_s, at) for at in switched.tolist())
            memory.switchings = (*memory.switchings, *news)[-MOST_KEPT:]
        if last and memory.fit:
            is_after_gap = not 0 <= readings.time_s - memory.fit.time_s < _OLDEST_BASELINE_S
            sees_more = (
                fit.problem is not last.problem and (fit.problem.observed & ~last.problem.observed).any()
            )
            if is_after_gap or sees_more or (episode and episode.unexplained and not self.jumped):
                memory.unwatched_frames = UNWATCHED_FRAMES

    def _last_state(self) -> StateVector:
        return self.fit.at.state if self.fit else self.memory.start or self._problem.circuit.stored_state()

    def _follow_breakers(self, measurements: Measurements) -> None:
        closed = self._intake.switched(measurements, self._problem)
        if closed is not None:
            self._problem = self._problem.on(replace(self._problem.assumed.topology, closed=closed))
            # The bit explains the jump, and a baseline on the old topology would undo it.
            self._jumps.memory.episode, self.memory.search_frames = None, 1

    def _watch_for_jumps(self, readings: ScreenedPhasors) -> None:
        last, jumps, memory = self.fit, self._jumps, self.memory
        scale_pu = last.linearisation.scale_pu if last else np.zeros(len(readings.present))
        # The channels that a fault discredited may be the only ones to show its clearing.
        usable = readings.present & (~self._problem.assumed.dropped | holds_fault(self._problem))
        jumps.observe(readings, usable, scale_pu, self.calibration.tolerated.noise)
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


def is_transient(disturbance: Disturbance) -> bool:
    """Then the errors are not the instruments' constant ones, and the grid is like no solved case."""
    return disturbance.condition in (Condition.FAULT, Condition.SWING) and not disturbance.lasting


def _fitted(fits: FrameFits) -> Fit:
    """A fit with no conflict in it."""
    episode, memory = fits.jumps.memory.episode, fits.memory
    if episode:
        wait_out_fault(fits, episode)
    stepped = fits.stepped()
    if episode and is_time_to_explain(fits, episode, stepped):
        return explained(fits, episode, stepped)
    if not memory.pacing.may_retry and fits.jumps.memory.quiet_frames != 1 and not fits.is_sound(stepped):
        raise NoSolutionError(CONFLICT)
    fit = stepped if stepped and fits.still_serves(stepped) else fits.refitted(stepped)
    residuals = residuals_of(fit)
    has_time = not episode and (memory.pacing.is_idle or memory.unwatched_frames == UNWATCHED_FRAMES)
    is_surprise = has_time and fits.is_surprise(fit, residuals)
    if is_surprise or memory.search_frames or not fits.last or not fits.is_sound(fit, residuals):
        return explained(fits, episode, fit) if episode and episode.unexplained else fits.searched(fit)
    fits.note_misfits(residuals)
    return fit
