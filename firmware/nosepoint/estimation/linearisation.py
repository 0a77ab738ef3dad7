"""The weighted least-squares problem, linearised and factorised at an anchor that many frames share.

Each output has two real rows, scaled to unit variance:

    channel               z − (M x)
    idle terminal         0 − I
    load, fixed source    S₀ + F k − V conj(I), along and across its axis
    regulating plant      the same for P; then its set point − |V|, or its limit − Q

The first two kinds are linear in x, and alone decide wherever the PMUs see. The rest fill in what they
do not see, and tame the noise across short lines. Rows are ordered: every output's first, every output's
second, then one for each common factor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.estimation.circuit import Guess
from nosepoint.estimation.gain import Gain, compact
from nosepoint.estimation.prior import LOAD_LEVEL, SETPOINT_SIGMA_PU
from nosepoint.estimation.problem import Problem
from nosepoint.grid.operating_point import AT_Q_MAX, REGULATING, over_parts
from nosepoint_kernels.problem import by_parts

_SMALLEST_SCALE_PU = 0.3  # a small current is no more accurate than one of this size
_IDLE_SIGMA = 1e-6  # as a voltage: times the bus's admittance. Any firmer would cost digits
_PROBES = 32


def error_scale(phasor_pu: ComplexArray) -> FloatArray:
    """What a channel's noise is a share of."""
    return np.asarray(np.sqrt(phasor_pu.real**2 + phasor_pu.imag**2 + _SMALLEST_SCALE_PU**2))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What follows from a guess."""

    guess: Guess
    outputs: ComplexArray  # M x
    voltage_pu: ComplexArray  # per terminal
    magnitude_pu: FloatArray
    power_pu: ComplexArray  # injected, per terminal
    load_factor: ComplexArray | None  # per terminal; None where all load is constant power

    @property
    def nominal_power_pu(self) -> ComplexArray:
        """What each terminal would inject at 1 pu voltage."""
        return self.power_pu if self.load_factor is None else over_parts(self.power_pu, self.load_factor)


def evaluate(problem: Problem, guess: Guess) -> Evaluation:
    circuit = problem.circuit
    outputs = circuit.matrix @ guess.state
    voltage = guess.state[circuit.wiring.terminals.bus]
    magnitude = np.abs(voltage)
    factor = None
    if circuit.zip_shares is not None:
        current, impedance = circuit.zip_shares
        factor = 1 + 1j + current * (magnitude - 1) + impedance * (magnitude**2 - 1)
    return Evaluation(guess, outputs, voltage, magnitude, voltage * outputs[-len(voltage) :].conj(), factor)


@dataclass(frozen=True, eq=False)
class Spread:
    """How the errors that the weights assume come through the fit, from random probes (to about 12 %)."""

    redundancy: FloatArray  # per row: the variance of its residual, from 0 for a critical row to 1
    output_sigma_pu: FloatArray  # per output, for each of its two parts
    reactive_sigma_pu: FloatArray  # per terminal
    voltage_sigma_pu: FloatArray  # per bus
    load_level_sigma: float
    residuals: FloatArray  # by row and probe


class Linearisation:
    def __init__(self, problem: Problem, anchor: Guess, scale_pu: FloatArray) -> None:
        """`scale_pu` is each channel's `error_scale`."""
        self.problem, self.anchor, self.scale_pu = problem, anchor, scale_pu
        self.at_anchor = evaluate(problem, anchor)
        prior, wiring = problem.prior, problem.circuit.wiring
        self.channel_count, self.output_count = len(wiring.channels), wiring.model.output_count

        seen = problem.observed[wiring.terminals.bus]
        limit_pu = np.where(anchor.limit == AT_Q_MAX, prior.q_max_pu, prior.q_min_pu)
        limited = prior.regulates & ~seen & (anchor.limit != REGULATING) & np.isfinite(limit_pu)
        self._holds_voltage = prior.regulates & ~limited
        self._plants = np.flatnonzero(prior.regulates)
        self._limited = limited[self._plants]
        # Where the PMUs see a plant's voltage, the case's set point has nothing to add: its row only damps.
        self._in_force = ~seen[self._plants]
        self._target = np.where(limited, limit_pu, prior.voltage_pu)[self._plants]
        self._idle = np.flatnonzero(prior.idle)
        self._damping_rows = self.output_count + self.channel_count + self._plants[~self._in_force]
        self._unturn = prior.axis.conj()
        self.weights = self._weights()
        self.jacobian = compact(self._jacobian())
        self.gain = Gain(self.jacobian, wiring.order, wiring.backend)

    def residual(self, phasor_pu: ComplexArray, at: Evaluation) -> FloatArray:
        """A reading that is not live may be anything finite."""
        prior, count, plants = self.problem.prior, self.channel_count, self._plants
        expected = prior.expected_pu(at.guess.factors)
        if at.load_factor is not None:
            expected = by_parts(expected, at.load_factor)
        shortfall = (expected - at.power_pu) * self._unturn
        shortfall[self._idle] = -self.at_anchor.voltage_pu[self._idle] * at.outputs[count + self._idle].conj()
        held = np.where(self._limited, at.power_pu.imag[plants], at.magnitude_pu[plants])
        shortfall.imag[plants] = (self._target - held) * self._in_force
        error = phasor_pu - at.outputs[:count]
        parts = [error.real, shortfall.real, error.imag, shortfall.imag, -at.guess.factors]
        return np.asarray(np.concatenate(parts) * self.weights)

    def miss(self, before: FloatArray, step: FloatArray, after: FloatArray) -> float:
        """The furthest that a step left any residual from where the Jacobian said that it would."""
        misses = after - before + self.jacobian @ step
        misses[self._damping_rows] = 0
        return float(np.abs(misses).max())

    def unexplained(self, rows: FloatArray) -> FloatArray:
        """The part that no change of the state can take up, for a vector or for columns."""
        return np.asarray(rows - self.jacobian @ self.gain.step(rows))

    def pairs(self, rows: FloatArray) -> FloatArray:
        """Per output, the sum over its two rows."""
        return rows[: self.output_count] + rows[self.output_count : 2 * self.output_count]

    def rows_of(self, changes: sparse.sparray) -> sparse.csr_array:
        """Columns of changes in the outputs, as changes in the rows."""
        changes = sparse.csr_array(changes)
        turn = sparse.diags_array(self.at_anchor.voltage_pu * self._unturn)
        return self._stacked(changes[: self.channel_count], turn @ changes[self.channel_count :].conj())

    @cached_property
    def spread(self) -> Spread:
        errors = np.random.default_rng(0).standard_normal((len(self.weights), _PROBES))
        errors[self.weights == 0] = 0
        steps = self.gain.step(errors)
        residuals = errors - self.jacobian @ steps
        size, at = len(self.anchor.limit), self.at_anchor
        states = steps[: 2 * size : 2] + 1j * steps[1 : 2 * size : 2]
        outputs = self.problem.circuit.matrix @ states
        bus = self.problem.circuit.wiring.terminals.bus
        powers = at.voltage_pu[:, None] * outputs[-size:].conj()
        powers += at.outputs[-size:, None].conj() * states[bus]
        voltages = (states[bus] * (at.voltage_pu.conj() / at.magnitude_pu)[:, None]).real
        return Spread(
            redundancy=np.minimum(_mean_square(residuals), 1),
            output_sigma_pu=np.sqrt(_mean_square(outputs.view(np.float64))),
            reactive_sigma_pu=np.sqrt(_mean_square(powers.imag)),
            voltage_sigma_pu=np.sqrt(_mean_square(voltages))[: len(self.problem.observed)],
            load_level_sigma=float(np.sqrt(np.mean(steps[2 * size + LOAD_LEVEL] ** 2))),
            residuals=residuals,
        )

    def _weights(self) -> FloatArray:
        problem, prior, circuit = self.problem, self.problem.prior, self.problem.circuit
        channels = problem.live * np.sqrt(2) / (problem.noise * self.scale_pu)
        along, across = prior.sigma_along_pu * problem.level, prior.sigma_across_pu * problem.level
        limit_sigma = 0.01 + 0.05 * np.abs(self._target)
        across[self._plants] = np.where(self._limited, limit_sigma, SETPOINT_SIGMA_PU)
        admittance = abs(circuit.matrix[self.channel_count + self._idle]).sum(axis=1)
        along[self._idle] = across[self._idle] = _IDLE_SIGMA * np.maximum(admittance, 1)
        energised = circuit.energised[circuit.wiring.terminals.bus]
        parts = [channels, energised / along, channels, energised / across, 1 / prior.factor_sigma]
        return np.concatenate(parts)

    def _jacobian(self) -> sparse.csr_array:
        """dS = V conj(dI) + conj(I) dV, less what the prior expects to change with |V| and with k."""
        prior, circuit, at = self.problem.prior, self.problem.circuit, self.at_anchor
        size, count, bus = len(at.voltage_pu), self.channel_count, circuit.wiring.terminals.bus
        width = len(self.anchor.unknowns)
        entries = (np.tile([1, 1j], size), np.arange(2 * size), 2 * np.arange(size + 1))
        state = sparse.csr_array(entries, shape=(size, width))
        outputs, voltage = circuit.matrix @ state, state[bus]
        magnitude = (sparse.diags_array(at.voltage_pu.conj() / at.magnitude_pu) @ voltage).real
        power = sparse.diags_array(at.voltage_pu) @ outputs[count:].conj()
        power += sparse.diags_array(at.outputs[count:].conj() * ~prior.idle) @ voltage
        factors = prior.factors @ sparse.eye_array(len(prior.factor_sigma), width, k=2 * size, format="csr")
        if circuit.zip_shares is not None and at.load_factor is not None:
            slope = circuit.zip_shares[0] + 2 * circuit.zip_shares[1] * at.magnitude_pu
            by_magnitude = by_parts(prior.expected_pu(self.anchor.factors), slope)
            power -= sparse.diags_array(by_magnitude) @ magnitude
            by_p, by_q = sparse.diags_array(at.load_factor.real), sparse.diags_array(at.load_factor.imag)
            factors = by_p @ factors.real + 1j * (by_q @ factors.imag)
        rows = self._stacked(outputs[:count], sparse.diags_array(self._unturn) @ (power - factors))

        holding = np.flatnonzero(self._holds_voltage)
        voltage_rows = self.output_count + count + holding
        weighted = (self.weights[voltage_rows], (voltage_rows, holding))
        held = sparse.csr_array(weighted, shape=(len(self.weights), size))
        factor_rows = np.arange(2 * self.output_count, len(self.weights))
        own = (self.weights[factor_rows], (factor_rows, np.arange(2 * size, width)))
        return sparse.csr_array(rows + held @ magnitude + sparse.csr_array(own, rows.shape))

    def _stacked(self, channels: sparse.csr_array, powers: sparse.csr_array) -> sparse.csr_array:
        weights = self.weights.copy()
        weights[self.output_count + self.channel_count + np.flatnonzero(self._holds_voltage)] = 0
        no_factors = sparse.csr_array((len(weights) - 2 * self.output_count, channels.shape[1]))
        parts = [channels.real, powers.real, channels.imag, powers.imag, no_factors]
        return sparse.csr_array(sparse.diags_array(weights) @ sparse.vstack(parts, format="csr"))


def _mean_square(values: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->i", values, values) / values.shape[1])
