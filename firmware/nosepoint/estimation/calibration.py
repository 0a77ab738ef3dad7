"""The constant errors: each channel's gain and angle, each branch's impedance, and how large such errors are.

Only the firm outputs are used, averaged over frames. Any loading satisfies those, so no change of load or
generation can be learnt as an error. With r their residuals and Ω its variance, the size θ of a kind of error
that has a share s of each row's variance is found by restricted maximum likelihood:

    θ² ← θ² (Σ s r² + k) / Σ s Ω

k leans it upwards, so that where the data say little it stays at the instrument class. The errors themselves
are then s r. They are taken in full over the first frames on a topology. After that they move only slowly,
and never by a turn of a whole PMU, so a drifting clock stays in the residuals.
"""

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.hypothesis_test import probes
from nosepoint.estimation.pacing import WorkBudget
from nosepoint.estimation.problem import ErrorSizes, FitProblem
from nosepoint.estimation.weighting import scaled, squares, sum_of_squares
from nosepoint.saved import Stateful

# Each pair is for the instruments and for the impedances.
_CLASS = np.array([0.0025, 0.02])  # class 0.3 transformers, and a planning case
_LEAST, _MOST = np.array([1e-6, 1e-5]), np.array([0.03, 0.2])
_LEAST_OVER_NOISE = np.array([0.2, 0.5])  # leaves room for what temperature and load will do
_LARGEST_GAIN_ERROR, _LARGEST_IMPEDANCE_ERROR = 0.02, 0.15
_LEAST_NOISE, _MOST_NOISE = 1e-5, 0.03
_NOISE_FRAMES = 10
_LEAN = 1.5
_SOFT_WEIGHT = 0.03
_PROBES, _ITERATIONS = 16, 8
_YOUNG_FRAMES, _LONGEST_FRAMES = 16, 1024  # it calibrates after 1, 4, 16, ... frames
_SLOW_RATE, _SLOW_RISE = 0.05, 1.2  # for each of the longest stretches
_WORTH_CORRECTING = 0.004  # an error of impedance


def class_errors(noise: float) -> ErrorSizes:
    """What is assumed until the residuals say more."""
    return ErrorSizes(noise, *_CLASS.tolist())


@dataclass
class Constants:
    """What is worth keeping across a restart."""

    correction: ComplexArray  # per channel: the factor that its reading needs
    impedance_error: ComplexArray  # per branch


@dataclass
class CalibrationMemory:
    learnt: Constants  # without what the first frames on this topology have added
    errors: ErrorSizes
    noise_frames: int = 0
    sized_from_frames: int = 0
    frames: int = 0  # in the two sums
    due_frames: int = 1
    readings_pu: ComplexArray | None = None
    unknowns: ComplexArray | None = None


class Calibration(Stateful):
    def __init__(self, channel_count: int, branch_count: int, stated_noise: float) -> None:
        self._stated_noise = stated_noise
        learnt = Constants(np.ones(channel_count, np.complex128), np.zeros(branch_count, np.complex128))
        self.memory: CalibrationMemory = CalibrationMemory(learnt, class_errors(stated_noise))

    @property
    def errors(self) -> ErrorSizes:
        return self.memory.errors

    @property
    def tolerated(self) -> ErrorSizes:
        """What the channels are held to: never less noise than the site file states."""
        errors = self.memory.errors
        return errors if errors.noise >= self._stated_noise else errors.with_noise(self._stated_noise)

    @property
    def is_due(self) -> bool:
        return self.memory.frames >= self.memory.due_frames

    def start_again(self, sizes_too: bool = False) -> None:
        """Frames of another topology cannot be averaged with these."""
        memory = self.memory
        memory.frames, memory.due_frames = 0, 1 if sizes_too or not memory.sized_from_frames else 4
        if sizes_too:
            memory.sized_from_frames = memory.noise_frames = 0

    def observe(self, fit: Fit) -> None:
        memory = self.memory
        readings_pu, unknowns, unused = fit.phasor_pu.copy(), fit.at.state.unknowns, fit.problem.unused
        readings_pu[unused] = fit.at.outputs[unused] / fit.problem.assumed.correction[unused]
        if memory.frames and memory.readings_pu is not None and memory.unknowns is not None:
            readings_pu, unknowns = readings_pu + memory.readings_pu, unknowns + memory.unknowns
        memory.readings_pu, memory.unknowns, memory.frames = readings_pu, unknowns, memory.frames + 1

    def observe_noise(self, last: Fit, fit: Fit) -> None:
        """From two frames on one linearisation, between which all that is constant cancels."""
        memory, linearisation = self.memory, fit.linearisation
        variance = self._stated_noise**2
        if linearisation.noise_gain * fit.problem.assumed.errors.channel**2 > 0.5:
            change = (fit.residual - last.residual).compress(linearisation.firm)
            variance = sum_of_squares(change) / 2 / linearisation.noise_gain
        memory.noise_frames = min(memory.noise_frames + 1, _NOISE_FRAMES)
        variance = memory.errors.noise**2 + (variance - memory.errors.noise**2) / memory.noise_frames
        memory.errors = memory.errors.with_noise(min(max(variance**0.5, _LEAST_NOISE), _MOST_NOISE))

    def calibrated(self, fit: Fit, budget: WorkBudget) -> FitProblem:
        """The fit's problem, with the corrections that the frames so far call for."""
        memory, problem = self.memory, fit.problem
        assert memory.readings_pu is not None
        assert memory.unknowns is not None
        frames, is_young = memory.frames, memory.due_frames <= _YOUNG_FRAMES
        mean = _MeanFrame(fit, memory.readings_pu / frames, memory.unknowns / frames)
        noise = memory.errors.noise / frames**0.5 if memory.noise_frames else _LEAST_NOISE / 10
        self._size(mean, noise, frames, budget)
        memory.frames *= frames < _LONGEST_FRAMES
        memory.due_frames = min(4 * memory.due_frames, _LONGEST_FRAMES)
        if frames == 1:  # noise and bias cannot be told apart yet
            return problem
        present = Constants(problem.assumed.correction, problem.assumed.topology.impedance_error)
        rate = 1.0 if is_young else _SLOW_RATE * frames / _LONGEST_FRAMES
        found = mean.constants(memory.learnt if is_young else present, memory.errors, rate)
        if not is_young:
            memory.learnt = found
        if memory.errors.instrument > memory.errors.noise / 2:
            problem = problem.assuming(correction=found.correction)
        return problem.on(replace(problem.assumed.topology, impedance_error=found.impedance_error))

    def _size(self, mean: "_MeanFrame", noise: float, frames: int, budget: WorkBudget) -> None:
        memory = self.memory
        sizes = np.array([memory.errors.instrument, memory.errors.impedance])
        most = np.minimum(_SLOW_RISE * sizes, _MOST) if memory.sized_from_frames >= _YOUNG_FRAMES else _MOST
        for _ in range(_ITERATIONS):
            budget.spend(1.5)
            better = np.clip(mean.solve(noise, sizes), _LEAST, most)
            if frames < memory.sized_from_frames:
                return
            sizes, has_settled = better, np.abs(np.log(better / sizes)).max() < 0.1
            if has_settled or budget.is_spent:
                break
        noise = (
            memory.errors.noise
            if memory.noise_frames
            else np.clip(sizes[0], _LEAST_NOISE, self._stated_noise)
        )
        sizes = np.maximum(sizes, _LEAST_OVER_NOISE * noise)
        memory.errors, memory.sized_from_frames = ErrorSizes(float(noise), *sizes.tolist()), frames


class _MeanFrame:
    def __init__(self, fit: Fit, readings_pu: ComplexArray, unknowns: ComplexArray) -> None:
        self._linearisation, self._problem, self._readings_pu = fit.linearisation, fit.problem, readings_pu
        model, case = fit.problem.model, fit.problem.site.case
        self._outputs = fit.problem.circuit.matrix @ unknowns
        closed = fit.problem.circuit.network.branches.in_service
        self._drops_pu = case.branches.impedance_pu * unknowns[model.currents] * closed
        self._raw = Constants(np.ones_like(readings_pu), np.zeros_like(self._drops_pu))

    def solve(self, noise: float, sizes: FloatArray) -> FloatArray:
        """Factorises for these sizes, and gives better ones."""
        linearisation, variances, firm = (
            self._linearisation,
            self._linearisation.variances,
            self._linearisation.firm,
        )
        self._weights = weights = variances.weights(noise, *sizes) * np.where(firm, 1, _SOFT_WEIGHT)
        self._factors = linearisation.factorised(weights)
        squared = scaled(weights, weights)
        self._shares = [
            scaled(part, squared) * size**2
            for part, size in zip((variances.instrument, variances.impedance), sizes, strict=True)
        ]
        counted = firm & (weights != 0)
        columns = np.column_stack([self._rows(self._raw), probes(len(firm))[:, :_PROBES] * counted[:, None]])
        left = self._factors.fit(columns)[1] * counted[:, None]
        residual, probed = left[:, 0].copy().view(np.float64) ** 2, left[:, 1:]
        redundancy = np.column_stack(
            [np.mean(probed.real**2, axis=1), np.mean(probed.imag**2, axis=1)]
        ).ravel()
        shares = np.array([share.view(np.float64) for share in self._shares])
        shown, freedom, self._total_freedom = shares @ residual, shares @ redundancy, redundancy.sum()
        self._impedance_freedom = freedom[1]
        # Where every residual is far smaller than assumed, the lean shrinks with them.
        lean = (
            _LEAN * min(residual.sum() / (self._total_freedom - _LEAN), 1)
            if self._total_freedom > 2 * _LEAN
            else _LEAN
        )
        better = sizes**2 * np.minimum((shown + lean + 1e-3) / (freedom + 1e-3), 100)
        most = np.maximum(_CLASS**2, (sizes**2 * shown + _LEAN * _CLASS**2) / (freedom + _LEAN))
        return np.asarray(np.sqrt(np.minimum(better, most)))

    def constants(self, start: Constants, errors: ErrorSizes, rate: float) -> Constants:
        """`start`, moved by that share of what the last factorisation finds wrong with it."""
        model, axis = self._problem.model, self._linearisation.axis
        weights = self._weights.view(np.float64)
        sigmas = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0).view(np.complex128)
        left = scaled(self._factors.fit(self._rows(start))[1], sigmas)
        by_instrument, by_impedance = (scaled(left, share) * axis for share in self._shares)
        gain = by_instrument[model.channel_rows] * self._readings_pu.conj() / self._linearisation.scale_pu**2
        if rate < 1:
            station, live = model.channels.station, self._problem.live
            turn = np.bincount(station, gain.imag) / np.maximum(np.bincount(station, live), 1)
            gain -= 1j * turn[station] * live
        correction = 1 + _bounded(start.correction - 1 - rate * gain, _LARGEST_GAIN_ERROR)
        least_pu = 0.05 * np.abs(self._problem.site.case.branches.impedance_pu) + 1e-9
        error = (
            by_impedance[model.branch_rows] * self._drops_pu.conj() / (squares(self._drops_pu) + least_pu**2)
        )
        is_shown = self._impedance_freedom > 4 + 1.5 * np.sqrt(self._total_freedom)
        # A new impedance is a new network to the stages that follow, so it must be worth their while.
        if (
            not is_shown
            or min(errors.impedance, np.abs(error).max()) < _WORTH_CORRECTING
            or rate < 0.99 * _SLOW_RATE
        ):
            return Constants(correction, start.impedance_error)
        return Constants(correction, _bounded(start.impedance_error - rate * error, _LARGEST_IMPEDANCE_ERROR))

    def _rows(self, constants: Constants) -> ComplexArray:
        """The firm outputs' errors, had the fit been calibrated with these."""
        model, errors = self._problem.model, -self._outputs
        errors[model.channel_rows] += self._readings_pu * constants.correction
        in_use = self._problem.assumed.topology.impedance_error
        errors[model.branch_rows] += self._drops_pu * (constants.impedance_error - in_use)
        return self._linearisation.weighed(errors * self._linearisation.firm, self._weights)


def _bounded(values: ComplexArray, largest: float) -> ComplexArray:
    return np.asarray(values * largest / np.maximum(np.abs(values), largest))
