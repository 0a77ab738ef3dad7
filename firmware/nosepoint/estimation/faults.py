"""Telling a short circuit from switching, before any search.

A fault draws a current that no channel meters. On a branch it acts as currents a and b that leave at the two
ends, and on a bus as a alone. The place that best explains the residuals gives

    fault current   I = a + b          voltage at the fault   (a V_from + b V_to − a b Z) / I

A branch that opens is explained in the same way, but with b = −a, so that next to nothing goes to earth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from nosepoint.arrays import FloatArray
from nosepoint.estimation.circuit import Circuit, Guess
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypotheses import Cause, Hypothesis, largest_shunt_pu, likeliest
from nosepoint.estimation.intake import Frame
from nosepoint.estimation.linearisation import Evaluation, Linearisation, error_scale, evaluate
from nosepoint.estimation.silence import Evidence, silenced
from nosepoint.site.channels import ChannelKind

_RIVAL_CAUSES = frozenset({Cause.CHANNEL, Cause.STATION, Cause.TERMINAL, Cause.BRANCH})
_AS_GOOD, _MOST = 0.99, 0.5  # shares of a fall in cost
_LEAST_GAIN = 1e4  # more than the errors of one linear step, after a large swing of the angles
_LEAST_LAG = 1.5  # reactive over active current
_LEAST_FALL = 0.01  # at some PMU
_LEAST_SHARE_TO_EARTH = 0.8  # of |a| + |b|
_LEAST_HIDDEN_FALL = 0.03
_LEAST_INTAKE_PU = 0.2
_SWING_SHARE = 0.25  # of its output, that a swinging machine may take in
_PLANT_INTAKE_PU = 1.0  # as an admittance
_SHORTLIST = 10  # of the branches, and of the buses


@dataclass(frozen=True, eq=False)
class _Place:
    start: int  # the same bus twice, unless it is on a branch
    end: int
    impedance_pu: complex
    a_pu: complex
    b_pu: complex
    gain: float  # the fall in cost that those currents bring
    residual: FloatArray  # the fit's, with them in the model


def shows_fault(last: Fit, frame: Frame) -> bool:
    """Whether a short circuit has appeared since that estimate. In doubt, it has not."""
    if silenced(last.problem, Evidence(frame, last.at.outputs[: len(frame.present)])).any():
        return False
    change, circuit = _change_since(last, frame), last.problem.circuit
    cost = float(np.sum(change.linearisation.unexplained(change.residual) ** 2))
    if cost < _LEAST_GAIN:
        return False
    place, rivals = _likeliest_place(change), likeliest(change, _RIVAL_CAUSES)
    has_fallen = frame.deepest_fall >= _LEAST_FALL
    if _may_be_wrong_readings(circuit, place, rivals, has_fallen):
        return False
    # With no voltage to bear it out, it must explain most of the change.
    to_match = max([_LEAST_GAIN, 0 if has_fallen else _MOST * cost, *(rival.gain for rival in rivals)])
    return place.gain > _AS_GOOD**2 * to_match and _is_short_circuit(change, place)


def hides_fault(fit: Fit, before: Evaluation) -> bool:
    """Whether an unmetered load or plant has been given a fault's current, with nothing to contradict it.

    Neither takes in much more reactive power because its voltage has sunk.
    """
    circuit, now = fit.problem.circuit, fit.at
    bus, count, plants = circuit.wiring.terminals.bus, len(circuit.energised), circuit.prior.regulates
    voltage_pu = now.magnitude_pu[:count]
    sunk = circuit.energised & (voltage_pu < (1 - _LEAST_HIDDEN_FALL) * before.magnitude_pu[:count])
    least_pu = np.minimum(before.power_pu.imag, 0)
    intake_pu = np.bincount(bus, least_pu - now.power_pu.imag)
    admittance_pu = largest_shunt_pu(circuit.wiring.case.buses.shunt_pu)
    admittance_pu[bus[plants]] = _PLANT_INTAKE_PU
    swing_pu = np.bincount(bus, _SWING_SHARE * np.abs(before.power_pu) * plants)
    most_pu = np.maximum(admittance_pu * voltage_pu**2, swing_pu + _LEAST_INTAKE_PU)
    return bool((sunk & (intake_pu > most_pu)).any())


def _change_since(last: Fit, frame: Frame) -> Fit:
    """The new readings against the old estimate. The channels are linear, so no iteration is needed."""
    linearisation = last.linearisation
    if not np.array_equal(frame.present, last.problem.present):
        problem = replace(last.problem, present=frame.present)
        linearisation = Linearisation(problem, last.at.guess, error_scale(frame.phasor_pu))
    return Fit(linearisation, last.at, linearisation.residual(frame.phasor_pu, last.at), converged=False)


def _may_be_wrong_readings(
    circuit: Circuit, place: _Place, rivals: list[Hypothesis], has_fallen: bool
) -> bool:
    """A wrong current looks just like a fault beside it, but it lowers no voltage."""
    for rival in rivals:
        if rival.cause in (Cause.CHANNEL, Cause.STATION):
            kind = circuit.wiring.channels.kind
            is_current = rival.cause is Cause.CHANNEL and kind[rival.index] != ChannelKind.VOLTAGE
            if not (is_current and has_fallen) and rival.gain > place.gain * (1 if has_fallen else _AS_GOOD):
                return True
    return False


def _likeliest_place(fit: Fit) -> _Place:
    """As for any hypothesis, the probes rank them roughly. Places count the branches, then the buses."""
    linearisation, circuit = fit.linearisation, fit.problem.circuit
    model, branches = circuit.wiring.model, circuit.network.branches
    by_a = sparse.hstack([model.from_effect, model.shunt_effect])
    by_b = sparse.hstack([model.to_effect, sparse.csr_array(model.shunt_effect.shape)])
    columns = sparse.csc_array(linearisation.rows_of(sparse.hstack([by_a, 1j * by_a, by_b, 1j * by_b])))
    residual = linearisation.unexplained(fit.residual)

    possible = np.concatenate([branches.in_service, circuit.energised])
    by_end_and_part = (2, 2, len(possible))
    evidence = ((columns.T @ residual) ** 2).reshape(by_end_and_part)
    variance = np.mean((columns.T @ linearisation.spread.residuals) ** 2, axis=1).reshape(by_end_and_part)
    rough = (evidence.sum(axis=1) / (variance.sum(axis=1) + 1e-6)).sum(axis=0) * possible
    ranked = np.argsort(-rough, kind="stable")
    places = np.concatenate(
        [ranked[ranked < len(branches)][:_SHORTLIST], ranked[ranked >= len(branches)][:_SHORTLIST]]
    )

    shortlisted = columns[:, (places + len(possible) * np.arange(4)[:, None]).ravel()].toarray()
    left = linearisation.unexplained(shortlisted).reshape(len(residual), 4, -1).transpose(2, 1, 0)
    exact = left @ residual
    amounts = np.linalg.solve(left @ left.transpose(0, 2, 1) + 1e-2 * np.eye(4), exact[:, :, None])[:, :, 0]
    gains = np.sum(amounts * exact, axis=1)
    # A branch can do all that the bus at its end can, but may divide the current at will.
    best = int(np.argmax(gains * np.where(places < len(branches), _AS_GOOD, 1)))
    place, buses = places[best], np.arange(model.bus_count)
    a_pu, b_pu = amounts[best].view(np.complex128)
    return _Place(
        start=np.concatenate([branches.from_bus, buses])[place],
        end=np.concatenate([branches.to_bus, buses])[place],
        impedance_pu=branches.impedance_pu[place] if place < len(branches) else 0,
        a_pu=a_pu,
        b_pu=b_pu,
        gain=gains[best],
        residual=fit.residual - shortlisted[:, best :: len(places)] @ amounts[best],
    )


def _is_short_circuit(change: Fit, place: _Place) -> bool:
    """Its current lags the voltage that drove it, and is more than any reactor would take."""
    a, b, ends = place.a_pu, place.b_pu, [place.start, place.end]
    if abs(a + b) <= _LEAST_SHARE_TO_EARTH * (abs(a) + abs(b)):
        return False
    circuit, before = change.problem.circuit, change.at
    step = change.linearisation.gain.step(place.residual)
    now = evaluate(change.problem, Guess(before.guess.unknowns + step, before.guess.limit))
    # The fit cannot tell this current from what an unmetered plant gives, so only the excess counts.
    plants = circuit.prior.regulates & np.isin(circuit.wiring.terminals.bus, ends)
    supplied_pu = np.maximum(now.power_pu.imag / now.magnitude_pu, 0)[plants].sum()
    drawn_pu = np.conj(a + b) * before.voltage_pu[place.start] / before.magnitude_pu[place.start]
    voltage_pu = abs((np.dot([a, b], now.voltage_pu[ends]) - a * b * place.impedance_pu) / (a + b))
    reactor_pu = voltage_pu * largest_shunt_pu(circuit.wiring.case.buses.shunt_pu[ends]).max()
    return bool(drawn_pu.imag > _LEAST_LAG * abs(drawn_pu.real) and drawn_pu.imag - supplied_pu > reactor_pu)
