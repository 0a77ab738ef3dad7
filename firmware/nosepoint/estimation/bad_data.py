"""The search for bad data and for switching, in rounds.

Low-rank updates rank the hypotheses. The best account of the readings, and those that could yet beat it, are
then put into the model and fitted. One is accepted if it lowers the cost by more than its penalty.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.estimation import zero_flow
from nosepoint.estimation.faults import hides_fault
from nosepoint.estimation.fit import Fit, fit_afresh, trial_fit
from nosepoint.estimation.hypotheses import (
    CONTINUOUS,
    STRUCTURAL,
    SWITCHING,
    Cause,
    Hypothesis,
    supposing,
    topology_with,
)
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.jumps import responding
from nosepoint.estimation.pacing import WorkBudget
from nosepoint.estimation.penalties import PENALTIES, has_switched, penalty_of, zero_flow_penalty
from nosepoint.estimation.problem import Ambiguity, FitProblem
from nosepoint.estimation.screening import residuals_of, typical_misfits
from nosepoint.estimation.series_outages import weighed_against_chain
from nosepoint.estimation.shortlist import Members, Shortlist, hypothesis_test_of, likeliest
from nosepoint.site.channels import ChannelKind

_CHANNEL_COST = 4.0  # for each channel lost, whose share of the cost goes with it
_ISLAND_COST = 20.0  # for cutting off a bus whose voltage is healthy
_HOPED_FOR = 1.3  # what switching may gain in a fit, over its linear gain
_RIVAL_WITHIN = 8.5
_MOVES = {Cause.TERMINAL, Cause.SETPOINT}
_BEYOND_DOUBT = 30.0
_WORTH_A_SOLVE = 0.55
_ROUNDS = 6
_TRIALS = 5  # in a round
# As a factorisation's work.
_RANKING, _PROBING, _NEW_TOPOLOGY = 1.5, 1.0, 1.0


@dataclass(frozen=True, eq=False)
class _Trial:
    fit: Fit
    score: float  # the fall in cost beyond the penalty
    members: Members = ()


class Search:
    """One frame's. It stops early when the budget is spent, and is then not `finished`."""

    def __init__(
        self,
        readings: ScreenedPhasors,
        expected_pu: ComplexArray,
        causes: frozenset[Cause],
        budget: WorkBudget,
        may_have_switched: bool,
    ) -> None:
        """`expected_pu` is what the channels read before whatever happened.

        Switching is sudden. Unless some may have been missed, a creeping misfit is put down to the case.
        """
        self._may_have_switched = may_have_switched
        self._readings, self._expected_pu, self._causes, self._budget = readings, expected_pu, causes, budget
        self.finished = False
        self.findings = 0  # that are more than a load or plant that moved

    def explain(self, fit: Fit) -> Fit:
        """The fit with every accepted cause in it."""
        start, rounds = fit.problem, 0
        while not self.finished and not (rounds and self._budget.is_spent):
            better = self._round(fit) if self._causes else fit
            rounds += 1
            self.finished = better.linearisation is fit.linearisation or rounds == _ROUNDS
            # Once a load has taken a fault's current, the rest would pass for bad channels.
            self.finished |= bool(
                (baseline := better.problem.assumed.baseline) and hides_fault(better, baseline)
            )
            self.findings += _is_finding(fit.problem, better.problem)
            fit = better
            if not self.finished and not self._budget.is_spent:
                problem = responding(fit.problem, fit.at.magnitude_pu, self._readings)
                if problem is not fit.problem:
                    fit = fit_afresh(problem, fit.phasor_pu, fit.at.state, self._budget)
        return self._without_needless_drops(start, fit) if self.findings > 1 else fit

    def _round(self, fit: Fit) -> Fit:
        trials, closed = list(filter(None, self._zero_flow_trials(fit))), fit.problem.assumed.topology.closed
        # A flow that has stopped needs no rival, and what else there is shows better once it is in the model.
        plain = max(trials, key=lambda trial: trial.score, default=None)
        is_plain = plain and (
            self._budget.is_spent or plain.fit.problem.assumed.topology.closed is not closed
        )
        shortlist = None if is_plain else self._shortlist(fit)
        scores: dict[Members, float] = {}
        for members in self._worth_trying(shortlist) if shortlist else ():
            assert shortlist
            best = max((trial.score for trial in trials), default=0.0)
            if len(scores) < _TRIALS and _hoped_for(shortlist, members) > best:
                if scores and self._budget.is_spent:
                    break
                trial = self._trial_of(shortlist, members)
                scores[members] = trial.score if trial else -np.inf
                trials += [trial] if trial else []
        chosen = max(trials, key=lambda trial: trial.score, default=_Trial(fit, 0.0))
        chosen = self._or_cut_off(fit, chosen)
        found = weighed_against_chain(fit.problem, chosen.fit, self._readings, self._budget)
        is_whole = np.array_equal(found.problem.circuit.energised, fit.problem.circuit.energised)
        if shortlist and is_whole and found is chosen.fit and (chosen.members or chosen.fit is fit):
            for ambiguity in self._ambiguities(shortlist, chosen, scores):
                found = found.doubting(ambiguity)
        return found

    def _or_cut_off(self, fit: Fit, chosen: _Trial) -> _Trial:
        """A spur that opens takes its load and plant at once, which no one low-rank update expresses."""
        rows = zero_flow.emptied_spurs(fit, chosen.fit)
        if Cause.BRANCH not in self._causes or not len(rows):
            return chosen
        opened = self._fitted(fit.problem.on(fit.problem.assumed.topology.switching(rows, False)), fit)
        trial = self._scored(fit, opened, {Cause.BRANCH}, PENALTIES[Cause.BRANCH] * len(rows))
        return trial if trial and trial.score > chosen.score else chosen

    def _zero_flow_trials(self, fit: Fit) -> Iterator[_Trial | None]:
        for cause, problem in zero_flow.accounts(fit, self._readings, self._expected_pu):
            if cause in self._causes:
                penalty = zero_flow_penalty(fit.problem, cause, problem, self._readings)
                yield (trial := self._scored(fit, self._fitted(problem, fit), {cause}, penalty))
                if trial and not self._budget.has_to_spare:
                    return

    def _shortlist(self, fit: Fit) -> Shortlist | None:
        if fit.cost < min(PENALTIES.values()):
            return None
        self._budget.spend(_PROBING + _RANKING)
        test, penalty = hypothesis_test_of(fit), partial(penalty_of, fit, readings=self._readings)
        listed = [replace(each, penalty=penalty(each)) for each in likeliest(fit, test, self._causes)]
        listed = [each for each in listed if each.rough_gain > _WORTH_A_SOLVE * each.penalty]
        if not self._may_have_switched and not _is_conflict(fit):
            listed = [each for each in listed if each.cause not in STRUCTURAL or _is_back(fit.problem, each)]
        return Shortlist(fit, test, listed) if listed else None

    def _worth_trying(self, shortlist: Shortlist) -> list[Members]:
        fit, hypotheses = shortlist.fit, shortlist.hypotheses
        singles = [(at,) for at, each in enumerate(hypotheses) if shortlist.score((at,)).gain > each.penalty]
        singles.sort(key=lambda members: -shortlist.score(members).value)
        if fit.problem.assumed.baseline and all(_has_moved(fit.problem, hypotheses[at]) for (at,) in singles):
            return []  # a moment later the case is back in force
        together = shortlist.together(max(1, *typical_misfits(fit)))
        return list(dict.fromkeys(filter(None, [together, *singles])))

    def _trial_of(self, shortlist: Shortlist, members: Members) -> _Trial | None:
        fit, hypotheses = shortlist.fit, shortlist.stated(members)
        after = self._supposing(fit, hypotheses)
        if (
            after
            and not self._budget.is_spent
            and (continuous := [h for h in hypotheses if h.cause in CONTINUOUS])
        ):
            rest, every = (
                Shortlist(after, hypothesis_test_of(after), continuous),
                tuple(range(len(continuous))),
            )
            after = self._supposing(after, rest.stated(every)) if rest.score(every).gain > 0.1 else after
        causes, penalty = {each.cause for each in hypotheses}, sum(each.penalty for each in hypotheses)
        # Their penalties allow for what goes with the channels. A clock or set point gains by its one amount.
        station = fit.problem.model.channels.station[fit.problem.live]
        singly = sum(each.cause is Cause.CHANNEL for each in hypotheses)
        singly += int(
            np.isin(station, [each.index for each in hypotheses if each.cause is Cause.CLOCK]).sum()
        )
        trial = self._scored(fit, after, causes, penalty, singly)
        if trial and causes & {Cause.CLOCK, Cause.SETPOINT}:
            trial = replace(trial, score=min(trial.score, shortlist.score(members).value))
        return trial and replace(trial, members=members)

    def _supposing(self, fit: Fit, hypotheses: list[Hypothesis]) -> Fit | None:
        problem: FitProblem | None = fit.problem
        for hypothesis in hypotheses:
            problem = problem and supposing(problem, hypothesis)
        return self._fitted(problem, fit) if problem else None

    def _fitted(self, problem: FitProblem, near: Fit) -> Fit | None:
        self._budget.spend(_NEW_TOPOLOGY)
        return trial_fit(problem, near, self._budget)

    def _scored(
        self, before: Fit, after: Fit | None, causes: set[Cause], penalty: float, paid_for: int = 0
    ) -> _Trial | None:
        """None unless they pay their penalty, which rises with whatever disagreement is left everywhere."""
        if after is None:
            return None
        lost, is_structural = before.problem.live.astype(int) - after.problem.live, bool(causes & STRUCTURAL)
        gain = before.cost - after.cost - _CHANNEL_COST * (int(lost.sum()) - paid_for)
        cut_off = (lost > 0) & ~after.problem.assumed.dropped
        gain -= _ISLAND_COST * (before.problem.model.channels.kind[cut_off] == ChannelKind.VOLTAGE).any()
        if gain <= penalty:
            return None
        if gain > _BEYOND_DOUBT * max(after.cost, penalty):
            return _Trial(after, gain - penalty)
        self._budget.spend(_PROBING)
        if gain <= penalty * _background(before, after, causes):
            return None
        return None if is_structural and _is_lost_in_swing(before, after) else _Trial(after, gain - penalty)

    def _ambiguities(
        self, shortlist: Shortlist, chosen: _Trial, scores: dict[Members, float]
    ) -> Iterator[Ambiguity]:
        """With no sudden change and nothing accepted, the uncertainty weighs all unseen switching anyway."""
        problem, members, hypotheses = shortlist.fit.problem, chosen.members, shortlist.hypotheses
        own, background = shortlist.score(members).value, max(1, *typical_misfits(chosen.fit))
        baseline = problem.assumed.baseline
        for member in members or (-1,) * (baseline is not None and not has_switched(problem, baseline)):
            leads = {
                rival: (
                    scores[rival] - chosen.score if rival in scores else shortlist.score(rival).value - own
                )
                for rival in shortlist.replacements(members, member)
                if any(hypotheses[at].cause in SWITCHING for at in set(rival) ^ set(members))
            }
            rivals = [
                rival
                for rival, lead in leads.items()
                if lead > -_RIVAL_WITHIN * (min(background, 2) if members else 0.6)
            ]
            if rivals and (members or background < 2):
                topology = topology_with(problem, shortlist.stated((member,))[0]) if members else None
                changes = set(chosen.fit.problem.circuit.changes) - set(problem.circuit.changes)
                news = sorted(changes & set(problem.site.circuit(topology).changes)) if topology else []
                shifts_pu = np.array([shortlist.load_shifts_pu(rival) for rival in rivals])
                yield Ambiguity(
                    change=next(iter(news), None),
                    shifts_pu=shifts_pu - shortlist.load_shifts_pu(members),
                    odds=np.exp(np.minimum([leads[rival] for rival in rivals], 0) / 2),
                    charging_pu=np.zeros(problem.model.bus_count),
                    since_s=self._readings.time_s,
                )

    def _without_needless_drops(self, start: FitProblem, fit: Fit) -> Fit:
        """An early suspect may only have been the nearest thing to a cause that was found later."""
        stations, assumed = start.model.channels.station, fit.problem.assumed
        dropped = assumed.dropped & ~start.assumed.dropped
        undoings = [("dropped", dropped & (stations == each)) for each in np.unique(stations[dropped])]
        unexpected = np.flatnonzero(assumed.released & ~start.assumed.released & fit.problem.planned.idle)
        undoings += [("released", np.arange(len(assumed.released)) == each) for each in unexpected]
        for field, flags in undoings:
            if self._budget.is_spent:
                break
            undone = self._fitted(
                fit.problem.assuming(**{field: getattr(fit.problem.assumed, field) & ~flags}), fit
            )
            if undone and undone.cost < fit.cost + PENALTIES[Cause.CHANNEL]:
                fit, self.findings = undone, self.findings - 1
        return fit


def without_outliers(fit: Fit) -> FitProblem:
    """Releases, all at once, the loads and plants that the PMUs show to be far from the case."""
    problem, model = fit.problem, fit.problem.model
    far = residuals_of(fit).normalised[model.terminal_rows] > problem.site.settings.reject_above_sigmas**2
    far &= ~problem.pseudo.idle & problem.injection_seen[model.terminals.bus]
    return problem.assuming(released=problem.assumed.released | far) if far.any() else problem


def _hoped_for(shortlist: Shortlist, members: Members) -> float:
    chosen = [shortlist.hypotheses[member] for member in members]
    gain = shortlist.score(members).gain * (
        _HOPED_FOR if any(each.cause in STRUCTURAL for each in chosen) else 1
    )
    return min(gain, shortlist.fit.cost) - sum(each.penalty for each in chosen)


def _has_moved(problem: FitProblem, hypothesis: Hypothesis) -> bool:
    return hypothesis.cause in _MOVES and not problem.pseudo.idle[hypothesis.index]


def _is_back(problem: FitProblem, hypothesis: Hypothesis) -> bool:
    """Whether it undoes an earlier finding."""
    topology, index = problem.assumed.topology, hypothesis.index
    if hypothesis.cause is Cause.PLANT:
        return bool(topology.stopped[problem.model.terminals.bus[index]])
    case = problem.site.case.branches
    return hypothesis.cause is Cause.BRANCH and bool(topology.closed[index] != case.in_service[index])


def _is_finding(old: FitProblem, new: FitProblem) -> bool:
    changed = new.circuit is not old.circuit or new.assumed.dropped is not old.assumed.dropped
    return changed or len(new.unexpected) > len(old.unexpected)


def _is_lost_in_swing(before: Fit, after: Fit) -> bool:
    """When many injections move at once, some branch always explains a part of it."""
    if before.problem.assumed.baseline is None or _is_conflict(before):
        return False
    return before.cost - after.cost < after.cost - float(after.linearisation.spread.redundancy.sum())


def _is_conflict(fit: Fit) -> bool:
    return residuals_of(fit).firm_sigmas > fit.problem.site.settings.reject_above_sigmas


def _background(before: Fit, after: Fit, causes: set[Cause]) -> float:
    """The variance of whatever the evidence rests on, over what was assumed."""
    firm, soft = typical_misfits(after)
    if causes <= _MOVES:
        return max(1, firm)
    if _is_conflict(before):
        return max(1, firm, soft if causes & STRUCTURAL else 1)
    return max(1, firm, residuals_of(after).soft_misfit)
