"""The slow path, for a first frame, a sudden change or a conflict: fit afresh, and explain what is left."""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.estimation.circuit import Guess
from nosepoint.estimation.diagnosis import diagnose
from nosepoint.estimation.disturbance import Episode
from nosepoint.estimation.fit import Fit, fit_afresh
from nosepoint.estimation.hypotheses import STRUCTURAL, Cause
from nosepoint.estimation.linearisation import evaluate
from nosepoint.estimation.load_response import with_loads_responding
from nosepoint.estimation.prior import Recent
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.screening import Screen
from nosepoint.estimation.silence import Evidence


def review(
    problem: Problem, guess: Guess, evidence: Evidence, episode: Episode | None, in_sag: bool
) -> tuple[Fit, int]:
    """The fit, and how many errors or switchings it took to explain the readings.

    During a sag only switching is looked for, since a fault would pass for any number of bad channels.
    """
    settings = problem.circuit.wiring.settings
    causes = STRUCTURAL if in_sag else frozenset(Cause)
    if not settings.infer_topology:
        causes -= STRUCTURAL
    sudden = lasting = 0
    if episode:
        problem, guess, sudden = _against_baseline(problem, episode, evidence, causes)
    fit = fit_afresh(problem, evidence.frame.phasor_pu, guess)
    if fit.converged and (widened := problem.weighted_for(problem.noise, fit.at.guess)) is not problem:
        fit = fit_afresh(widened, evidence.frame.phasor_pu, fit.at.guess)
    verdict = Screen(fit.linearisation).judge(fit, problem.noise)
    doubtful = not episode or max(verdict.firm_sigmas, verdict.soft_sigmas) > settings.reject_above_sigmas
    if doubtful and not in_sag:
        fit, lasting = diagnose(fit, evidence, causes)
        fit = _without_outliers(fit, evidence.frame.phasor_pu)
    return fit, sudden + lasting


def _against_baseline(
    problem: Problem, episode: Episode, evidence: Evidence, causes: frozenset[Cause]
) -> tuple[Problem, Guess, int]:
    """The injections of a moment ago show even the trip of a line that no PMU meters."""
    was = evaluate(episode.problem, episode.guess)
    recent = Recent(
        was.nominal_power_pu, was.magnitude_pu, episode.guess.factors, ~episode.problem.prior.idle
    )
    # Both the frame and the baseline carry noise.
    sharpened = replace(problem, recent=recent, noise=problem.noise * np.sqrt(2))
    fit = with_loads_responding(fit_afresh(sharpened, evidence.frame.phasor_pu, episode.guess), evidence)
    fit, findings = diagnose(fit, evidence, causes)
    found = fit.problem
    released = found.released & (problem.released | found.circuit.prior.idle)
    return replace(found, recent=None, noise=problem.noise, released=released), fit.at.guess, findings


def _without_outliers(fit: Fit, phasor_pu: ComplexArray) -> Fit:
    """Releases, all at once, the loads and plants that the PMUs show to be far from the model."""
    problem, count = fit.problem, len(phasor_pu)
    verdict = Screen(fit.linearisation).judge(fit, problem.noise)
    far = verdict.squares[count:] > problem.circuit.wiring.settings.reject_above_sigmas**2
    far &= ~problem.prior.idle & problem.injection_seen[problem.circuit.wiring.terminals.bus]
    if not far.any():
        return fit
    return fit_afresh(replace(problem, released=problem.released | far), phasor_pu, fit.at.guess)


def reweighted(fit: Fit, phasor_pu: ComplexArray) -> Fit:
    """With weights for the noise that the residuals show. The cleaner the data, the less the priors count."""
    for _ in range(3):
        noise = Screen(fit.linearisation).judge(fit, fit.problem.noise).noise
        problem = fit.problem.weighted_for(fit.problem.noise if noise is None else noise, fit.at.guess)
        if problem is fit.problem:
            break
        fit = fit_afresh(problem, phasor_pu, fit.at.guess)
    return fit
