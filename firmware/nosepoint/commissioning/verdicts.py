"""Weighs the suspects against one fit.

Undoing a fault with weighted direction a lowers the misfit |r|² by at most |aᴴr|²/s, where s = aᴴPa,
at θ = −aᴴr/s. Faults that lower it equally are told apart by how typical their θ is: a reversed current
transformer needs a gain of just −1, which an innocent neighbour would hardly need by chance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.commissioning import suspects
from nosepoint.commissioning.equations import Fit
from nosepoint.commissioning.likeness import unlikeness
from nosepoint.commissioning.suspects import Fault, Suspect, weighted_directions

SIGNIFICANT = 18.0  # a sound row lowers |r|² by this much once in e¹⁸ times
_VARIANCE_FACTORS = (0.15, 1.5)
_ENOUGH_DEGREES = 8
_SHORTLIST = 60
_WORST_CHANNELS = 12
_LEAST_EXPOSED_SHARE = 1e-9  # below this, a direction only leans on ε
_IDLE_PU = 0.05
_SWAP_ODDS = 0.03
_NOTHING_FLOWS_COST = 5  # of a dead channel or an open branch
# The odds of each, and the spread of its θ, which is real.
_REAL_FAULTS = {Fault.TAP: (0.02, 0.04), Fault.SHUNT: (0.1, 1.0), Fault.CHARGING: (0.005, 0.5)}


@dataclass(frozen=True, eq=False)
class Verdict:
    fault: Fault
    rows: list[int]
    place: int
    value: complex  # the gain that undoes it; for a fault of the case, the true impedance or θ
    cost: float  # −log of its odds against there being no fault
    exact: bool = False  # the gain is a known one, such as −1, and not a fitted one


def weigh(fit: Fit, scale: ComplexArray, case_power_pu: ComplexArray) -> list[Verdict]:
    """The significant explanations, the best first."""
    misfit = np.vdot(fit.residual, fit.residual).real
    if misfit < SIGNIFICANT * _VARIANCE_FACTORS[0]:
        return []
    singles = _shortlist(suspects.single_channels(fit), fit)
    worst = [suspect.rows[0] for suspect in singles[:_WORST_CHANNELS]]
    others = [*suspects.clocks(fit), *suspects.groups(fit), *suspects.in_the_case(fit)]
    listed = singles + _shortlist(others, fit) + _shortlist(list(suspects.swaps(fit, scale, worst)), fit)
    directions = weighted_directions(listed, fit).toarray()
    responses, state_changes = fit.respond(directions)
    exposures = np.sum(np.abs(responses) ** 2, axis=0)
    thetas = -(directions.conj().T @ fit.residual) / exposures
    reliefs = np.abs(thetas) ** 2 * exposures
    factor = _variance_factor(misfit - reliefs.max(initial=0), fit.degrees_of_freedom)
    verdicts = []
    for one in np.flatnonzero(reliefs > SIGNIFICANT * min(factor, _VARIANCE_FACTORS[1])).tolist():
        undone = fit.state + thetas[one] * state_changes[:, one]
        verdict = _judge(listed[one], complex(thetas[one]), factor / exposures[one], fit, undone)
        cost = verdict.cost - reliefs[one] / factor
        cost += unlikeness(listed[one], verdict.value, fit, case_power_pu)
        if _holds_throughout(verdict, fit.residual, responses[:, one]):
            verdicts.append(replace(verdict, cost=cost))
    return sorted(verdicts, key=lambda verdict: verdict.cost)


def _variance_factor(misfit: float, degrees_of_freedom: float) -> float:
    """A site whose other channels agree better than the tolerances assume is judged more finely."""
    if degrees_of_freedom < _ENOUGH_DEGREES:
        return 1
    return max(1.5 * misfit / (degrees_of_freedom - 1), _VARIANCE_FACTORS[0])


def _holds_throughout(verdict: Verdict, residual: ComplexArray, response: ComplexArray) -> bool:
    """Scaling many channels eases several unrelated faults a little. A shared fault leaves its rows calm."""
    rows = verdict.rows
    if len(rows) == 1 or verdict.fault not in (Fault.GAIN, Fault.CLOCK):
        return True
    # Shrinking the readings shrinks their deviations with them.
    after = residual[rows] + (verdict.value - 1) * response[rows]
    return bool(np.linalg.norm(after) < 0.7 * min(abs(verdict.value), 1) * np.linalg.norm(residual[rows]))


def _shortlist(candidates: list[Suspect], fit: Fit) -> list[Suspect]:
    directions = weighted_directions(candidates, fit)
    exposure = fit.exposure(directions)
    exposed = exposure > _LEAST_EXPOSED_SHARE * (abs(directions) ** 2).sum(axis=0)
    relief = np.zeros(len(candidates))
    np.divide(np.abs(directions.conj().T @ fit.residual) ** 2, exposure, out=relief, where=exposed)
    return [candidates[one] for one in np.argsort(-relief)[:_SHORTLIST] if relief[one] > 1]


def _judge(suspect: Suspect, theta: complex, variance: float, fit: Fit, state: ComplexArray) -> Verdict:
    """`state` is the estimate with the fault undone."""
    fault, rows, place = suspect.fault, suspect.rows, suspect.place
    if fault in (Fault.GAIN, Fault.CLOCK):
        return _judge_gain(suspect, 1 + theta, variance, fit)
    if fault is Fault.IMPEDANCE:
        return _judge_impedance(suspect, theta, variance, fit, state)
    if fault is Fault.SWAP:
        miss = abs(theta - 1) ** 2 / (variance + fit.equations.tolerances.current**2)
        apart = len(set(fit.equations.channels.station[rows])) > 1
        return Verdict(fault, rows, place, 1, miss - math.log(_SWAP_ODDS / (10 if apart else 1)))
    if fault is Fault.STRAY_CURRENT:
        density = 0.002 / (0.3 + abs(theta)) ** 2
        return Verdict(fault, rows, place, theta, -math.log(density * min(variance, 1)))
    odds, spread = _REAL_FAULTS[fault]
    miss = theta.imag**2 / variance + theta.real**2 / (2 * spread**2)
    cost = miss - math.log(odds * min(math.sqrt(variance / 2) / spread, 1))
    return Verdict(fault, rows, place, theta.real, cost)


def _judge_gain(suspect: Suspect, gain: complex, variance: float, fit: Fit) -> Verdict:
    rows, readings = suspect.rows, suspect.direction
    if not fit.phasors[rows].any():
        return Verdict(suspect.fault, rows, -1, gain, _NOTHING_FLOWS_COST)
    # A channel's deviation follows its size, so its own part of the variance changes with the gain.
    own_before = 1 / np.sum(np.abs(readings / fit.deviations[rows]) ** 2)
    own_after = 1 / np.sum(np.abs(readings / fit.equations.channel_deviations(gain * fit.phasors)[rows]) ** 2)
    relative = min((max(variance - own_before, 0) + own_after) / (abs(gain) ** 2 + 1e-300), 0.5)
    family = min(suspect.families, key=lambda family: family.cost(gain, relative))
    cost = family.cost(gain, relative) - math.log(math.pi * min(variance, 1))
    return Verdict(suspect.fault, rows, -1, family.nearest(gain), cost, family.is_exact)


def _judge_impedance(
    suspect: Suspect, theta: complex, variance: float, fit: Fit, state: ComplexArray
) -> Verdict:
    equations, branch = fit.equations, suspect.place
    current = equations.series_currents(state)[branch]
    drop = equations.voltage_drops(state)[branch]
    if abs(current) < min(_IDLE_PU, 0.1 * abs(theta)):
        rows = [*suspect.rows, int(equations.charging_rows[branch])]
        return Verdict(Fault.OPEN_BRANCH, rows, branch, 0, _NOTHING_FLOWS_COST)
    factor = drop / current / equations.network.branches.impedance_pu[branch]
    variance /= abs(current) ** 2
    relative = min(variance / (abs(factor) ** 2 + 1e-300), 0.5)
    cost = min(family.cost(factor, relative) for family in suspect.families)
    cost -= math.log(math.pi * min(variance, 1))
    return Verdict(Fault.IMPEDANCE, suspect.rows, branch, drop / current, cost)
