"""Finding what has changed: each likely cause is put into the model and fitted, and the best is kept.

A cause must lower the cost by more than its price, which stands for how rare it is. Where two explain the
readings equally well the cheaper wins, so a measurement is believed before the model is.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nosepoint.estimation.chains import weighed_against_chain
from nosepoint.estimation.fit import Fit, trial_fit
from nosepoint.estimation.hypotheses import (
    CONTINUOUS,
    STRUCTURAL,
    Cause,
    Hypothesis,
    likeliest,
    measured_again,
    supposing,
)
from nosepoint.estimation.load_response import with_loads_responding
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.screening import Screen
from nosepoint.estimation.silence import Evidence, dead_buses, plain_to_see
from nosepoint.site.channels import ChannelKind

# For a rejection threshold of 6 σ. They scale with its square.
_PRICES = {
    Cause.PLANT: 14.0,
    Cause.BRANCH: 18.0,
    Cause.PARALLELS: 22.0,
    Cause.SHUNT: 22.0,
    Cause.TERMINAL: 24.0,
    Cause.RATIO: 26.0,
    Cause.SHIFT: 26.0,
    Cause.CHANNEL: 30.0,
    Cause.STATION: 36.0,
}
_PLAIN_PRICES = {Cause.BRANCH: -12.0, Cause.PLANT: -8.0}
_UNEXPECTED_LOAD_PRICE = 12.0  # extra, on a bus that has none in the case
_UNSEEN_LOAD_PRICE = 60.0  # extra, for blaming one unseen load for what several may share
_UNPROMPTED_PRICE = 16.0  # extra, for switching that no sudden change has pointed to
_BREAKER_PRICE = 30.0  # extra, for contradicting a breaker bit
_CHANNEL_PRICE = 4.0  # for each channel lost, whose share of the cost goes with it
_ISLAND_PRICE = 20.0  # for cutting off a bus whose voltage is healthy
_ROUNDS = 4
_TRIALS = 6  # in a round


@dataclass(frozen=True, eq=False)
class _Trial:
    fit: Fit
    score: float  # the fall in cost beyond the price


def diagnose(fit: Fit, evidence: Evidence, causes: frozenset[Cause]) -> tuple[Fit, int]:
    """The fit with every accepted cause in it, and how many are more than a load or plant that moved."""
    steps = [fit]
    while causes and len(steps) <= _ROUNDS and (trial := _best_trial(steps[-1], evidence, causes)):
        steps.append(with_loads_responding(weighed_against_chain(steps[-1], trial.fit, evidence), evidence))
    fit = steps[-1]
    findings = [
        (old.problem, new.problem) for old, new in pairwise(steps) if _is_finding(old.problem, new.problem)
    ]
    count = len(findings)
    # An early suspect may only have been the nearest thing to a cause that was found later.
    for old, new in findings:
        if new is not steps[-1].problem and new.circuit is old.circuit:
            now = fit.problem
            dropped = now.dropped ^ new.dropped ^ old.dropped
            released = now.released ^ new.released ^ old.released
            undone = _fitted(replace(now, dropped=dropped, released=released), fit, evidence)
            if undone and undone.cost < fit.cost + _PRICES[Cause.CHANNEL]:
                fit, count = undone, count - 1
    return fit, count


def _is_finding(old: Problem, new: Problem) -> bool:
    unexpected = (new.released & ~old.released & new.circuit.prior.idle).any()
    return new.circuit is not old.circuit or new.dropped is not old.dropped or bool(unexpected)


def _best_trial(fit: Fit, evidence: Evidence, causes: frozenset[Cause]) -> _Trial | None:
    trials = []
    for cause, problem in plain_to_see(fit, evidence):
        if cause in causes:
            price = _plain_price(fit.problem, cause, problem, evidence)
            trials.append(_scored(fit, _fitted(problem, fit, evidence), cause, price))
    best = max(filter(None, trials), key=lambda trial: trial.score, default=None)
    tried = 0
    for hypothesis, price in _worth_trying(fit, evidence, causes):
        hoped_for = min(hypothesis.gain * (1.3 if hypothesis.cause in STRUCTURAL else 1), fit.cost) - price
        if tried < _TRIALS and (best is None or hoped_for > best.score):
            tried += 1
            trial = _scored(fit, _tested(hypothesis, fit, evidence), hypothesis.cause, price)
            if trial and (best is None or trial.score > best.score):
                best = trial
    return best


def _worth_trying(fit: Fit, evidence: Evidence, causes: frozenset[Cause]) -> list[tuple[Hypothesis, float]]:
    """With their prices. The linear gains can be rough, so no one cause may crowd out the others."""
    if fit.cost < min(_PRICES.values()):
        return []
    problem = fit.problem
    priced = [(each, _price(problem, each, evidence)) for each in likeliest(fit, causes)]
    priced = [(each, price) for each, price in priced if each.gain > price]
    moved = [each.cause is Cause.TERMINAL and not problem.prior.idle[each.index] for each, _ in priced]
    if problem.recent and all(moved):
        return []  # a moment later the model's prior is back in force
    priced.sort(key=lambda pair: pair[1] - pair[0].gain)
    in_order = [each.cause for each, _ in priced]
    ranks = [in_order[:at].count(cause) for at, cause in enumerate(in_order)]
    return [priced[at] for at in np.argsort(np.array(ranks) // 2, kind="stable")]


def _plain_price(before: Problem, cause: Cause, after: Problem, evidence: Evidence) -> float:
    """Below zero for switching: such a reading would be a coincidence without it."""
    if cause is Cause.CHANNEL:
        stations = before.circuit.wiring.channels.station[after.dropped & ~before.dropped]
        return _PRICES[cause] * len(np.unique(stations))
    was, closed = before.circuit.topology.closed, after.circuit.topology.closed
    return float(
        _BREAKER_PRICE * ((closed != was) & (evidence.frame.branch_closed == was)).sum()
        + _PLAIN_PRICES[cause]
    )


def _price(problem: Problem, hypothesis: Hypothesis, evidence: Evidence) -> float:
    price = _PRICES[hypothesis.cause]
    if hypothesis.cause in (Cause.BRANCH, Cause.PARALLELS):
        closed = problem.circuit.topology.closed[hypothesis.index]
        price += _BREAKER_PRICE * (evidence.frame.branch_closed[hypothesis.index] == closed)
        as_in_case = closed == problem.circuit.wiring.case.branches.in_service[hypothesis.index]
        price += _UNPROMPTED_PRICE * (problem.recent is None and as_in_case)
    if hypothesis.cause is Cause.PLANT:
        wiring = problem.circuit.wiring
        if wiring.terminals.bus[hypothesis.index] in dead_buses(wiring.channels, evidence):
            return np.inf  # a plant's trip leaves its bus alive
    if hypothesis.cause is Cause.TERMINAL:
        seen = problem.injection_seen[problem.circuit.wiring.terminals.bus[hypothesis.index]]
        if problem.prior.idle[hypothesis.index]:
            price += _UNEXPECTED_LOAD_PRICE
        elif not seen and problem.recent is None:
            price += _UNSEEN_LOAD_PRICE
    return float(price * (problem.circuit.wiring.settings.reject_above_sigmas / 6) ** 2)


def _tested(hypothesis: Hypothesis, fit: Fit, evidence: Evidence) -> Fit | None:
    trial = _fitted(supposing(fit.problem, hypothesis), fit, evidence)
    if trial and hypothesis.cause in CONTINUOUS:
        rest = measured_again(trial, hypothesis)
        if rest.gain > 0.1:
            return _fitted(supposing(trial.problem, rest), trial, evidence)
    return trial


def _fitted(problem: Problem | None, start: Fit, evidence: Evidence) -> Fit | None:
    return None if problem is None else trial_fit(problem, evidence.frame.phasor_pu, start.at.guess)


def _scored(before: Fit, after: Fit | None, cause: Cause, price: float) -> _Trial | None:
    """None unless the cause pays its price, which rises with whatever disagreement is left everywhere."""
    if after is None:
        return None
    lost = before.problem.live.astype(int) - after.problem.live
    gain = before.cost - after.cost - _CHANNEL_PRICE * (int(lost.sum()) - (cause is Cause.CHANNEL))
    is_voltage = before.problem.circuit.wiring.channels.kind == ChannelKind.VOLTAGE
    if cause in STRUCTURAL and (lost[is_voltage] > 0).any():
        gain -= _ISLAND_PRICE
    if gain <= price or gain <= price * _background(before, after, cause):
        return None
    return None if cause in STRUCTURAL and _is_lost_in_swing(before, after) else _Trial(after, gain - price)


def _is_lost_in_swing(before: Fit, after: Fit) -> bool:
    """When many injections move at once, some branch always explains a part of it."""
    if before.problem.recent is None or _is_conflict(before):
        return False
    unexplained = after.cost - float(after.linearisation.spread.redundancy.sum())
    return before.cost - after.cost < unexplained


def _is_conflict(fit: Fit) -> bool:
    worst = Screen(fit.linearisation).judge(fit, fit.problem.noise).firm_sigmas
    return worst > fit.problem.circuit.wiring.settings.reject_above_sigmas


def _background(before: Fit, after: Fit, cause: Cause) -> float:
    """The variance of whatever the evidence rests on, over what was assumed."""
    screen, noise = Screen(after.linearisation), after.problem.noise
    firm, soft = screen.typical_variances(after)
    if cause is Cause.TERMINAL:
        return max(1, firm)
    if _is_conflict(before):
        return max(1, firm, soft if cause in STRUCTURAL else 1)
    return max(1, firm, screen.judge(after, noise).soft_spread ** 2)
