"""Switching that is plain to see: a flow that has fallen to nothing, or one where there should be none.

Residuals can miss these: a radial branch has nothing to disagree with, and a plant's Q has no prior.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypotheses import Cause
from nosepoint.estimation.intake import Frame
from nosepoint.estimation.prior import SETPOINT_SIGMA_PU
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.topology import with_flags
from nosepoint.site.channels import ChannelKind, Channels

_SILENT_PU, _FLOWING_PU = 0.002, 0.02
_MOST_SINGLES = 3
# How far below its set point a plant with no output must be. One that is only roughly known to give
# nothing may well be regulating to another set point, so it takes more.
_SUNK_PU, _ROUGHLY_SUNK_PU = 1.5 * SETPOINT_SIGMA_PU, 4 * SETPOINT_SIGMA_PU


@dataclass(frozen=True, eq=False)
class Evidence:
    frame: Frame
    expected_pu: ComplexArray  # per channel, before whatever happened


def plain_to_see(fit: Fit, evidence: Evidence) -> Iterator[tuple[Cause, Problem]]:
    """Each problem that would account for such a reading."""
    problem = fit.problem
    channels, topology = problem.circuit.wiring.channels, problem.circuit.topology
    branches, dead_end = problem.circuit.network.branches, problem.passing_branches == 1
    leads_nowhere = dead_end[branches.from_bus] | dead_end[branches.to_bus]
    silent = silenced(problem, evidence) & ~leads_nowhere[channels.branch]
    if silent.any():
        rows = np.unique(channels.branch[silent])
        # One open branch can silence those in series with it, which stay energised.
        singles = list(rows[:, None]) if 1 < len(rows) <= _MOST_SINGLES else []
        for opened in (*singles, rows):
            yield Cause.BRANCH, _opening(problem, opened)
        yield Cause.CHANNEL, replace(problem, dropped=problem.dropped | silent)
    currents = problem.present & ~problem.dropped & (channels.kind == ChannelKind.BRANCH)
    flowing = currents & ~topology.closed[channels.branch] & (np.abs(evidence.frame.phasor_pu) > _FLOWING_PU)
    if flowing.any():
        yield Cause.BRANCH, problem.on(closed=with_flags(topology.closed, channels.branch[flowing], True))
    stopped = np.union1d(_stopped_plants(fit), unresponsive_plants(fit))
    if len(stopped := np.setdiff1d(stopped, dead_buses(channels, evidence))):
        yield Cause.PLANT, problem.on(stopped=with_flags(topology.stopped, stopped, True))


def silenced(problem: Problem, evidence: Evidence) -> BoolArray:
    """Per channel: the current of a closed branch, which has fallen to nothing."""
    channels = problem.circuit.wiring.channels
    closed = (channels.kind == ChannelKind.BRANCH) & problem.circuit.topology.closed[channels.branch]
    fallen = (np.abs(evidence.frame.phasor_pu) < _SILENT_PU) & (np.abs(evidence.expected_pu) > _FLOWING_PU)
    return np.asarray(problem.live & evidence.frame.present & closed & fallen)


def dead_buses(channels: Channels, evidence: Evidence) -> IntArray:
    """Those whose PMU reads neither a voltage nor any current."""
    alive = channels.station[np.abs(evidence.frame.phasor_pu) > _SILENT_PU]
    return channels.bus[evidence.frame.implausible & ~np.isin(channels.station, alive)]


def _opening(problem: Problem, rows: IntArray) -> Problem:
    """Within a part that has been cut off, silence says nothing."""
    was = problem.circuit.topology.closed
    opened = problem.on(closed=with_flags(was, rows, False))
    branches, energised = opened.circuit.network.branches, opened.circuit.energised
    at_edge = energised[branches.from_bus[rows]] | energised[branches.to_bus[rows]]
    return opened if at_edge.all() else problem.on(closed=with_flags(was, rows[at_edge], False))


def _stopped_plants(fit: Fit) -> IntArray:
    """A plant that gives no active power has tripped only if it has also let go of its voltage."""
    problem, prior, spread = fit.problem, fit.problem.prior, fit.linearisation.spread
    bus = problem.circuit.wiring.terminals.bus
    sigma = np.maximum(spread.output_sigma_pu[-len(bus) :], spread.reactive_sigma_pu)
    nothing = np.abs(fit.at.power_pu) < _SILENT_PU + 4 * sigma
    due, clearly = prior.expected_pu(fit.at.guess.factors), _FLOWING_PU + 8 * sigma
    fallen = (prior.voltage_pu - fit.at.magnitude_pu) * np.sign(due.imag) > 3 * spread.voltage_sigma_pu[bus]
    let_go = (np.abs(due.imag) > clearly) & fallen & (problem.recent is not None)
    stopped: BoolArray = prior.regulates & nothing & ((due.real > clearly) | let_go)
    return bus[stopped]


def unresponsive_plants(fit: Fit) -> IntArray:
    """The buses of plants that give nothing while their voltage sinks, though they have reserve.

    This shows a condenser that was off from the start, or that tripped while it had little to do.
    """
    problem, prior, at = fit.problem, fit.problem.circuit.prior, fit.at
    plants = np.flatnonzero(prior.regulates & (prior.voltage_pu - at.magnitude_pu > _SUNK_PU))
    spread, bus = fit.linearisation.spread, problem.circuit.wiring.terminals.bus[plants]
    sigma = spread.reactive_sigma_pu[plants]
    # Beside an unmetered load its active power is only the prior's, so that is left for a trial to judge.
    undivided = (plants >= len(problem.observed)) & ~problem.division_seen[bus]
    output_pu = np.where(undivided, at.power_pu.imag[plants], at.power_pu[plants])
    nothing = np.abs(output_pu) < _SILENT_PU + 3 * sigma
    if not nothing.any():
        return bus[:0]
    least = np.where(sigma < _SILENT_PU, _SUNK_PU, _ROUGHLY_SUNK_PU) + 3 * spread.voltage_sigma_pu[bus]
    sunk = prior.voltage_pu[plants] - at.magnitude_pu[plants] > least
    has_reserve = prior.q_max_pu[plants] > _FLOWING_PU + 4 * sigma
    return np.asarray(bus[nothing & sunk & has_reserve & problem.observed[bus]])
