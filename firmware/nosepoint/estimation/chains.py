"""Outages that look alike: the links of a chain, whose inner buses have no load, plant or third branch.

Whichever link opens, the same flow stops, and so it does when a plant at the chain's end trips. Only the
charging of what stays energised differs, and a plant that regulates nearby takes that up unseen.
"""

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.estimation.fit import Fit, trial_fit
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.silence import Evidence, dead_buses
from nosepoint.estimation.topology import Doubt, with_flags
from nosepoint.site.channels import ChannelKind

_CLEARLY_WORSE = 12.0  # in cost
_SAME_CHARGING_PU = 0.05
_CHANNEL_COST = 4.0  # a channel that is cut off takes its share of the cost with it
_BELIED_COST = 36.0  # for a bus left live where the PMU reads nothing, or dead where it reads a voltage


def weighed_against_chain(before: Fit, found: Fit, evidence: Evidence) -> Fit:
    """The fit of an outage just found, or of a look-alike, with a doubt if several fit.

    Of those, the one with least charging is named. The network is given their mean charging, so that the
    margin lies between theirs.
    """
    was = before.problem
    rivals = (
        was.on(closed=with_flags(was.circuit.topology.closed, row, False))
        for row in _look_alikes(was, found.problem, evidence)
    )
    tried = (trial_fit(rival, evidence.frame.phasor_pu, found.at.guess) for rival in rivals)
    costs = {fit: _cost(fit, evidence) for fit in (found, *filter(None, tried))}
    close = [fit for fit, cost in costs.items() if cost < min(costs.values()) + _CLEARLY_WORSE]
    best = max(close, key=lambda fit: _injections_pu(fit).imag.sum() + _SAME_CHARGING_PU * (fit is found))
    topology = best.problem.circuit.topology
    news = [change for change in topology.changes if change not in was.circuit.topology.changes]
    if len(close) == 1 or not news:
        return best
    doubted = best.problem.on(doubts=(*topology.doubts, _doubt(news[0], best, close)))
    return trial_fit(doubted, evidence.frame.phasor_pu, best.at.guess) or best


def _doubt(change: str, named: Fit, alike: list[Fit]) -> Doubt:
    """Whatever reactive power the terminals need not give, the charging does."""
    injections_pu = np.array([_injections_pu(fit) for fit in alike])
    mean_pu, energised = injections_pu.mean(axis=0), named.problem.circuit.energised
    spared_pu = (_injections_pu(named) - mean_pu).imag * energised
    return Doubt(change, spared_pu / named.at.magnitude_pu[: len(energised)] ** 2, injections_pu - mean_pu)


def _look_alikes(was: Problem, now: Problem, evidence: Evidence) -> list[int]:
    """The branches that could have opened instead. A breaker bit settles its own."""
    old, new, bits = was.circuit.topology, now.circuit.topology, evidence.frame.branch_closed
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


def _cost(fit: Fit, evidence: Evidence) -> float:
    problem, energised = fit.problem, fit.problem.circuit.energised
    channels = problem.circuit.wiring.channels
    alive = channels.bus[problem.present & (channels.kind == ChannelKind.VOLTAGE)]
    belied = energised[dead_buses(channels, evidence)].sum() + (~energised[alive]).sum()
    return float(fit.cost - _CHANNEL_COST * problem.live.sum() + _BELIED_COST * belied)


def _injections_pu(fit: Fit) -> ComplexArray:
    """Per bus."""
    circuit = fit.problem.circuit
    injections = np.zeros(len(circuit.energised), np.complex128)
    np.add.at(injections, circuit.wiring.terminals.bus, fit.at.power_pu)
    return injections * circuit.energised
