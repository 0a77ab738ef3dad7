"""Weighs the hypotheses against one fit.

Undoing a fault with weighted direction a lowers the misfit |r|² by at most |aᴴr|²/s, where s = aᴴPa,
at θ = −aᴴr/s. Faults that lower it equally are told apart by how typical their θ is: a reversed current
transformer needs a gain of just −1, which an innocent neighbour would hardly need by chance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.commissioning import hypotheses
from nosepoint.commissioning.equations import SteadyFit
from nosepoint.commissioning.hypotheses import Defect, WiringHypothesis, directions_of
from nosepoint.commissioning.tie_break import distance_from_case

SIGNIFICANT = 18.0  # a sound row lowers |r|² by this much once in e¹⁸ times
# Variance factors. The widest is that of errors spread over the whole tolerance.
_LEAST_FACTOR, _USUAL_FACTOR, _WIDEST_FACTOR = 0.15, 1.5, 15.0
_ENOUGH_DEGREES = 8
_SHORTLIST = 60
_WORST_CHANNELS = 12
_IDLE_PU = 0.05
_SWAP_ODDS = 0.03
_NOTHING_FLOWS_COST = 5  # of a dead channel or an open branch
# The odds of each, and the spread of its θ, which is real.
_REAL_FAULTS = {Defect.TAP: (0.02, 0.04), Defect.SHUNT: (0.1, 1.0), Defect.CHARGING: (0.005, 0.5)}


@dataclass(frozen=True, eq=False)
class Explanation:
    fault: Defect
    rows: list[int]
    place: int
    value: complex  # the gain that undoes it; for a fault of the case, the true impedance or θ
    cost: float  # −log of its odds against there being no fault
    exact: bool = False  # the gain is a known one, such as −1, and not a fitted one
    spread: float = 0.0  # the rms error of θ
    alternatives: tuple["Explanation", ...] = ()  # those that are about as likely


def weigh(fit: SteadyFit, scale: ComplexArray) -> list[Explanation]:
    """The significant explanations, the best first."""
    misfit = np.vdot(fit.residual, fit.residual).real
    if misfit < SIGNIFICANT * _LEAST_FACTOR:
        return []
    singles = _shortlist(hypotheses.single_channels(fit), fit)
    worst = [hypothesis.rows[0] for hypothesis in singles[:_WORST_CHANNELS]]
    others = [*hypotheses.clocks(fit), *hypotheses.groups(fit), *hypotheses.in_the_case(fit)]
    listed = singles + _shortlist(others, fit) + _shortlist(list(hypotheses.swaps(fit, scale, worst)), fit)
    directions, factors = directions_of(listed, fit)
    found = fit.test.responses(directions)
    responses, state_changes = found.left / factors, found.steps / factors
    exposures = np.sum(np.abs(responses) ** 2, axis=0)
    thetas = -(responses.conj().T @ fit.residual) / exposures
    reliefs = np.abs(thetas) ** 2 * exposures
    factor = _variance_factor(misfit - reliefs.max(initial=0), fit.degrees_of_freedom)
    # Errors that are everywhere, and within the tolerance, are no evidence against any one channel.
    significant = SIGNIFICANT * min(factor, np.clip(1.5 * fit.typical_misfit, _USUAL_FACTOR, _WIDEST_FACTOR))
    explanations = []
    for one in np.flatnonzero(reliefs > significant).tolist():
        undone = fit.state + thetas[one] * state_changes[:, one]
        explanation = _judge(listed[one], complex(thetas[one]), factor / exposures[one], fit, undone)
        cost = explanation.cost - reliefs[one] / factor
        cost += distance_from_case(listed[one], explanation.value, fit)
        if cost < math.inf and _holds_throughout(explanation, fit.residual, responses[:, one]):
            spread = math.sqrt(min(factor, _WIDEST_FACTOR) / exposures[one])
            explanations.append(replace(explanation, cost=cost, spread=spread))
    return sorted(explanations, key=lambda explanation: explanation.cost)


def _variance_factor(misfit: float, degrees_of_freedom: float) -> float:
    """A site whose other channels agree better than the tolerances assume is judged more finely."""
    if degrees_of_freedom < _ENOUGH_DEGREES:
        return 1
    return max(1.5 * misfit / (degrees_of_freedom - 1), _LEAST_FACTOR)


def _holds_throughout(explanation: Explanation, residual: ComplexArray, response: ComplexArray) -> bool:
    """Scaling many channels eases several unrelated faults a little. A shared fault leaves its rows calm."""
    rows = explanation.rows
    if len(rows) == 1 or explanation.fault not in (Defect.GAIN, Defect.CLOCK):
        return True
    # Shrinking the readings shrinks their deviations with them.
    after = residual[rows] + (explanation.value - 1) * response[rows]
    return bool(np.linalg.norm(after) < 0.7 * min(abs(explanation.value), 1) * np.linalg.norm(residual[rows]))


def _shortlist(candidates: list[WiringHypothesis], fit: SteadyFit) -> list[WiringHypothesis]:
    relief = fit.test.rough_gains(directions_of(candidates, fit)[0]) if candidates else np.zeros(0)
    return [candidates[one] for one in np.argsort(-relief)[:_SHORTLIST] if relief[one] > 1]


def _judge(
    hypothesis: WiringHypothesis, theta: complex, variance: float, fit: SteadyFit, state: ComplexArray
) -> Explanation:
    """`state` is the estimate with the fault undone."""
    fault, rows, place = hypothesis.fault, hypothesis.rows, hypothesis.place
    if fault in (Defect.GAIN, Defect.CLOCK):
        return _judge_gain(hypothesis, 1 + theta, variance, fit)
    if fault is Defect.IMPEDANCE:
        return _judge_impedance(hypothesis, theta, variance, fit, state)
    if fault is Defect.SWAP:
        miss = abs(theta - 1) ** 2 / (variance + fit.equations.tolerances.current**2)
        apart = len(set(fit.equations.channels.station[rows])) > 1
        # A swap has no amount to fit. One that would only explain a part of itself is none.
        cost = miss - math.log(_SWAP_ODDS / (10 if apart else 1)) if abs(theta - 1) < 0.5 else math.inf
        return Explanation(fault, rows, place, 1, cost)
    if fault is Defect.STRAY_CURRENT:
        density = 0.002 / (0.3 + abs(theta)) ** 2
        return Explanation(fault, rows, place, theta, -math.log(density * min(variance, 1)))
    odds, spread = _REAL_FAULTS[fault]
    miss = theta.imag**2 / variance + theta.real**2 / (2 * spread**2)
    cost = miss - math.log(odds * min(math.sqrt(variance / 2) / spread, 1))
    return Explanation(fault, rows, place, theta.real, cost)


def _judge_gain(hypothesis: WiringHypothesis, gain: complex, variance: float, fit: SteadyFit) -> Explanation:
    rows, readings = hypothesis.rows, hypothesis.direction
    if not fit.phasors[rows].any():
        return Explanation(hypothesis.fault, rows, -1, gain, _NOTHING_FLOWS_COST)
    # A channel's deviation follows its size, so its own part of the variance changes with the gain.
    own_before = 1 / np.sum(np.abs(readings / fit.deviations[rows]) ** 2)
    own_after = 1 / np.sum(np.abs(readings / fit.equations.channel_deviations(gain * fit.phasors)[rows]) ** 2)
    relative = min((max(variance - own_before, 0) + own_after) / (abs(gain) ** 2 + 1e-300), 0.5)
    family = min(hypothesis.families, key=lambda family: family.cost(gain, relative))
    cost = family.cost(gain, relative) - math.log(math.pi * min(variance, 1))
    return Explanation(hypothesis.fault, rows, -1, family.nearest(gain), cost, family.is_exact)


def _judge_impedance(
    hypothesis: WiringHypothesis, theta: complex, variance: float, fit: SteadyFit, state: ComplexArray
) -> Explanation:
    equations, branches, branch = fit.equations, fit.equations.network.branches, hypothesis.place
    current = state[equations.model.currents][branch]
    drop = state[branches.from_bus[branch]] / branches.tap[branch] - state[branches.to_bus[branch]]
    if abs(current) < min(_IDLE_PU, 0.1 * abs(theta)):
        rows = [*hypothesis.rows, int(equations.charging_rows[branch])]
        return Explanation(Defect.OPEN_BRANCH, rows, branch, 0, _NOTHING_FLOWS_COST)
    factor = drop / current / branches.impedance_pu[branch]
    variance /= abs(current) ** 2
    relative = min(variance / (abs(factor) ** 2 + 1e-300), 0.5)
    cost = min(family.cost(factor, relative) for family in hypothesis.families)
    cost -= math.log(math.pi * min(variance, 1))
    return Explanation(Defect.IMPEDANCE, hypothesis.rows, branch, drop / current, cost)
