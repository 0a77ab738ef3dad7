"""Single causes that could explain a fit's residuals, ranked without refitting.

A cause changes the rows by A a, for one or two known columns A and an unknown amount a. With Ω the
projection on to the residuals, the best amount and the fall in cost that it brings are

    a = (AᵀΩA)⁻¹ AᵀΩ r        gain = rᵀΩA a

The fit's probes give AᵀΩA roughly for every cause at once. The likeliest then get it exactly.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.topology import with_flags
from nosepoint.grid.admittance import branch_admittances

_SHORTLIST = 6  # per cause
_LARGEST_SHUNT_PU = 5.0
_TAP_RANGE = (0.7, 1.4)  # of the case's ratio


class Cause(Enum):
    CHANNEL = auto()  # reads wrongly
    STATION = auto()  # all its channels do, as with a wrong clock
    TERMINAL = auto()  # has left its prior
    PLANT = auto()  # has tripped, or is back
    BRANCH = auto()  # has opened or closed
    PARALLELS = auto()  # so have all the circuits beside it
    RATIO = auto()  # of a transformer
    SHIFT = auto()
    SHUNT = auto()


STRUCTURAL = frozenset(Cause) - {Cause.CHANNEL, Cause.STATION, Cause.TERMINAL}
CONTINUOUS = frozenset({Cause.RATIO, Cause.SHIFT, Cause.SHUNT})  # the amount is real, and goes into the model


@dataclass(frozen=True)
class Hypothesis:
    cause: Cause
    index: int  # of the channel, station, terminal, branch or bus
    gain: float
    amount: float
    amount_sigma: float


def likeliest(fit: Fit, causes: frozenset[Cause]) -> list[Hypothesis]:
    linearisation = fit.linearisation
    residual = linearisation.unexplained(fit.residual)
    listed = [(cause, np.flatnonzero(_possible(fit, cause))) for cause in Cause if cause in causes]
    listed = [(cause, indices) for cause, indices in listed if len(indices)]
    kinds = np.concatenate([np.full(len(indices), cause.value) for cause, indices in listed])
    every_index = np.concatenate([indices for _, indices in listed])
    columns = _columns(fit, listed)
    evidence = (columns.T @ residual).reshape(2, -1) ** 2
    variance = np.mean((columns.T @ linearisation.spread.residuals) ** 2, axis=1).reshape(2, -1)
    rough = evidence.sum(axis=0) / (variance.sum(axis=0) + 1e-6)
    order = np.argsort(-rough, kind="stable")
    order = order[rough[order] > 2]
    if not len(order):
        return []
    chosen = np.concatenate([order[kinds[order] == cause.value][:_SHORTLIST] for cause, _ in listed])
    pairs = columns[:, np.concatenate([chosen, chosen + len(kinds)])].toarray()
    scores = zip(chosen, *_exact(fit, pairs, residual), strict=True)
    return [Hypothesis(Cause(kinds[at]), int(every_index[at]), *map(float, score)) for at, *score in scores]


def measured_again(fit: Fit, hypothesis: Hypothesis) -> Hypothesis:
    """The amount that is still missing, now that the first estimate is in the model."""
    pairs = _columns(fit, [(hypothesis.cause, np.array([hypothesis.index]))]).toarray()
    gain, amount, sigma = (float(values[0]) for values in _exact(fit, pairs, fit.residual))
    return replace(hypothesis, gain=gain, amount=amount, amount_sigma=sigma)


def supposing(problem: Problem, hypothesis: Hypothesis) -> Problem | None:
    """The problem if the hypothesis is true. None if it cannot be."""
    wiring, topology, index = problem.circuit.wiring, problem.circuit.topology, hypothesis.index
    match hypothesis.cause:
        case Cause.CHANNEL:
            return replace(problem, dropped=_flipped(problem.dropped, index))
        case Cause.STATION:
            return replace(problem, dropped=problem.dropped | (wiring.channels.station == index))
        case Cause.TERMINAL:
            return replace(problem, released=_flipped(problem.released, index))
        case Cause.PLANT:
            stopped = _flipped(topology.stopped, wiring.terminals.bus[index])
            return replace(problem.on(stopped=stopped), released=with_flags(problem.released, index, False))
        case Cause.BRANCH:
            return problem.on(closed=_flipped(topology.closed, index))
        case Cause.PARALLELS:
            return problem.on(closed=topology.closed & (wiring.corridor != wiring.corridor[index]))
        case Cause.SHUNT:
            shunt, stored = topology.shunt_pu.copy(), wiring.case.buses.shunt_pu[index]
            shunt[index] = _snapped(shunt[index] + 1j * hypothesis.amount, (stored, stored.real), hypothesis)
            return problem.on(shunt_pu=shunt) if abs(shunt[index]) < largest_shunt_pu(stored) else None
        case Cause.RATIO | Cause.SHIFT:
            tap, stored = topology.tap.copy(), wiring.case.branches.tap[index]
            turn = np.clip(hypothesis.amount, -1, 1) * (1 if hypothesis.cause is Cause.RATIO else 1j)
            tap[index] = _snapped(tap[index] * np.exp(turn), (stored,), hypothesis)
            return problem.on(tap=tap) if _TAP_RANGE[0] < abs(tap[index] / stored) < _TAP_RANGE[1] else None


def largest_shunt_pu(stored_pu: ComplexArray) -> FloatArray:
    """That switching could put where the case has these."""
    return np.asarray(np.maximum(_LARGEST_SHUNT_PU, 3 * np.abs(stored_pu)))


def _flipped(flags: BoolArray, index: int) -> BoolArray:
    return with_flags(flags, index, not flags[index])


def _snapped(value: complex, known: tuple[complex, ...], hypothesis: Hypothesis) -> complex:
    return next((usual for usual in known if abs(value - usual) < 3 * hypothesis.amount_sigma), value)


def _possible(fit: Fit, cause: Cause) -> BoolArray:
    problem, circuit = fit.problem, fit.problem.circuit
    wiring, branches, bus = circuit.wiring, circuit.network.branches, circuit.wiring.terminals.bus
    reachable = circuit.energised[branches.from_bus] | circuit.energised[branches.to_bus]
    in_sight = branches.in_service & (problem.observed[branches.from_bus] | problem.observed[branches.to_bus])
    match cause:
        case Cause.CHANNEL:
            return problem.live
        case Cause.STATION:
            return np.asarray(np.bincount(wiring.channels.station, problem.live) > 1)
        case Cause.TERMINAL:
            return circuit.energised[bus] & ~problem.released
        case Cause.PLANT:
            return np.asarray(circuit.energised[bus] & wiring.terminals.is_source & wiring.has_plant[bus])
        case Cause.BRANCH:
            return np.asarray(reachable & (branches.impedance_pu != 0))
        case Cause.PARALLELS:
            circuits = np.bincount(wiring.corridor, branches.in_service)[wiring.corridor]
            return branches.in_service & (circuits > 1)
        case Cause.RATIO:
            return in_sight & branches.is_transformer
        case Cause.SHIFT:
            return np.asarray(in_sight & (wiring.case.branches.tap.imag != 0))
        case Cause.SHUNT:
            # Beside an unmetered load, only the suddenness of a step tells a shunt from the load.
            stepped = (wiring.case.buses.shunt_pu.imag != 0) & (problem.recent is not None)
            return np.asarray(circuit.energised & (problem.metered | (stepped & problem.injection_seen)))


def _effects(fit: Fit, cause: Cause) -> sparse.sparray:
    """The change in the outputs for a unit amount, with a column for each index."""
    circuit, outputs = fit.problem.circuit, fit.at.outputs
    model, count = circuit.wiring.model, fit.linearisation.channel_count
    voltage = fit.at.voltage_pu[: model.bus_count]
    if cause is Cause.CHANNEL:
        return sparse.eye_array(len(outputs), count)
    if cause is Cause.STATION:
        entries = (outputs[:count], (np.arange(count), model.channels.station))
        return sparse.coo_array(entries, (len(outputs), len(model.channels.stations)))
    if cause in (Cause.TERMINAL, Cause.PLANT):
        return sparse.eye_array(len(outputs), len(model.terminals), k=-count)
    if cause is Cause.SHUNT:
        return model.shunt_effect.multiply(1j * voltage)
    branches = circuit.network.branches
    y = branch_admittances(replace(branches, in_service=branches.impedance_pu != 0))
    start, end = voltage[branches.from_bus], voltage[branches.to_bus]
    if cause is Cause.RATIO:
        at_from, at_to = -2 * y.from_from * start - y.from_to * end, -y.to_from * start
    elif cause is Cause.SHIFT:
        at_from, at_to = 1j * y.from_to * end, -1j * y.to_from * start
    else:  # the small extra flow gives a direction where the branch happens to carry nothing
        at_from = y.from_from * start + y.from_to * end + 1e-3
        at_to = y.to_from * start + y.to_to * end - 1e-3
    return model.from_effect.multiply(at_from) + model.to_effect.multiply(at_to)


def _columns(fit: Fit, listed: list[tuple[Cause, IntArray]]) -> sparse.csc_array:
    """Every hypothesis's first column, then every second one, which is empty for a real amount."""
    effects = sparse.hstack([sparse.csc_array(_effects(fit, cause))[:, indices] for cause, indices in listed])
    is_complex = [cause not in CONTINUOUS for cause, _ in listed]
    turned = 1j * np.repeat(is_complex, [len(indices) for _, indices in listed])
    return sparse.csc_array(fit.linearisation.rows_of(sparse.hstack([effects, effects.multiply(turned)])))


def _exact(fit: Fit, pairs: FloatArray, residual: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The gain, the first amount and its deviation."""
    left = fit.linearisation.unexplained(pairs).reshape(len(residual), 2, -1).transpose(2, 1, 0)
    evidence = left @ residual
    covariance = np.linalg.inv(left @ left.transpose(0, 2, 1) + 1e-4 * np.eye(2))
    amount = np.einsum("kij,kj->ki", covariance, evidence)
    return np.sum(amount * evidence, axis=1), amount[:, 0], np.sqrt(covariance[:, 0, 0])
