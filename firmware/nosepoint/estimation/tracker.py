"""From frame to frame: one step on the standing factorisation, or a review when that will not do."""

from dataclasses import asdict, replace

import numpy as np

from nosepoint.arrays import BoolArray, SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import Guess, Wiring, stored_guess
from nosepoint.estimation.credibility import CONFLICT, Credibility
from nosepoint.estimation.disturbance import Disturbance, Episode
from nosepoint.estimation.faults import hides_fault, shows_fault
from nosepoint.estimation.fit import Fit, fit_afresh, refine
from nosepoint.estimation.intake import Frame, Intake
from nosepoint.estimation.linearisation import error_scale, evaluate
from nosepoint.estimation.pacing import Pacing
from nosepoint.estimation.probation import Probation
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.review import review, reweighted
from nosepoint.estimation.silence import Evidence, unresponsive_plants
from nosepoint.estimation.tolerance import Tolerance
from nosepoint.measurements.records import Measurements

_OLDEST_BASELINE_S = 2.5
_DEEPEST_OUTAGE = 0.5  # the share of a voltage that switching alone can take
_SAG = "voltages have fallen suddenly, as in a fault"


class Tracker:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self.tolerance = Tolerance(wiring.settings)
        self._pacing = Pacing.for_grid(len(wiring.case.buses))
        self._intake = Intake(wiring)
        self._disturbance = Disturbance(wiring.channels)
        self._probation = Probation(wiring.model.output_count)
        self._credibility = Credibility()
        self._problem = Problem.at_start(wiring)  # what the next factorisation will be of
        self.fit: Fit | None = None  # the last one that was accepted
        self._fit_time_s = 0.0

    def track(self, measurements: Measurements) -> tuple[Fit, Frame]:
        """Raises NoSolutionError, with the reason, when the state is unknown."""
        self._follow_breakers(measurements)
        frame = self._intake.frame(measurements, self._problem, self._guess())
        self._pacing.tick()
        self._watch_for_jumps(frame)
        self._wait_out_fault(frame)
        try:
            fit = self._ordinary(frame) or self._reviewed(frame)
        except NoSolutionError:
            self._pacing.failures += 1
            raise
        if not self._disturbance.jumped:
            self._disturbance.episode = None
        self.fit, self._fit_time_s, self._pacing.failures = fit, frame.time_s, 0
        self._problem = self._probation.review(fit, frame.phasor_pu, self.tolerance.noise)
        self._credibility.require(fit, self.tolerance)
        return fit, frame

    @property
    def jumped(self) -> bool:
        """On the last frame."""
        return self._disturbance.jumped

    def _guess(self) -> Guess:
        return self.fit.at.guess if self.fit else stored_guess(self._problem.circuit)

    def _follow_breakers(self, measurements: Measurements) -> None:
        closed = self._intake.switched(measurements, self._problem)
        if closed is not None:
            self._problem = self._problem.on(closed=closed)
            # The bit explains the jump, and a baseline on the old topology would undo it.
            self._disturbance.episode = None

    def _usable(self, frame: Frame) -> BoolArray:
        """The channels that a fault discredited may be the only ones to show its clearing."""
        return frame.present & (~self._problem.dropped | self._problem.holds_fault)

    def _watch_for_jumps(self, frame: Frame) -> None:
        last, disturbance = self.fit, self._disturbance
        scale = np.maximum(error_scale(frame.phasor_pu), last.linearisation.scale_pu if last else 0)
        disturbance.observe(frame.time_s, frame.phasor_pu, self._usable(frame), self.tolerance.noise * scale)
        if disturbance.jumped:
            self._forget_fault()
        if last is None or not disturbance.jumped or disturbance.episode or self._pacing.failures:
            return
        is_recent = frame.time_s - self._fit_time_s < _OLDEST_BASELINE_S
        if is_recent and self._problem.circuit is last.problem.circuit:
            disturbance.episode = Episode(self._problem, last.at.guess, frame.time_s)

    def _wait_out_fault(self, frame: Frame) -> None:
        """A search would find nothing true, and its failures would delay the one after the clearing."""
        episode = self._disturbance.episode
        if episode is None or self.fit is None:
            return
        departure_pu = (frame.phasor_pu - self.fit.at.outputs[: len(frame.present)]) * self._usable(frame)
        # A smeared clearing can come in equal steps, of which only the first is a jump.
        may_have_cleared = episode.faulted and not self._disturbance.barely_moved(departure_pu)
        if may_have_cleared or (self._disturbance.jumped and not episode.faulted):
            self._disturbance.note_fault(episode, shows_fault(self.fit, frame), frame.time_s)
        if episode.faulted or (frame.sagging and frame.deepest_fall > _DEEPEST_OUTAGE):
            self._pacing.failures = 1
            raise NoSolutionError(_SAG)

    def _forget_fault(self) -> None:
        """A fault that was accepted as the new normal is no baseline for the frames after it."""
        episode = self._disturbance.episode
        baseline = episode.problem if episode else self._problem
        if baseline.holds_fault:
            self._problem, self._disturbance.episode = baseline.without_fault(), None

    def _ordinary(self, frame: Frame) -> Fit | None:
        """None if the frame needs a review."""
        last, pacing, tolerance = self.fit, self._pacing, self.tolerance
        if last is None or self._problem.circuit is not last.problem.circuit or self._is_eventful(frame):
            return None
        fit = self._stepped(last, frame)
        if fit is None or (pacing.may_factorise and self._is_stale(fit, frame)):
            if pacing.failures:
                return None
            pacing.rested = 0
            guess = (fit or last).at.guess
            problem = replace(self._problem, present=frame.present).weighted_for(tolerance.shown_noise, guess)
            fit = fit_afresh(problem, frame.phasor_pu, guess)
        verdict = tolerance.judge(fit)
        if not fit.converged or tolerance.is_conflict(verdict):
            return None
        if pacing.is_idle and (tolerance.is_surprise(verdict) or self._suspects_a_plant(fit)):
            return None
        tolerance.learn(verdict)
        return fit

    def _suspects_a_plant(self, fit: Fit) -> bool:
        return self._wiring.settings.infer_topology and len(unresponsive_plants(fit)) > 0

    def _is_eventful(self, frame: Frame) -> bool:
        episode, jumped = self._disturbance.episode, self._disturbance.jumped
        if jumped and self._pacing.may_review:
            return True
        return episode is not None and (
            frame.sagging or self._pacing.failures > 0 or (episode.owes_review and not jumped)
        )

    def _stepped(self, last: Fit, frame: Frame) -> Fit | None:
        """None if the standing factorisation cannot serve this frame."""
        problem, phasors = last.problem, frame.phasor_pu
        if not np.array_equal(frame.present, problem.present):
            if (frame.present & ~problem.present).mean() > 0.01:
                return None
            absent = problem.live & ~frame.present
            if absent.any():
                # On clean data a reading that is one frame old would be the largest error.
                clean = problem.noise < self.tolerance.stated_noise / 3
                if clean or self._disturbance.jumped or not self._intake.can_bridge(absent):
                    return None
                phasors = np.where(absent, last.at.outputs[: len(absent)], phasors)
        fit = refine(last.linearisation, phasors, last.at)
        return fit if fit.converged else None

    def _is_stale(self, fit: Fit, frame: Frame) -> bool:
        """Whether a new factorisation would be better."""
        wanted = self._problem.weighted_for(self.tolerance.shown_noise, fit.at.guess)
        if wanted is not fit.problem or not fit.limits_hold:
            return True
        drift = error_scale(frame.phasor_pu) / fit.linearisation.scale_pu
        return bool((((drift > 1.5) | (drift < 0.5) | ~fit.problem.present) & frame.present).any())

    def _reviewed(self, frame: Frame) -> Fit:
        episode, jumped, tolerance = self._disturbance.episode, self._disturbance.jumped, self.tolerance
        in_sag, has_settled = episode is not None and frame.sagging, self._disturbance.quiet_frames == 1
        if not (self._pacing.may_retry or has_settled):
            raise NoSolutionError(_SAG if in_sag else CONFLICT)
        self._pacing.spend_review()
        start, guess = self._problem, self._guess()
        if episode:
            start, guess, episode.reviewed, episode.owes_review = episode.problem, episode.guess, True, False
        expected = evaluate(start, guess).outputs[: len(frame.present)]
        evidence = Evidence(frame, expected)
        problem = replace(start, present=frame.present, noise=tolerance.noise)
        fit, findings = review(problem, guess, evidence, episode, in_sag)
        if episode and self.fit and hides_fault(fit, self.fit.at):
            episode.faulted, self._pacing.failures = True, 0
            raise NoSolutionError(_SAG)
        if in_sag and tolerance.is_surprise(tolerance.judge(fit)):
            raise NoSolutionError(_SAG)
        if episode and jumped and findings > 1:
            raise NoSolutionError("the readings are changing too suddenly to be explained")
        if tolerance.is_conflict(tolerance.judge(fit)) and not episode:
            self._problem = self._keeping_circuit(fit.problem)
            tolerance.widen_for(fit)
        if tolerance.is_conflict(tolerance.judge(fit)):
            raise NoSolutionError(_SAG if in_sag else CONFLICT)
        return self._for_tracking(fit, frame)

    def _for_tracking(self, fit: Fit, frame: Frame) -> Fit:
        if self.fit is None:
            fit = reweighted(fit, frame.phasor_pu)
            self.tolerance.start_from(fit)
        problem = self._keeping_circuit(fit.problem).weighted_for(self.tolerance.shown_noise, fit.at.guess)
        if problem is not fit.problem:
            fit = fit_afresh(problem, frame.phasor_pu, fit.at.guess)
        if not fit.converged:
            raise NoSolutionError("the state estimate did not converge")
        return fit

    def _keeping_circuit(self, problem: Problem) -> Problem:
        """Finding the same topology again must not look like a change to the stages that follow."""
        present = self._problem.circuit
        same = problem.circuit is not present and problem.circuit.topology.changes == present.topology.changes
        return replace(problem, circuit=present) if same else problem

    def save(self) -> SavedState:
        saved: SavedState = {
            "problem": self._problem.save(),
            "intake": self._intake.save(),
            "disturbance": self._disturbance.save(),
            "probation": self._probation.save(),
            "tolerance": [self.tolerance.shown_noise, self.tolerance.soft_spread],
            "pacing": asdict(self._pacing),
            "ratio_confirmed": self._credibility.ratio_confirmed,
        }
        if fit := self.fit:
            saved |= {"fit": fit.save(), "fit_time_s": self._fit_time_s, "same": self._problem is fit.problem}
        return saved

    def restore(self, saved: SavedState) -> None:
        self._problem, self.fit = Problem.restored(self._wiring, saved["problem"]), None
        if "fit" in saved:
            self.fit, self._fit_time_s = Fit.restored(self._wiring, saved["fit"]), saved["fit_time_s"]
            wanted, self._problem = self._problem, self.fit.problem
            if not saved["same"]:
                self._problem = self._keeping_circuit(wanted)
        self._intake.restore(saved["intake"])
        self._disturbance.restore(saved["disturbance"], self._wiring)
        if episode := self._disturbance.episode:
            episode.problem = self._keeping_circuit(episode.problem)
        self._probation.restore(saved["probation"])
        self.tolerance.shown_noise, self.tolerance.soft_spread = saved["tolerance"]
        self._pacing = Pacing(**saved["pacing"])
        self._credibility.ratio_confirmed = saved.get("ratio_confirmed", True)
