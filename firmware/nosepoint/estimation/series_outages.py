"""Series-outage ambiguity: the links of a chain, whose inner buses have no load, plant or third branch.

Whichever link opens, the same flow stops, and so it does when a plant at the chain's end trips. Only the
charging of what stays energised differs, and a plant that regulates nearby takes that up unseen.
"""

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.estimation.fit import Fit, trial_fit
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.pacing import WorkBudget
from nosepoint.estimation.problem import Ambiguity, FitProblem
from nosepoint.estimation.zero_flow import dead_buses
from nosepoint.site.channels import ChannelKind

_CLEARLY_WORSE = 12.0  # in cost
_SAME_CHARGING_PU = 0.05
_CHANNEL_COST = 4.0  # a channel that is cut off takes its share of the cost with it
_BELIED_COST = 36.0  # for a bus left live where the PMU reads nothing, or dead where it reads a voltage


def weighed_against_chain(was: FitProblem, found: Fit, readings: ScreenedPhasors, budget: WorkBudget) -> Fit:
    """The fit of an outage just found, or of a look-alike, with an ambiguity if several fit.

    Of those, the one with least charging is named. The network is given their mean charging, so that the
    margin lies between theirs.
    """
    rivals = (
        was.on(was.assumed.topology.switching(row, False))
        for row in _look_alikes(was, found.problem, readings)
    )
    tried = [trial_fit(rival, found, budget) for rival in rivals if not budget.is_spent]
    costs = {fit: _cost(fit, readings) for fit in (found, *filter(None, tried))}
    close = [fit for fit, cost in costs.items() if cost < min(costs.values()) + _CLEARLY_WORSE]
    best = max(close, key=lambda fit: _injections_pu(fit).imag.sum() + _SAME_CHARGING_PU * (fit is found))
    news = [change for change in best.problem.circuit.changes if change not in was.circuit.changes]
    if len(close) == 1 or not news:
        return best
    return trial_fit(best.problem.doubting(_ambiguity(news[0], best, close, readings)), best, budget) or best


def _ambiguity(change: str, named: Fit, alike: list[Fit], readings: ScreenedPhasors) -> Ambiguity:
    """Whatever reactive power the terminals need not give, the charging does."""
    injections_pu = np.array([_injections_pu(fit) for fit in alike])
    mean_pu, energised = injections_pu.mean(axis=0), named.problem.circuit.energised
    spared_pu = (_injections_pu(named) - mean_pu).imag * energised
    charging_pu = spared_pu / named.at.magnitude_pu[: len(energised)] ** 2
    return Ambiguity(change, mean_pu - injections_pu, np.ones(len(alike)), charging_pu, readings.time_s)


def _look_alikes(was: FitProblem, now: FitProblem, readings: ScreenedPhasors) -> list[int]:
    """The branches that could have opened instead. A breaker bit settles its own."""
    old, new, bits = was.assumed.topology, now.assumed.topology, readings.branch_closed
    opened, stopped = np.flatnonzero(old.closed & ~new.closed), np.flatnonzero(new.stopped & ~old.stopped)
    if len(opened) + len(stopped) != 1 or (bits[opened] == 0).any():
        return []
    branches = was.circuit.network.branches
    ends = np.stack([branches.from_bus, branches.to_bus])
    inner = was.passing_branches == 2
    inner[stopped] = now.passing_branches[stopped] == 1
    reached = np.isin(np.arange(len(inner)), np.append(ends[:, opened], stopped)) & inner
    while True:
        links = branches.in_service & reached[ends].any(axis=0)
        further = ends[:, links][(inner & ~reached)[ends[:, links]]]
        if not len(further):
            return [int(row) for row in np.flatnonzero(links & new.closed & (bits != 1))]
        reached[further] = True


def _cost(fit: Fit, readings: ScreenedPhasors) -> float:
    problem, energised, channels = fit.problem, fit.problem.circuit.energised, fit.problem.model.channels
    alive = channels.bus[problem.assumed.present & (channels.kind == ChannelKind.VOLTAGE)]
    belied = energised[dead_buses(channels, readings)].sum() + (~energised[alive]).sum()
    return float(fit.cost - _CHANNEL_COST * problem.live.sum() + _BELIED_COST * belied)


def _injections_pu(fit: Fit) -> ComplexArray:
    """Per bus."""
    injections = np.zeros(fit.problem.model.bus_count, np.complex128)
    np.add.at(injections, fit.problem.model.terminals.bus, fit.at.power_pu)
    return injections * fit.problem.circuit.energised
