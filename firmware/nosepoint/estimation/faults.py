"""Telling a short circuit from switching, before any search.

A fault draws a current that no channel meters. On a branch it acts as currents a and b that leave at the two
ends, and on a bus as a alone. The place that best explains the residuals gives

    fault current   I = a + b          voltage at the fault   (a V_from + b V_to − a b Z) / I

A branch that opens is explained in the same way, but with b = −a, so that next to nothing goes to earth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nosepoint.arrays import BoolArray, ComplexArray
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypotheses import Cause, largest_shunt_pu
from nosepoint.estimation.hypothesis_test import HypothesisTest
from nosepoint.estimation.intake import ScreenedPhasors
from nosepoint.estimation.linearisation import Linearisation, evaluate
from nosepoint.estimation.problem import FitProblem
from nosepoint.estimation.pseudo_measurements import Baseline
from nosepoint.estimation.shortlist import Shortlist, hypothesis_test_of, likeliest
from nosepoint.estimation.zero_flow import stopped_flows
from nosepoint.site.channels import ChannelKind

_RIVAL_CAUSES = frozenset({Cause.CHANNEL, Cause.STATION, Cause.TERMINAL, Cause.BRANCH})
_AS_GOOD, _MOST = 0.99, 0.5  # shares of a fall in cost
_LEAST_GAIN = 1e3  # more than the errors of one linear step, after a large swing of the angles
_LEAST_LAG = 1.5  # reactive over active current
_LEAST_FALL = 0.01  # at some PMU
_LEAST_SHARE_TO_EARTH = 0.8  # of |a| + |b|
_LEAST_HIDDEN_FALL = 0.03
_LEAST_INTAKE_PU = 0.2
_SWING_SHARE = 0.25  # of its output, that a swinging machine may take in
_PLANT_INTAKE_PU = 1.0  # as an admittance
_SHORTLIST = 6  # of the branches, and of the buses


@dataclass(frozen=True, eq=False)
class _Place:
    start: int  # the same bus twice, unless it is on a branch
    end: int
    impedance_pu: complex
    a_pu: complex
    b_pu: complex
    gain: float  # the fall in cost that those currents bring
    step: ComplexArray  # of the state, with them in the model


def shows_fault(last: Fit, readings: ScreenedPhasors) -> bool:
    """Whether a short circuit has appeared since that estimate. In doubt, it has not."""
    if stopped_flows(last.problem, readings, last.at.outputs[: len(readings.present)]).any():
        return False
    change = _change_since(last, readings)
    test = hypothesis_test_of(change)
    if test.cost < _LEAST_GAIN or not _is_short_circuit(change, place := _likeliest_place(change, test)):
        return False
    has_fallen, kind = readings.deepest_fall >= _LEAST_FALL, last.problem.model.channels.kind
    # With no voltage to bear it out, it must explain most of the change.
    to_match = max(_LEAST_GAIN, 0 if has_fallen else _MOST * test.cost)
    rivals = likeliest(change, test, _RIVAL_CAUSES)
    shortlist = Shortlist(change, test, rivals) if rivals else None
    for at, rival in enumerate(rivals):
        gain = shortlist.score((at,)).gain if shortlist else 0
        # A wrong current looks just like a fault beside it, but it lowers no voltage.
        is_current = rival.cause is Cause.CHANNEL and kind[rival.index] != ChannelKind.VOLTAGE
        if rival.cause in (Cause.CHANNEL, Cause.STATION) and not (is_current and has_fallen):
            gain /= _AS_GOOD ** (2 if has_fallen else 3)
        to_match = max(to_match, gain)
    return place.gain > _AS_GOOD**2 * to_match


def hides_fault(fit: Fit, before: Baseline) -> bool:
    """Whether an unmetered load or plant has been given a fault's current, with nothing to contradict it.

    Neither takes in much more reactive power because its voltage has sunk.
    """
    problem, now, count = fit.problem, fit.at, fit.problem.model.bus_count
    bus, plants, was_pu = (
        problem.model.terminals.bus,
        problem.planned.regulates,
        np.nan_to_num(before.power_pu),
    )
    voltage_pu = now.magnitude_pu[:count]
    sunk = problem.circuit.energised & (
        voltage_pu < (1 - _LEAST_HIDDEN_FALL) * np.abs(before.unknowns[:count])
    )
    intake_pu = np.bincount(bus, np.minimum(was_pu.imag, 0) - now.power_pu.imag)
    admittance_pu = largest_shunt_pu(problem.site.case.buses.shunt_pu)
    admittance_pu[bus[plants]] = _PLANT_INTAKE_PU
    swing_pu = np.bincount(bus, _SWING_SHARE * np.abs(was_pu) * plants)
    most_pu = np.maximum(admittance_pu * voltage_pu**2, swing_pu + _LEAST_INTAKE_PU)
    return bool((sunk & (intake_pu > most_pu)).any())


def _change_since(last: Fit, readings: ScreenedPhasors) -> Fit:
    """The new readings against the old estimate. The channels are linear, so no iteration is needed."""
    problem, linearisation, phasor_pu = last.problem, last.linearisation, readings.phasor_pu
    if not np.array_equal(readings.present, problem.assumed.present):
        problem = problem.assuming(present=readings.present)
        linearisation = Linearisation(problem, last.at.state, phasor_pu)
    return replace(
        last,
        problem=problem,
        linearisation=linearisation,
        phasor_pu=phasor_pu,
        residual=linearisation.residual(phasor_pu, last.at),
    )


def _likeliest_place(fit: Fit, test: HypothesisTest) -> _Place:
    model, circuit, branches = fit.problem.model, fit.problem.circuit, fit.problem.circuit.network.branches
    by_branch = (
        test.rough_gains(model.from_effect) + test.rough_gains(model.to_effect)
    ) * branches.in_service
    by_bus = test.rough_gains(model.shunt_effect) * circuit.energised
    rows, buses = (np.argsort(-gains, kind="stable")[:_SHORTLIST] for gains in (by_branch, by_bus))
    by_a = sparse.hstack([model.from_effect[:, rows], model.shunt_effect[:, buses]])
    by_b = sparse.hstack([model.to_effect[:, rows], sparse.csc_array((model.shape[0], len(buses)))])
    responses = test.responses(sparse.hstack([by_a, 1j * by_a, by_b, 1j * by_b]))

    columns = np.arange(len(responses.evidence)).reshape(4, -1).T
    exposure, evidence = (
        responses.exposure[columns[:, :, None], columns[:, None, :]],
        responses.evidence[columns],
    )
    amounts = np.linalg.solve(exposure + 1e-2 * np.eye(4), evidence[:, :, None])[:, :, 0]
    gains = np.sum(amounts * evidence, axis=1)
    # A branch can do all that the bus at its end can, but may divide the current at will.
    best = int(np.argmax(gains * np.where(np.arange(len(gains)) < len(rows), _AS_GOOD, 1)))
    a_pu, b_pu = amounts[best].view(np.complex128)
    return _Place(
        start=np.concatenate([branches.from_bus[rows], buses])[best],
        end=np.concatenate([branches.to_bus[rows], buses])[best],
        impedance_pu=branches.impedance_pu[rows[best]] if best < len(rows) else 0,
        a_pu=a_pu,
        b_pu=b_pu,
        gain=gains[best],
        step=test.step - responses.steps[:, columns[best]] @ amounts[best],
    )


def _is_short_circuit(change: Fit, place: _Place) -> bool:
    """Its current lags the voltage that drove it, and is more than any reactor would take."""
    a, b, ends = place.a_pu, place.b_pu, [place.start, place.end]
    if abs(a + b) <= _LEAST_SHARE_TO_EARTH * (abs(a) + abs(b)):
        return False
    problem, before = change.problem, change.at
    now = evaluate(problem, StateVector(before.state.unknowns + place.step, before.state.limit))
    # The fit cannot tell this current from what an unmetered plant gives, so only the excess counts.
    plants = problem.planned.regulates & np.isin(problem.model.terminals.bus, ends)
    supplied_pu = np.maximum(now.power_pu.imag / now.magnitude_pu, 0)[plants].sum()
    drawn_pu = np.conj(a + b) * before.voltage_pu[place.start] / before.magnitude_pu[place.start]
    voltage_pu = abs((np.dot([a, b], now.voltage_pu[ends]) - a * b * place.impedance_pu) / (a + b))
    reactor_pu = voltage_pu * largest_shunt_pu(problem.site.case.buses.shunt_pu[ends]).max()
    return bool(drawn_pu.imag > _LEAST_LAG * abs(drawn_pu.real) and drawn_pu.imag - supplied_pu > reactor_pu)


def holds_fault(problem: FitProblem) -> bool:
    """What a short circuit looks like when there is no baseline: a reactor and bad channels.

    On one bus, each hides the other's error, so neither would ever be taken back.
    """
    dropped = problem.assumed.dropped
    return bool(dropped.any() and _new_reactors(problem)[problem.model.channels.bus[dropped]].any())


def without_fault(problem: FitProblem) -> FitProblem:
    assumed = problem.assumed
    shunt_pu = np.where(_new_reactors(problem), problem.site.case.buses.shunt_pu, assumed.topology.shunt_pu)
    cleared = problem.on(replace(assumed.topology, shunt_pu=shunt_pu))
    return cleared.assuming(dropped=np.zeros_like(assumed.dropped), released=np.zeros_like(assumed.released))


def _new_reactors(problem: FitProblem) -> BoolArray:
    return np.asarray(
        problem.assumed.topology.shunt_pu.imag < np.minimum(problem.site.case.buses.shunt_pu.imag, 0)
    )
