"""The fall in cost that each cause must bring: about −2 log of its odds.

Where two explain the readings equally well the likelier wins, so a measurement is believed before the model.
"""

import numpy as np

from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypotheses import STRUCTURAL, Cause, Hypothesis
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.pseudo_measurements import Baseline
from nosepoint.estimation.zero_flow import dead_buses

# For a rejection threshold of 6 σ. They scale with its square.
PENALTIES = {
    Cause.SETPOINT: 9.0,
    Cause.PLANT: 14.0,
    Cause.BRANCH: 18.0,
    Cause.PARALLELS: 22.0,
    Cause.SHUNT: 22.0,
    Cause.TERMINAL: 24.0,
    Cause.RATIO: 26.0,
    Cause.SHIFT: 26.0,
    Cause.CHANNEL: 30.0,
    Cause.CLOCK: 23.0,
    Cause.STATION: 36.0,
}
_ZERO_FLOW = {Cause.BRANCH: -12.0, Cause.PLANT: -8.0}  # such a reading would be a coincidence otherwise
_NEAR_LIMIT = 0.7  # of Qmax
# Each of these is added.
_UNEXPECTED_LOAD = 12.0  # on a bus that has none in the case
_UNSEEN_LOAD = 60.0  # for blaming one unseen load for what several may share
_UNPROMPTED = 10.0  # for switching that no sudden change has pointed to
_SECOND_EVENT = 12.0  # for more switching, in a jump that some has already explained
_FAR_FROM_LIMIT = 10.0  # for a plant that leaves its set point with reserve in hand
_BREAKER = 30.0  # for contradicting a breaker bit


def penalty_of(fit: Fit, hypothesis: Hypothesis, readings: ScreenedPhasors) -> float:
    problem = fit.problem
    penalty, index, is_sudden = (
        PENALTIES[hypothesis.cause],
        hypothesis.index,
        problem.assumed.baseline is not None,
    )
    if hypothesis.cause in (Cause.BRANCH, Cause.PARALLELS):
        closed = problem.assumed.topology.closed[index]
        penalty += _BREAKER * (readings.branch_closed[index] == closed)
        penalty += _UNPROMPTED * (not is_sudden and closed == problem.site.case.branches.in_service[index])
    if hypothesis.cause in STRUCTURAL and (baseline := problem.assumed.baseline):
        penalty += _SECOND_EVENT * has_switched(problem, baseline)
    terminals, pseudo = problem.model.terminals, problem.pseudo
    if hypothesis.cause is Cause.PLANT and terminals.bus[index] in dead_buses(
        problem.model.channels, readings
    ):
        return np.inf  # a plant's trip leaves its bus alive
    if hypothesis.cause is Cause.SETPOINT:
        is_near_limit = fit.at.power_pu.imag[index] > _NEAR_LIMIT * pseudo.q_max_pu[index]
        penalty += _FAR_FROM_LIMIT * (not is_near_limit) + _UNPROMPTED * (not is_sudden)
    if hypothesis.cause is Cause.TERMINAL:
        if pseudo.idle[index]:
            penalty += _UNEXPECTED_LOAD + terminals.is_source[index]
        elif not problem.injection_seen[terminals.bus[index]] and not is_sudden:
            penalty += _UNSEEN_LOAD
    return float(penalty * (problem.site.settings.reject_above_sigmas / 6) ** 2)


def has_switched(problem: FitProblem, since: Baseline) -> bool:
    was_running = ~np.isnan(since.power_pu)
    is_alike = np.array_equal(problem.circuit.network.branches.in_service, since.closed)
    return not is_alike or bool((was_running & problem.pseudo.idle).any())


def zero_flow_penalty(
    before: FitProblem, cause: Cause, after: FitProblem, readings: ScreenedPhasors
) -> float:
    if cause is Cause.CHANNEL:
        stations = before.model.channels.station[after.assumed.dropped & ~before.assumed.dropped]
        return PENALTIES[cause] * len(np.unique(stations))
    was, closed = before.assumed.topology.closed, after.assumed.topology.closed
    return float(_BREAKER * ((closed != was) & (readings.branch_closed == was)).sum() + _ZERO_FLOW[cause])
