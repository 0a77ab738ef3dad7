"""Zero-flow detection: a current that has fallen to nothing, or one where there should be none.

Residuals can miss these: a radial branch has nothing to disagree with, and a plant's Q is left free.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypotheses import Cause
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.pseudo_measurements import SETPOINT_SIGMA_PU
from nosepoint.estimation.topology import with_flags
from nosepoint.grid.plants import plants_of
from nosepoint.site.channels import ChannelKind, Channels

_ZERO_PU, _FLOWING_PU = 0.002, 0.02
_MOST_SINGLES = 3
_EMPTIED_SHARE = 0.2
# How far below its set point a plant with no output must be. One that is only roughly known to give
# nothing may well be regulating to another set point, so it takes more.
_SUNK_PU, _ROUGHLY_SUNK_PU = 1.5 * SETPOINT_SIGMA_PU, 4 * SETPOINT_SIGMA_PU


def accounts(
    fit: Fit, readings: ScreenedPhasors, expected_pu: ComplexArray
) -> Iterator[tuple[Cause, FitProblem]]:
    """Each problem that would explain such a reading. `expected_pu` is per channel, before what happened."""
    problem = fit.problem
    channels, topology, dropped = problem.model.channels, problem.assumed.topology, problem.assumed.dropped
    branches, dead_end = problem.circuit.network.branches, problem.passing_branches == 1
    leads_nowhere = dead_end[branches.from_bus] | dead_end[branches.to_bus]
    stopped = stopped_flows(problem, readings, expected_pu) & ~leads_nowhere[channels.branch]
    if stopped.any():
        rows = np.unique(channels.branch[stopped])
        yield Cause.BRANCH, _opening(problem, rows, readings)
        # One open branch can stop the flow in those in series with it, which stay energised.
        ends = np.concatenate([branches.from_bus[rows], branches.to_bus[rows]])
        if len(rows) <= _MOST_SINGLES and len(np.unique(ends)) < len(ends):
            yield from ((Cause.BRANCH, _opening(problem, single, readings)) for single in rows[:, None])
        yield Cause.CHANNEL, problem.assuming(dropped=dropped | stopped)
    currents = problem.assumed.present & ~dropped & (channels.kind == ChannelKind.BRANCH)
    flowing = currents & ~topology.closed[channels.branch] & (np.abs(readings.phasor_pu) > _FLOWING_PU)
    if flowing.any():
        yield Cause.BRANCH, problem.on(topology.switching(channels.branch[flowing], True))
    plants = np.union1d(_stopped_plants(fit), unresponsive_plants(fit))
    if len(plants := np.setdiff1d(plants, dead_buses(channels, readings))):
        yield Cause.PLANT, _stopping(problem, plants)


def stopped_flows(problem: FitProblem, readings: ScreenedPhasors, expected_pu: ComplexArray) -> BoolArray:
    """Per channel: the current of a closed branch, which has fallen to nothing."""
    channels = problem.model.channels
    closed = (channels.kind == ChannelKind.BRANCH) & problem.assumed.topology.closed[channels.branch]
    fallen = (np.abs(readings.phasor_pu) < _ZERO_PU) & (np.abs(expected_pu) > _FLOWING_PU)
    return np.asarray(problem.live & readings.present & closed & fallen)


def emptied_spurs(before: Fit, after: Fit) -> IntArray:
    """The only branches of buses with a load and a plant, where a sudden move has left next to no flow."""
    problem, baseline = after.problem, after.problem.assumed.baseline
    bus, count = problem.model.terminals.bus, problem.model.bus_count
    moved = np.bincount(bus, problem.assumed.released & ~before.problem.assumed.released) > 0
    if baseline is None or not moved.any():
        return bus[:0]
    branches = problem.circuit.network.branches
    ends = np.stack([branches.from_bus, branches.to_bus])
    is_end = np.bincount(ends[:, branches.in_service].ravel(), minlength=count) == 1
    is_end &= moved & (np.bincount(bus, ~problem.pseudo.idle) == 2)
    was, now = (np.bincount(bus, np.nan_to_num(each.real)) for each in (baseline.power_pu, after.at.power_pu))
    is_end &= np.abs(now) < _EMPTIED_SHARE * np.abs(was)
    return np.flatnonzero(branches.in_service & is_end[ends].any(axis=0))


def dead_buses(channels: Channels, readings: ScreenedPhasors) -> IntArray:
    """Those whose PMU reads neither a voltage nor any current."""
    alive = channels.station[np.abs(readings.phasor_pu) > _ZERO_PU]
    return channels.bus[readings.implausible & ~np.isin(channels.station, alive)]


def _opening(problem: FitProblem, rows: IntArray, readings: ScreenedPhasors) -> FitProblem:
    """Within a part that has been cut off, a zero flow says nothing.

    With no jump to go by, a step-up transformer that carries nothing is one whose unit is not committed.
    """
    branches, count = problem.circuit.network.branches, problem.model.bus_count
    if problem.assumed.baseline is None:
        ends = np.stack([branches.from_bus, branches.to_bus])
        is_unit = np.bincount(ends[:, branches.in_service].ravel(), minlength=count) == 1
        is_unit &= plants_of(problem.circuit.network).present & ~problem.pseudo.is_load[:count]
        is_unit[dead_buses(problem.model.channels, readings)] = False
        if (units := is_unit[ends[:, rows]]).any():
            problem, rows = _stopping(problem, ends[:, rows][units]), rows[~units.any(axis=0)]
    was = problem.assumed.topology
    opened = problem.on(was.switching(rows, False))
    energised = opened.circuit.energised
    at_edge = energised[branches.from_bus[rows]] | energised[branches.to_bus[rows]]
    return opened if at_edge.all() else problem.on(was.switching(rows[at_edge], False))


def _stopping(problem: FitProblem, buses: IntArray) -> FitProblem:
    assumed = problem.assumed
    released = with_flags(assumed.released, problem.model.terminals.source_of_bus[buses], False)
    topology = replace(assumed.topology, stopped=with_flags(assumed.topology.stopped, buses, True))
    return problem.assuming(released=released).on(topology)


def _stopped_plants(fit: Fit) -> IntArray:
    """A plant that gives no active power has tripped only if it has also let go of its voltage."""
    problem, pseudo, spread = fit.problem, fit.problem.pseudo, fit.linearisation.spread
    terminals = problem.model.terminals
    sigma = np.maximum(spread.source_sigma_pu, spread.reactive_sigma_pu)
    nothing = np.abs(fit.at.power_pu) < _ZERO_PU + 4 * sigma
    due, clearly = pseudo.expected_pu(fit.at.state.unknowns[terminals.factor]), _FLOWING_PU + 8 * sigma
    sag_pu = (pseudo.voltage_pu - fit.at.magnitude_pu) * np.sign(due.imag)
    let_go = (np.abs(due.imag) > clearly) & (sag_pu > 3 * spread.voltage_sigma_pu[terminals.bus])
    let_go &= problem.assumed.baseline is not None
    return np.asarray(terminals.bus[pseudo.regulates & nothing & ((due.real > clearly) | let_go)])


def unresponsive_plants(fit: Fit) -> IntArray:
    """The buses of plants that give nothing while their voltage sinks, though they have reserve.

    This shows a condenser that was off from the start, or that tripped while it had little to do.
    """
    problem, pseudo, at = fit.problem, fit.problem.planned, fit.at
    plants = np.flatnonzero(pseudo.regulates & (pseudo.voltage_pu - at.magnitude_pu > _SUNK_PU))
    if not len(plants):
        return plants
    spread, bus = fit.linearisation.spread, problem.model.terminals.bus[plants]
    sigma = spread.reactive_sigma_pu[plants]
    # Beside an unmetered load its active power is only the case's, so that is left for a trial to judge.
    output_pu = np.where(problem.undivided[bus], at.power_pu.imag[plants], at.power_pu[plants])
    nothing = np.abs(output_pu) < _ZERO_PU + 3 * sigma
    if not nothing.any():
        return bus[:0]
    least = np.where(sigma < _ZERO_PU, _SUNK_PU, _ROUGHLY_SUNK_PU) + 3 * spread.voltage_sigma_pu[bus]
    sunk = pseudo.voltage_pu[plants] - at.magnitude_pu[plants] > least
    has_reserve = pseudo.q_max_pu[plants] > _FLOWING_PU + 4 * sigma
    return np.asarray(bus[nothing & sunk & has_reserve & problem.observed[bus]])
