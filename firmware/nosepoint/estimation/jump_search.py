"""What a sudden change was, judged against the estimate from before it."""

from dataclasses import replace

import numpy as np

from nosepoint.errors import NoSolutionError
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.credibility import CONFLICT
from nosepoint.estimation.faults import hides_fault, shows_fault
from nosepoint.estimation.fit import Fit, fit_afresh
from nosepoint.estimation.frame_fits import FrameFits
from nosepoint.estimation.jumps import SMEARED_FRAMES, Episode, responding
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.screening import residuals_of

_DEEPEST_OUTAGE = 0.5  # the share of a voltage that switching alone can take
_SAG = "voltages have fallen suddenly, as in a fault"
_SUDDEN = "the readings are changing too suddenly to be explained"


def wait_out_fault(fits: FrameFits, episode: Episode) -> None:
    """A search would find nothing true, and its failures would delay the one after the clearing."""
    last, readings = fits.last, fits.readings
    assert last
    change_pu = readings.phasor_pu - last.at.outputs[: len(readings.present)]
    departure_pu = change_pu * last.problem.live * readings.present
    # A smeared clearing can come in equal steps, of which only the first is a jump.
    may_have_cleared = episode.faulted and not fits.jumps.barely_moved(departure_pu)
    is_new = episode.unexplained and not (episode.faulted or episode.so_far or _is_smeared(fits, episode))
    if (may_have_cleared or is_new) and (readings.deepest_fall or episode.faulted):
        fits.jumps.note_fault(episode, shows_fault(last, readings), readings.time_s)
    if episode.faulted or (readings.sagging and readings.deepest_fall > _DEEPEST_OUTAGE):
        raise _waiting(fits, _SAG)


def is_time_to_explain(fits: FrameFits, episode: Episode, stepped: Fit | None) -> bool:
    pacing, sagging = fits.memory.pacing, fits.readings.sagging
    is_needed = sagging or pacing.failures > 0 or episode.so_far is not None
    if _is_smeared(fits, episode):
        if is_needed or not fits.is_sound(stepped):
            raise _waiting(fits, _SAG if sagging else _SUDDEN)
        return False
    is_last_chance = not fits.jumps.jumped and fits.budget.is_ample
    return is_needed or (episode.unexplained and (pacing.may_search or is_last_chance))


def explained(fits: FrameFits, episode: Episode, near: Fit | None) -> Fit:
    """Against the case again, with whatever was found."""
    memory, readings = fits.memory, fits.readings
    if not (memory.pacing.may_retry or episode.so_far or fits.jumps.memory.quiet_frames == 1):
        raise NoSolutionError(_SAG if readings.sagging else CONFLICT)
    start, findings = memory.start or fits.last_state, 0
    if episode.unexplained:
        start, findings = _search_baseline(fits, episode, near)
    problem = fits.problem.assuming(present=readings.present)
    fit = fits.fit_of(fits.weighted(problem, start, fits.calibration.tolerated), readings.phasor_pu, start)
    if hides_fault(fit, episode.baseline):
        episode.faulted = True
        raise _waiting(fits, _SAG)
    is_odd = not fits.is_sound(fit) or residuals_of(fit).soft_sigmas > fits.sigmas
    if is_odd and readings.sagging:
        raise NoSolutionError(_SAG)
    if fits.jumps.jumped and findings > 1 and fits.budget.is_ample:
        raise _waiting(fits, _SUDDEN)
    return fits.searched(fit) if is_odd else fit


def _search_baseline(fits: FrameFits, episode: Episode, near: Fit | None) -> tuple[StateVector, int]:
    """In a sag only switching is looked for, since a fault would pass for any number of bad channels."""
    memory, readings, assumed = fits.memory, fits.readings, episode.so_far
    start = memory.start or fits.last_state
    if assumed is None:
        memory.pacing.spend_search()
        start = near.at.state if near and np.isfinite(near.cost) else fits.last_state
        assumed = replace(episode.assumed, baseline=episode.baseline, errors=fits.calibration.tolerated)
    problem = FitProblem(fits.problem.site, replace(assumed, present=readings.present))
    problem = responding(problem, np.abs(start.unknowns[problem.model.terminals.bus]), readings)
    search = fits.search(episode.baseline.reading_pu, readings.sagging, may_have_switched=True)
    fit = search.explain(fit_afresh(problem, readings.phasor_pu, start, fits.budget))
    episode.unexplained, episode.so_far = (
        not search.finished,
        None if search.finished else fit.problem.assumed,
    )
    if search.finished:
        released = fit.problem.assumed.released & (episode.assumed.released | fit.problem.planned.idle)
        fits.problem = fit.problem.assuming(baseline=None, released=released)
    if not search.finished or not fits.budget.has_to_spare:
        memory.start = fit.at.state
        raise _waiting(fits, _SUDDEN)
    return fit.at.state, search.findings


def _is_smeared(fits: FrameFits, episode: Episode) -> bool:
    """A large grid has no time to search the frames in which a PMU's filter is still settling."""
    return not fits.budget.is_ample and fits.jumps.jumped and episode.frames <= SMEARED_FRAMES


def _waiting(fits: FrameFits, reason: str) -> NoSolutionError:
    """For an unknown frame that is no failure, and so must not slow the searches after it."""
    fits.memory.pacing.failures = 0
    return NoSolutionError(reason)
