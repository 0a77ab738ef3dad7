"""How far a margin may be off, for one collapse mode.

With g the gradient of λ_max by the unknowns, an error of one standard deviation in a row moves λ_max by that
row's entry of h = J (JᵀJ)⁻¹ g. The rows' errors are independent: noise, instruments, impedances and the
case's loads. Where the residuals are larger than those account for, the variance grows to match.

Switching that may have gone unseen, or been put on the wrong branch, is a list of errors with their odds. The
interval is such that the margin is outside it one time in twenty, and outside twice it almost never.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.estimation.measurement_model import series_currents_pu
from nosepoint.estimation.reading import Reading
from nosepoint.estimation.unseen_switching import UnseenOutages, unseen_outages
from nosepoint.estimation.weighting import scaled, squares, sum_of_squares
from nosepoint.grid.network import Branches
from nosepoint.grid.operating_point import Sensitivity, over_parts
from nosepoint.grid.plants import plants_of
from nosepoint.saved import Stateful

_SIGMAS_FOR_95_PERCENT = 1.96
_LIKELY, _POSSIBLE = 0.03, 0.002  # the chances of switching beyond the interval, and beyond twice it
_SECOND_ORDER = 0.25  # of an outage's first-order effect
_UNMODELLED = 0.04  # of λ for an error of 1 in the impedances: through shunts, charging and the second order
_SAME_WITHIN = 0.05
_LONGEST_REUSE = 30
_MOST_KEPT = 8


class MarginInterval(NamedTuple):
    """Half-widths, in points of margin."""

    percent: float
    unswitched_percent: float  # if the topology is right


@dataclass
class _Propagation:
    by_load: ComplexArray  # the sensitivity that it was worked out for
    firm_variance: float
    soft_variance: float
    by_branch_output: ComplexArray
    switching_variance: float  # from the many outages that matter little
    likely: float  # the largest error from switching that has such a chance
    possible: float
    frames_left: int = _LONGEST_REUSE


@dataclass
class UncertaintyMemory:
    kept: list[_Propagation] = field(default_factory=list)
    # Per output: the log-likelihood of that outage when it could last have happened unnoticed.
    ceiling: FloatArray | None = None


class Uncertainty(Stateful):
    """Between frames the sensitivities hardly move, so the solve is repeated only when they have."""

    def __init__(self) -> None:
        self.memory: UncertaintyMemory = UncertaintyMemory()
        self._unseen: UnseenOutages | None = None

    def next_frame(self, is_same_factorisation: bool, is_unwatched: bool = False) -> None:
        self._unseen = None
        if is_unwatched:
            self.memory.ceiling = None
        self.memory.kept = [each for each in self.memory.kept if each.frames_left and is_same_factorisation]
        for each in self.memory.kept:
            each.frames_left -= 1

    def interval(
        self,
        reading: Reading,
        sensitivity: Sensitivity,
        firm_misfit: float,
        soft_misfit: float,
        outage_odds: float,
    ) -> MarginInterval:
        by_load, fit = sensitivity.load, reading.fit
        tolerance = _SAME_WITHIN**2 * sum_of_squares(by_load)
        found = next(
            (each for each in self.memory.kept if sum_of_squares(each.by_load - by_load) <= tolerance), None
        )
        if found is None:
            self._unseen = self._unseen or self._capped(unseen_outages(fit, soft_misfit), len(fit.residual))
            found = _propagated(reading, sensitivity, self._unseen, outage_odds)
            self.memory.kept = [*self.memory.kept[1 - _MOST_KEPT :], found]
        # The margin is traced on the calibrated impedances, without what this fit adds to them.
        left_out = np.vdot(found.by_branch_output, fit.at.outputs[fit.problem.model.branch_rows]).real
        unmeasured = sum_of_squares(
            sensitivity.setpoint[reading.assumed] * fit.problem.planned.voltage_sigma_pu
        )
        variance = found.firm_variance * firm_misfit + found.soft_variance * soft_misfit + unmeasured
        plain = _SIGMAS_FOR_95_PERCENT * (variance + left_out**2 / 2) ** 0.5
        plain += abs(np.vdot(by_load, reading.overload_pu).real)
        spread = math.hypot(plain, _SIGMAS_FOR_95_PERCENT * found.switching_variance**0.5)
        widest = max(spread, found.likely + plain / 2, (found.possible + plain / 2) / 2)
        return MarginInterval(100 * float(widest), 100 * float(plain))

    def _capped(self, unseen: UnseenOutages, output_count: int) -> UnseenOutages:
        """A misfit that has crept in since then, as in a collapse, is no evidence of an outage."""
        ceiling = self.memory.ceiling
        if ceiling is None:
            ceiling = self.memory.ceiling = np.zeros(output_count)
            ceiling[unseen.outputs] = np.maximum(unseen.log_likelihood + 1, 0)
        return replace(unseen, log_likelihood=np.minimum(unseen.log_likelihood, ceiling[unseen.outputs]))


def _propagated(
    reading: Reading, sensitivity: Sensitivity, unseen: UnseenOutages, outage_odds: float
) -> _Propagation:
    fit, by_load = reading.fit, sensitivity.load
    problem, model, branches = fit.problem, fit.problem.model, fit.problem.circuit.network.branches
    voltage_pu, nose_pu = (
        fit.at.voltage_pu,
        sensitivity.nose_magnitude_pu * np.exp(1j * sensitivity.nose_angle_rad),
    )
    by_flow, by_nose_flow = (_by_flow(branches, sensitivity, each) for each in (voltage_pu, nose_pu))
    by_branch_output = -by_flow / np.where(branches.in_service, branches.impedance_pu, 1).conj()
    influence = fit.linearisation.factors.influence(_gradient(reading, sensitivity, by_branch_output))
    variances = squares(influence)
    firm_variance = float(variances @ fit.linearisation.firm)

    # What each branch's current is worth to λ at the nose, and how much of that the gradient misses.
    worth = (series_currents_pu(branches, nose_pu).conj() * by_nose_flow).real / sensitivity.nose_loading
    excess = worth - (fit.at.state.unknowns[model.currents].conj() * by_flow).real
    impedance_variance = (
        float(excess @ excess) + (_UNMODELLED * sensitivity.nose_loading) ** 2
    ) * problem.assumed.errors.impedance**2

    missed = (influence[unseen.outputs].conj() * unseen.rows).real
    lines, plants = np.split(missed, [len(unseen.branches)])
    lines = np.abs(lines + excess[unseen.branches] / unseen.loop_shares)
    lines += _SECOND_ORDER * np.abs(worth[unseen.branches]) / unseen.loop_shares
    reserve = np.abs(by_load.imag[model.terminals.bus] * np.minimum(problem.pseudo.q_max_pu, 10))[
        unseen.plants
    ]
    errors, odds = (
        [lines, np.abs(plants) + reserve],
        [outage_odds * np.exp(np.minimum(unseen.log_likelihood, 30))],
    )
    for ambiguity in problem.assumed.ambiguities:
        errors.append(np.abs((ambiguity.shifts_pu @ by_load.conj()).real))
        odds.append(ambiguity.odds)
    switching = _tails(np.concatenate(errors), np.concatenate(odds))
    soft_variance = float(variances.sum()) - firm_variance
    return _Propagation(
        by_load, firm_variance + impedance_variance, soft_variance, by_branch_output, *switching
    )


def _by_flow(branches: Branches, sensitivity: Sensitivity, voltage_pu: ComplexArray) -> ComplexArray:
    """Per branch, c such that an extra current J from one end to the other moves λ by Re(conj(J) c)."""
    by_load = 1j * sensitivity.load.imag - sensitivity.generation.real  # alike for loads that grow and not
    by_current = by_load.conj() * voltage_pu[: len(by_load)]
    return np.asarray(
        (by_current[branches.from_bus] / branches.tap - by_current[branches.to_bus]) * branches.in_service
    )


def _tails(errors: FloatArray, odds: FloatArray) -> tuple[float, float, float]:
    order = np.argsort(-errors, kind="stable")
    errors, chances = np.append(errors[order], 0), np.append((odds / (1 + odds))[order], 1)
    likely, possible = np.searchsorted(np.cumsum(chances), [_LIKELY, _POSSIBLE])
    return (
        float(errors[likely + 1 :] ** 2 @ chances[likely + 1 :]),
        float(errors[likely]),
        float(errors[possible]),
    )


def _gradient(reading: Reading, sensitivity: Sensitivity, by_branch_output: ComplexArray) -> ComplexArray:
    """dλ = Re(conj(by_power) dS) + by_magnitude d|V|, where dS = V conj(dI) + conj(I) dV."""
    circuit, model, at = reading.fit.problem.circuit, reading.fit.problem.model, reading.fit.at
    plants = plants_of(circuit.network)
    by_power, by_magnitude = _by_terminal(reading, sensitivity)
    by_setpoint = np.where(plants.regulates, sensitivity.setpoint, 0)
    by_setpoint[reading.assumed] = 0
    by_magnitude += np.bincount(plants.regulated_bus, by_setpoint, len(by_magnitude))

    by_output = np.zeros(len(at.outputs), np.complex128)
    by_output[model.terminal_rows], by_output[model.branch_rows] = (
        by_power.conj() * at.voltage_pu,
        by_branch_output,
    )
    gradient = (circuit.matrix.T @ by_output.conj()).conj()
    by_voltage = by_power * at.outputs[model.terminal_rows] + by_magnitude * at.voltage_pu / at.magnitude_pu
    np.add.at(gradient, model.terminals.bus, by_voltage)
    return np.asarray(gradient)


def _by_terminal(reading: Reading, sensitivity: Sensitivity) -> tuple[ComplexArray, FloatArray]:
    """The gradient of λ_max by each terminal's power, and by its voltage through the load model."""
    problem, at = reading.fit.problem, reading.fit.at
    circuit, terminals = problem.circuit, problem.model.terminals
    by_power = np.where(terminals.is_source & ~problem.pseudo.idle, sensitivity.generation[terminals.bus], 0)
    by_power[: problem.model.bus_count] -= sensitivity.load * problem.takes_load
    by_power.imag[problem.pseudo.regulates] = 0
    by_magnitude = np.zeros(len(terminals))
    if circuit.zip_shares is not None and at.load_factor is not None:
        slope = circuit.zip_shares[0] + 2 * circuit.zip_shares[1] * at.magnitude_pu
        by_power = over_parts(by_power, at.load_factor)
        by_magnitude -= (by_power.conj() * scaled(at.nominal_power_pu, slope)).real
    by_power.imag[terminals.source_of_bus[reading.clipped]] = by_power.imag[reading.clipped]
    return by_power, by_magnitude
