"""The weighted least-squares problem, linearised and factorised at an anchor that many frames share.

Each output of the measurement model has a pair of rows, scaled to unit variance:

    output                 its error                           its deviation comes from
    channel                z − (M x)                           noise, and the instrument's class
    branch                 0 − (M x)                           the error of its impedance, times its current
    idle terminal          0 − I                               next to nothing
    load, fixed source     its pseudo-measurement − V conj(I)  how far the grid may be from the case
    regulating plant       the same for P; then its set point − |V|, or its limit − Q

The first three kinds are *firm*. They are linear in x, and alone decide wherever the PMUs see. The rest are
*soft*: they fill in what the PMUs do not see, and tame the errors across short lines.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.estimation.circuit import StateVector
from nosepoint.estimation.hypothesis_test import probes
from nosepoint.estimation.measurement_model import end_shunts_pu
from nosepoint.estimation.problem import CURRENT_OVER_VOLTAGE, FitProblem
from nosepoint.estimation.weighting import Weighting, mean_squares, scaled, squares
from nosepoint.grid.operating_point import AT_Q_MAX, REGULATING, over_parts
from nosepoint.site.channels import ChannelKind
from nosepoint_kernels.frame.residuals import WEIGH_ERRORS, Expects, Rows
from nosepoint_kernels.least_squares import Factors

SMALLEST_SCALE_PU = 0.3  # a small current is no more accurate than one of this size
_SMALLEST_FLOW_PU = 0.05
_LEAST_ACROSS = 0.1  # an impedance's error in angle, over that in size, where it has no resistance
_EXACT_VOLTAGE_PU, _EXACT_CURRENT_PU = 3e-7, 1e-5  # any firmer would cost digits
_RELEASED_VOLTAGE_PU, _VOLTAGE_PER_REACTIVE = 0.1, 0.1
_NOISE_PROBES = 8


def error_scale(phasor_pu: ComplexArray) -> FloatArray:
    """What a channel's errors are a share of."""
    return np.asarray(np.sqrt(phasor_pu.real**2 + phasor_pu.imag**2 + SMALLEST_SCALE_PU**2))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What follows from a state vector."""

    state: StateVector
    outputs: ComplexArray  # M x
    voltage_pu: ComplexArray  # per terminal
    magnitude_pu: FloatArray
    power_pu: ComplexArray  # injected, per terminal
    load_factor: ComplexArray | None  # per terminal; None where all load is constant power

    @property
    def nominal_power_pu(self) -> ComplexArray:
        """What each terminal would inject at 1 pu voltage."""
        return self.power_pu if self.load_factor is None else over_parts(self.power_pu, self.load_factor)


def evaluate(problem: FitProblem, state: StateVector) -> Evaluation:
    implied, factor = problem.circuit.implied_by(state.unknowns), None
    if (shares := problem.circuit.zip_shares) is not None:
        factor = 1 + 1j + shares[0] * (implied.magnitude_pu - 1) + shares[1] * (implied.magnitude_pu**2 - 1)
    return Evaluation(state, *implied, factor)


@dataclass(frozen=True, eq=False)
class Variances:
    """Per output, along its axis and + j across it. The first three are for errors of size 1."""

    noise: ComplexArray
    instrument: ComplexArray
    impedance: ComplexArray
    rest: ComplexArray  # infinite where the output is left out

    def weights(self, noise: float, instrument: float, impedance: float) -> ComplexArray:
        total = noise**2 * self.noise + instrument**2 * self.instrument + impedance**2 * self.impedance
        return (1 / np.sqrt((total + self.rest).view(np.float64))).view(np.complex128)


@dataclass(frozen=True, eq=False)
class Spread:
    """How the errors that the weights assume come through the fit, from random probes (to about 12 %)."""

    steps: ComplexArray  # by unknown and probe
    residuals: ComplexArray  # by output and probe
    redundancy: FloatArray  # per output: the variance of its residual, from 0 if it is critical to 2
    source_sigma_pu: FloatArray  # per terminal, for a source: of each part of its current
    reactive_sigma_pu: FloatArray  # likewise
    voltage_sigma_pu: FloatArray  # per bus
    load_level_sigma: float


class Linearisation:
    def __init__(self, problem: FitProblem, anchor: StateVector, reading_pu: ComplexArray) -> None:
        """The weights are for readings of about `reading_pu`."""
        self.problem, self.anchor, self.reading_pu = problem, anchor, reading_pu
        self.scale_pu, self.at_anchor = error_scale(reading_pu), evaluate(problem, anchor)
        model, pseudo, errors = problem.model, problem.pseudo, problem.assumed.errors

        self._unseen = pseudo.regulates & ~problem.observed[model.terminals.bus]
        limit_pu = np.where(anchor.limit == AT_Q_MAX, pseudo.q_max_pu, pseudo.q_min_pu)
        self._limited = self._unseen & (anchor.limit != REGULATING) & np.isfinite(limit_pu)
        self._limited &= ~problem.assumed.released
        self._held = np.where(self._limited, limit_pu, pseudo.voltage_pu)
        self.firm: BoolArray = np.arange(model.shape[0]) < model.factor_rows.start
        self.firm[model.terminal_rows] = pseudo.idle
        self._powered, self._constant_power = ~pseudo.idle, np.full(len(pseudo.idle), 1 + 1j)

        self.axis = np.ones(model.shape[0], np.complex128)
        self.variances = self._variances()
        self.weights = self.variances.weights(errors.noise, errors.instrument, errors.impedance)
        self.factors = self.factorised(self.weights)
        of_plant = np.where(self._limited, Expects.LIMIT, Expects.VOLTAGE)
        expects = np.where(self._unseen, of_plant, Expects.POWER) * self._powered
        by_terminal = expects, pseudo.power_pu, pseudo.scaling_pu, self._held
        rows = Rows(self._targets(), self.axis, self.weights, problem.assumed.correction, *by_terminal)
        self._weigh = model.backend.bind(WEIGH_ERRORS, rows)

    def residual(self, phasor_pu: ComplexArray, at: Evaluation) -> ComplexArray:
        """Per output. A reading that is not live may be anything finite."""
        factor = at.state.unknowns.take(self.problem.model.terminals.factor)
        load_factor = self._constant_power if at.load_factor is None else at.load_factor
        return self._weigh(phasor_pu, at.outputs, factor, load_factor, at.magnitude_pu, at.power_pu).residual

    def suits(self, phasor_pu: ComplexArray, present: BoolArray, state: StateVector) -> bool:
        """Whether its weights are near enough to what these readings and flows would be given."""
        least, most, flow_change = self._suited_squares
        size, currents = squares(phasor_pu), self.problem.model.currents
        if (((size < least) | (size > most)) & present).any():
            return False
        return bool((squares(state.unknowns[currents] - self.anchor.unknowns[currents]) < flow_change).all())

    @cached_property
    def _suited_squares(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A reading's scale may move by half, and a flow by about half. A new channel never suits."""
        flow_pu = 1.1 * error_scale(self.anchor.unknowns[self.problem.model.currents] / 2)
        most_pu = 1.5 * self.scale_pu * self.problem.assumed.present
        floor = SMALLEST_SCALE_PU**2
        return (self.scale_pu / 2) ** 2 - floor, most_pu**2 - floor, flow_pu**2 - floor

    def weighed(self, errors: ComplexArray, weights: ComplexArray) -> ComplexArray:
        return scaled(errors * self.axis.conj(), weights)

    def factorised(self, weights: ComplexArray) -> Factors:
        """dS = V conj(dI) + conj(I) dV, less what the pseudo-measurement expects of |V| and of its factor."""
        problem, model, pseudo, at = self.problem, self.problem.model, self.problem.pseudo, self.at_anchor
        terminals, holds_voltage = model.terminal_rows, self._unseen & ~self._limited
        by_voltage = weights.imag[terminals] * holds_voltage
        weights = weights.copy()
        weights.imag[terminals] -= by_voltage
        weighting = self._weighting(weights)
        of_power = Weighting.of(weights[terminals] * self._powered, self.axis[terminals])
        entries = weighting.entries(problem.circuit.matrix.data, model.row)

        current, unit = at.outputs[terminals].conj(), at.voltage_pu / at.magnitude_pu
        slope: ComplexArray | float = 0.0
        by_factor: list[Any] = [pseudo.scaling_pu, 1j * pseudo.scaling_pu.imag]
        if problem.circuit.zip_shares is not None and at.load_factor is not None:
            shares = problem.circuit.zip_shares[0] + 2 * problem.circuit.zip_shares[1] * at.magnitude_pu
            slope = scaled(pseudo.expected_pu(self.anchor.unknowns[model.terminals.factor]), shares)
            by_factor = [scaled(each, at.load_factor) for each in by_factor]
        for part, (change, rise) in enumerate(((1, unit.real), (1j, unit.imag))):
            by_own_voltage = of_power.rows(current * change - slope * rise) + 1j * by_voltage * rise
            entries[model.voltage_entry, part] += by_own_voltage
            entries[model.factor_entry, part] -= of_power.rows(by_factor[part])
        return model.least_squares.factorise(entries)

    @cached_property
    def weighting(self) -> Weighting:
        """For hypotheses. In them, a plant's reactive power stands for the voltage that it holds."""
        weights = self.weights.copy()
        weights.imag[self.problem.model.terminal_rows][self._unseen & ~self._limited] *= _VOLTAGE_PER_REACTIVE
        return self._weighting(weights)

    def _weighting(self, weights: ComplexArray) -> Weighting:
        weighting, voltage_pu = Weighting.of(weights, self.axis), self.at_anchor.voltage_pu
        direct, mirrored = (
            part[self.problem.model.terminal_rows] for part in (weighting.direct, weighting.mirrored)
        )
        direct[:], mirrored[:] = np.where(
            self._powered, [mirrored * voltage_pu.conj(), direct * voltage_pu], [direct, mirrored]
        )
        return weighting

    @cached_property
    def spread(self) -> Spread:
        model, at = self.problem.model, self.at_anchor
        steps, residuals = self.factors.fit(probes(model.shape[0]))
        residuals.real[self.weights.real == 0] = residuals.imag[self.weights.imag == 0] = 0
        count, currents = model.bus_count, steps[model.source_currents]
        unit = (at.voltage_pu / at.magnitude_pu)[:count, None]
        rises = steps.real[:count] * unit.real + steps.imag[:count] * unit.imag
        powers = at.voltage_pu[count:, None] * currents.conj()
        powers += at.state.unknowns[model.source_currents, None].conj() * steps[model.terminals.bus[count:]]
        return Spread(
            steps=steps,
            residuals=residuals,
            redundancy=np.minimum(mean_squares(residuals), 2),
            source_sigma_pu=np.sqrt(np.concatenate([np.zeros(count), mean_squares(currents) / 2])),
            reactive_sigma_pu=np.sqrt(np.concatenate([np.zeros(count), np.mean(powers.imag**2, axis=1)])),
            voltage_sigma_pu=np.sqrt(np.mean(rises**2, axis=1)),
            load_level_sigma=float(np.sqrt(np.mean(steps[-1].real ** 2))),
        )

    @cached_property
    def noise_gain(self) -> float:
        """The sum of the firm residuals' squares that a noise of size 1 would leave."""
        errors = probes(len(self.weights))[:, :_NOISE_PROBES]
        _, left = self.factors.fit(errors * (np.sqrt(self.variances.noise.real) * self.weights.real)[:, None])
        return float(mean_squares(left) @ self.firm)

    def _targets(self) -> ComplexArray:
        """Against a baseline, what the firm outputs were off by is no news."""
        model, baseline = self.problem.model, self.problem.assumed.baseline
        if baseline is None:
            return np.zeros(model.shape[0], np.complex128)
        target = -baseline.error_pu
        target[model.branch_rows] *= baseline.closed == self.problem.circuit.network.branches.in_service
        return target

    def _variances(self) -> Variances:
        """Against a baseline, a constant error counts only in proportion to the change. Sets the axes."""
        problem, model, pseudo = self.problem, self.problem.model, self.problem.pseudo
        network, baseline = problem.circuit.network, problem.assumed.baseline
        branches, closed = network.branches, network.branches.in_service
        noise, instrument, impedance, rest = np.zeros((4, model.shape[0]), np.complex128)
        channels, terminals, both = model.channel_rows, model.terminal_rows, 1 + 1j

        ratio = np.where(model.channels.kind == ChannelKind.VOLTAGE, 1, CURRENT_OVER_VOLTAGE)
        size = np.abs(self.reading_pu - baseline.reading_pu) if baseline else self.scale_pu
        noise[channels] = (
            (self.scale_pu**2 + (error_scale(baseline.reading_pu) ** 2 if baseline else 0)) * both / 2
        )
        instrument[channels] = (ratio * size) ** 2 * both / 2
        rest[channels] = np.where(problem.live, 0, complex(np.inf, np.inf))

        flow = self.anchor.unknowns[model.currents] - (baseline.unknowns[model.currents] if baseline else 0)
        size, across = np.abs(branches.impedance_pu) * closed, np.abs(np.cos(np.angle(branches.impedance_pu)))
        shape = 1 + 1j * (2 * across**2 + _LEAST_ACROSS**2)
        impedance[model.branch_rows] = size**2 * (np.abs(flow) ** 2 * shape + _SMALLEST_FLOW_PU**2 * both)
        rest[model.branch_rows] = np.where(closed, _EXACT_VOLTAGE_PU, _EXACT_CURRENT_PU) ** 2 * both
        self.axis[model.branch_rows] = np.exp(1j * np.angle(branches.impedance_pu * flow))
        if not baseline:  # a line's charging is known about twice as well as its impedance
            at_from, at_to = (np.abs(shunt / 2) ** 2 * closed for shunt in end_shunts_pu(branches))
            charging = abs(model.from_effect) @ at_from + abs(model.to_effect) @ at_to
            impedance += charging * self.firm * both / 2

        across_pu = np.where(self._unseen, pseudo.voltage_sigma_pu, pseudo.sigma_pu.imag)
        across_pu[self._unseen & problem.assumed.released] = _RELEASED_VOLTAGE_PU
        across_pu = np.where(self._limited, 0.01 + 0.05 * np.abs(self._held), across_pu)
        # Where the PMUs see a plant's voltage, the case's set point has nothing to add.
        across_pu[pseudo.regulates & ~self._unseen] = np.inf
        rest.real[terminals] = np.where(pseudo.idle, _EXACT_CURRENT_PU, pseudo.sigma_pu.real) ** 2
        rest.imag[terminals] = np.where(pseudo.idle, _EXACT_CURRENT_PU, across_pu) ** 2
        rest[terminals][~problem.circuit.energised[model.terminals.bus]] = complex(np.inf, np.inf)
        self.axis[terminals] = pseudo.axis
        rest[model.factor_rows] = scaled(pseudo.factor_sigma, pseudo.factor_sigma)
        return Variances(noise, instrument, impedance, rest)
