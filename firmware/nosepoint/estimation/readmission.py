"""Taking back dropped channels and released pseudo-measurements, once they have agreed for a while."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.problem import CURRENT_OVER_VOLTAGE, ErrorSizes, FitProblem
from nosepoint.estimation.weighting import mean_squares
from nosepoint.saved import Stateful

_AGREEING_FRAMES = 10
_UNMENDED_FRAMES = 1800  # for a channel whose error has not shrunk
_AGREEING_SIGMAS = 4.0
_GROWTH = 3.0


@dataclass
class ReadmissionMemory:
    """Per channel, and then per terminal."""

    agreeing_frames: IntArray
    first_pu: FloatArray  # its error when it was left out
    worst_pu: FloatArray


class Readmission(Stateful):
    def __init__(self, count: int) -> None:
        self.memory: ReadmissionMemory = ReadmissionMemory(
            np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
        )
        self._fitted: tuple[object, FloatArray] = (None, np.zeros(0))

    def review(self, fit: Fit, errors: ErrorSizes, is_calm: bool) -> FitProblem:
        """The fit's own problem, unless something is due to be taken back."""
        problem, memory, count = fit.problem, self.memory, len(fit.phasor_pu)
        assumed, pseudo = problem.assumed, problem.planned
        out = np.concatenate([assumed.dropped, assumed.released])
        if not out.any() and not memory.worst_pu.any():
            return problem
        fitted_sigma = self._fitted_sigmas(fit, out) * max(1, errors.channel / assumed.errors.channel)
        fitted_sigma[count:] *= pseudo.idle
        own = np.hypot(errors.noise, CURRENT_OVER_VOLTAGE * errors.instrument)
        own_sigma = np.concatenate([own * fit.linearisation.scale_pu, pseudo.sigma_pu.imag])
        departure = fit.at.power_pu - pseudo.expected_pu(
            fit.at.state.unknowns[problem.model.terminals.factor]
        )
        # An unseen plant's voltage counts, in the same units.
        sag = (
            (pseudo.voltage_pu - fit.at.magnitude_pu)
            / pseudo.voltage_sigma_pu
            * ~problem.observed[problem.model.terminals.bus]
        )
        departure.imag[pseudo.regulates] = (1.5 * sag * pseudo.sigma_pu.imag)[pseudo.regulates]
        error = np.abs(
            np.concatenate([fit.phasor_pu * assumed.correction - fit.at.outputs[:count], departure])
        )
        memory.first_pu = np.where(memory.worst_pu > 0, memory.first_pu, np.maximum(error, own_sigma))
        memory.worst_pu = np.maximum(memory.worst_pu, error) * out
        agrees = out & (error < _AGREEING_SIGMAS * np.hypot(own_sigma, fitted_sigma))
        agrees[:count] &= assumed.present
        # Without its channel the estimate may be so vague as to agree with anything.
        mended = (error < memory.worst_pu / 2) | (error < 3 * own_sigma)
        mended[count:] = True
        memory.agreeing_frames = (memory.agreeing_frames + 1) * agrees
        due = memory.agreeing_frames >= np.where(mended, _AGREEING_FRAMES, _UNMENDED_FRAMES)
        # A station that was dropped whole, as for its clock, comes back whole.
        station = problem.model.channels.station
        whole = np.bincount(station, assumed.present & ~assumed.dropped) == 0
        waiting = np.bincount(station, assumed.present & ~due[:count]) > 0
        due[:count] &= ~(whole & waiting)[station]
        # An error that keeps growing was blamed on slight evidence, so the blame is laid afresh.
        grown = assumed.dropped & assumed.present & (error > _GROWTH * memory.first_pu)[:count]
        grown &= error[:count] > 2 * _AGREEING_SIGMAS * np.hypot(own_sigma, fitted_sigma)[:count]
        due[:count] |= np.isin(station, station[grown]) & is_calm
        memory.worst_pu = memory.worst_pu * ~due
        if not due.any():
            return problem
        out &= ~due
        return problem.assuming(dropped=out[:count], released=out[count:])

    def _fitted_sigmas(self, fit: Fit, out: np.ndarray) -> FloatArray:
        if self._fitted[0] is not fit.linearisation:
            sigmas, rows = np.zeros(len(out)), np.flatnonzero(out)
            sigmas[rows] = np.sqrt(
                mean_squares(fit.problem.circuit.matrix[rows] @ fit.linearisation.spread.steps) / 2
            )
            self._fitted = fit.linearisation, sigmas
        return self._fitted[1]
