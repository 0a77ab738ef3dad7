"""The single causes that could explain a residual: how each moves the outputs, and the problem if so."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.measurement_model import end_shunts_pu, series_currents_pu, unit_columns
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.topology import Topology, with_flags
from nosepoint.grid.plants import plants_of

_LARGEST_SHUNT_PU = 5.0
_TAP_RANGE = (0.7, 1.4)  # of the case's ratio


class Cause(Enum):
    CHANNEL = auto()  # reads wrongly
    STATION = auto()  # all its channels do
    CLOCK = auto()  # all its angles have turned alike
    TERMINAL = auto()  # is far from its pseudo-measurement
    SETPOINT = auto()  # an unseen plant has left it, as when its OEL acts
    PLANT = auto()  # has tripped, or is back
    BRANCH = auto()  # has opened or closed
    PARALLELS = auto()  # so have all the circuits beside it
    RATIO = auto()  # of a transformer
    SHIFT = auto()
    SHUNT = auto()


SWITCHING = frozenset({Cause.PLANT, Cause.BRANCH, Cause.PARALLELS})
CONTINUOUS = frozenset({Cause.RATIO, Cause.SHIFT, Cause.SHUNT})  # the amount goes into the model
STRUCTURAL = SWITCHING | CONTINUOUS
REAL = CONTINUOUS | {Cause.CLOCK, Cause.SETPOINT}  # the others' amount is complex


@dataclass(frozen=True)
class Hypothesis:
    cause: Cause
    index: int  # of the channel, station, terminal, branch or bus
    rough_gain: float = 0.0
    penalty: float = 0.0  # the fall in cost that it must bring, which stands for how rare it is
    amount: float = 0.0
    amount_sigma: float = 0.0


def possible(fit: Fit, cause: Cause) -> BoolArray:
    problem, circuit, model = fit.problem, fit.problem.circuit, fit.problem.model
    case, branches, terminals = problem.site.case, circuit.network.branches, model.terminals
    energised, observed = circuit.energised, problem.observed
    in_sight = branches.in_service & (observed[branches.from_bus] | observed[branches.to_bus])
    match cause:
        case Cause.CHANNEL:
            return problem.live
        case Cause.STATION | Cause.CLOCK:
            return np.asarray(np.bincount(model.channels.station, problem.live) > 1)
        case Cause.TERMINAL:
            # Of a bus's two terminals, an idle one could explain nothing more than the other.
            idle = problem.pseudo.idle
            other_idle = idle[
                np.where(terminals.is_source, terminals.bus, terminals.source_of_bus[terminals.bus])
            ]
            return energised[terminals.bus] & ~problem.assumed.released & (~idle | other_idle)
        case Cause.SETPOINT:
            return problem.pseudo.regulates & ~observed[terminals.bus] & ~problem.assumed.released
        case Cause.PLANT:
            return np.asarray(terminals.is_source & (energised & plants_of(case).present)[terminals.bus])
        case Cause.BRANCH:
            reachable = energised[branches.from_bus] | energised[branches.to_bus]
            return np.asarray(reachable & (branches.impedance_pu != 0))
        case Cause.PARALLELS:
            first = np.zeros(len(branches), bool)
            closed = np.flatnonzero(branches.in_service)
            _, at, circuits = np.unique(model.corridor[closed], return_index=True, return_counts=True)
            first[closed[at[circuits > 1]]] = True
            return first
        case Cause.RATIO:
            return in_sight & branches.is_transformer
        case Cause.SHIFT:
            return np.asarray(in_sight & (case.branches.tap.imag != 0))
        case Cause.SHUNT:
            # Beside an unmetered load, only the suddenness of a step tells a shunt from the load.
            stepped = (case.buses.shunt_pu.imag != 0) & (problem.assumed.baseline is not None)
            return np.asarray(energised & (problem.metered | (stepped & problem.injection_seen)))


def effects(fit: Fit, cause: Cause, indices: IntArray) -> sparse.sparray:
    """The change in the outputs for a unit amount, with a column for each index."""
    model, outputs, count = fit.problem.model, fit.at.outputs, fit.problem.model.shape[0]
    match cause:
        case Cause.CHANNEL:
            return unit_columns(indices, count)
        case Cause.STATION | Cause.CLOCK:
            readings = outputs[model.channel_rows] * (1j if cause is Cause.CLOCK else 1)
            entries = (readings, (np.arange(len(readings)), model.channels.station))
            return sparse.csc_array(entries, (count, len(model.channels.stations)))[:, indices]
        case Cause.TERMINAL | Cause.PLANT:
            return unit_columns(model.terminal_rows.start + indices, count)
        case Cause.SETPOINT:
            return unit_columns(model.terminal_rows.start + indices, count, 1j * fit.at.voltage_pu[indices])
        case Cause.SHUNT:
            return _times(model.shunt_effect[:, indices], 1j * fit.at.voltage_pu[indices])
        case Cause.BRANCH:
            return _switching(fit, indices)
        case Cause.PARALLELS:
            closed = np.flatnonzero(fit.problem.circuit.network.branches.in_service)
            rows = closed[np.isin(model.corridor[closed], model.corridor[indices])]
            by_corridor = unit_columns(model.corridor[rows], len(model.corridor)).T.tocsc()
            return _switching(fit, rows) @ by_corridor[:, model.corridor[indices]]
        case Cause.RATIO | Cause.SHIFT:
            branches, turn = fit.problem.circuit.network.branches, 1 if cause is Cause.RATIO else 1j
            tap, current = branches.tap[indices], fit.at.state.unknowns[model.currents][indices]
            drop = -turn * fit.at.voltage_pu[branches.from_bus[indices]] / tap
            at_from = _times(model.from_effect[:, indices], -current * np.conj(turn / tap))
            return at_from + unit_columns(model.branch_rows.start + indices, count, drop)


def charging_effects(fit: Fit, rows: IntArray) -> sparse.sparray:
    """The change in the outputs from the shunt currents of these branches, when each is switched."""
    return _end_effects(fit, rows, np.zeros(len(rows), np.complex128))


def switched_rows(problem: FitProblem, hypothesis: Hypothesis) -> IntArray:
    """The branches that it opens or closes."""
    if hypothesis.cause is not Cause.PARALLELS:
        return np.array([hypothesis.index] * (hypothesis.cause is Cause.BRANCH), np.int64)
    corridor = problem.model.corridor
    return np.flatnonzero(
        (corridor == corridor[hypothesis.index]) & problem.circuit.network.branches.in_service
    )


def supposing(problem: FitProblem, hypothesis: Hypothesis) -> FitProblem | None:
    """The problem if the hypothesis is true. None if it cannot be."""
    assumed, index = problem.assumed, hypothesis.index
    match hypothesis.cause:
        case Cause.CHANNEL:
            return problem.assuming(dropped=with_flags(assumed.dropped, index, True))
        case Cause.STATION | Cause.CLOCK:
            return problem.assuming(dropped=assumed.dropped | (problem.model.channels.station == index))
        case Cause.TERMINAL | Cause.SETPOINT:
            return problem.assuming(released=with_flags(assumed.released, index, True))
        case Cause.PLANT:
            problem = problem.assuming(released=with_flags(assumed.released, index, False))
    topology = topology_with(problem, hypothesis)
    return problem.on(topology) if topology else None


def topology_with(problem: FitProblem, hypothesis: Hypothesis) -> Topology | None:
    case, topology, index = problem.site.case, problem.assumed.topology, hypothesis.index
    match hypothesis.cause:
        case Cause.PLANT:
            bus = int(problem.model.terminals.bus[index])
            return replace(topology, stopped=with_flags(topology.stopped, bus, not topology.stopped[bus]))
        case Cause.BRANCH | Cause.PARALLELS:
            return topology.switching(switched_rows(problem, hypothesis), not topology.closed[index])
        case Cause.SHUNT:
            shunt, stored = topology.shunt_pu.copy(), case.buses.shunt_pu[index]
            shunt[index] = _snapped(shunt[index] + 1j * hypothesis.amount, (stored, stored.real), hypothesis)
            return replace(topology, shunt_pu=shunt) if abs(shunt[index]) < largest_shunt_pu(stored) else None
        case Cause.RATIO | Cause.SHIFT:
            tap, stored = topology.tap.copy(), case.branches.tap[index]
            turn = np.clip(hypothesis.amount, -1, 1) * (1 if hypothesis.cause is Cause.RATIO else 1j)
            tap[index] = _snapped(tap[index] * np.exp(turn), (stored,), hypothesis)
            return (
                replace(topology, tap=tap)
                if _TAP_RANGE[0] < abs(tap[index] / stored) < _TAP_RANGE[1]
                else None
            )
    return topology


def largest_shunt_pu(stored_pu: ComplexArray) -> FloatArray:
    """That switching could put where the case has these."""
    return np.asarray(np.maximum(_LARGEST_SHUNT_PU, 3 * np.abs(stored_pu)))


def _snapped(value: complex, known: tuple[complex, ...], hypothesis: Hypothesis) -> complex:
    return next((usual for usual in known if abs(value - usual) < 3 * hypothesis.amount_sigma), value)


def _switching(fit: Fit, rows: IntArray) -> sparse.sparray:
    """The small extra flow gives a direction where the branch happens to carry nothing."""
    branches = fit.problem.circuit.network.branches
    return _end_effects(fit, rows, series_currents_pu(branches, fit.at.voltage_pu)[rows] + 1e-3)


def _end_effects(fit: Fit, rows: IntArray, series_pu: ComplexArray) -> sparse.sparray:
    model, branches, voltage = fit.problem.model, fit.problem.circuit.network.branches, fit.at.voltage_pu
    from_shunt, to_shunt = end_shunts_pu(branches)
    sign = np.where(branches.in_service[rows], -1, 1)
    at_from = series_pu / branches.tap[rows].conj() + (from_shunt * voltage[branches.from_bus])[rows]
    at_to = (to_shunt * voltage[branches.to_bus])[rows] - series_pu
    return _times(model.from_effect[:, rows], sign * at_from) + _times(model.to_effect[:, rows], sign * at_to)


def _times(columns: sparse.csc_array, factors: ComplexArray) -> sparse.csc_array:
    values = columns.data * np.repeat(factors, np.diff(columns.indptr))
    return sparse.csc_array((values, columns.indices, columns.indptr), columns.shape)
