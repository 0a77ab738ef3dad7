"""The margin's uncertainty, from the errors of the channels and of the model that fills in for them.

With g the gradient of λ_max by the unknowns, an error of one standard deviation in a row moves λ_max by
that row's entry of J (JᵀJ)⁻¹ g. The rows' errors are taken as independent.
"""

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, SavedState
from nosepoint.estimation.prior import SETPOINT_SIGMA_PU
from nosepoint.estimation.reading import Reading, takes_load
from nosepoint.grid.operating_point import Sensitivity, over_parts
from nosepoint.grid.plants import plants_of
from nosepoint_kernels.problem import by_parts

_SIGMAS_FOR_95_PERCENT = 1.96
_SAME_WITHIN = 0.05
_LONGEST_REUSE = 30


class Uncertainty:
    """Between frames the sensitivities hardly move, so the solve is repeated only when they have."""

    def __init__(self) -> None:
        self._for_loads: ComplexArray = np.zeros(0, np.complex128)
        self._variances = [0.0, 0.0]  # from the channels per unit of noise, and from the priors
        self._uses_left = 0

    def expire(self) -> None:
        self._uses_left = 0

    def percent(self, reading: Reading, sensitivity: Sensitivity, noise: float, soft_spread: float) -> float:
        by_load = sensitivity.load
        if not self._serves(by_load):
            linearisation = reading.fit.linearisation
            squares = _row_influence(reading, sensitivity) ** 2
            channels = float(linearisation.pairs(squares)[: linearisation.channel_count].sum())
            priors = max(float(squares.sum()) - channels, 0)
            self._variances = [channels / reading.fit.problem.noise**2, priors]
            self._for_loads, self._uses_left = by_load, _LONGEST_REUSE
        self._uses_left -= 1
        unmeasured = float(np.sum(sensitivity.setpoint[reading.assumed] ** 2)) * SETPOINT_SIGMA_PU**2
        variance = self._variances[0] * noise**2 + self._variances[1] * soft_spread**2 + unmeasured
        # Any account may be the true one, so the interval must reach them all.
        bias = sum(np.abs((shifts_pu @ by_load.conj()).real).max() for shifts_pu in reading.doubts_pu)
        return float(100 * (_SIGMAS_FOR_95_PERCENT * np.sqrt(variance) + bias))

    def _serves(self, by_load: ComplexArray) -> bool:
        if not self._uses_left:
            return False
        return bool(np.linalg.norm(by_load - self._for_loads) <= _SAME_WITHIN * np.linalg.norm(by_load))

    def save(self) -> SavedState:
        return {
            "for_loads": self._for_loads,
            "variances": list(self._variances),
            "uses_left": self._uses_left,
        }

    def restore(self, saved: SavedState) -> None:
        self._for_loads, self._variances = saved["for_loads"], list(saved["variances"])
        self._uses_left = saved["uses_left"]


def _row_influence(reading: Reading, sensitivity: Sensitivity) -> FloatArray:
    """Per row: the change in λ_max from an error of one standard deviation."""
    fit = reading.fit
    circuit, at = fit.problem.circuit, fit.at
    terminals, plants = circuit.wiring.terminals, plants_of(circuit.network)
    count, size = len(circuit.energised), len(terminals)
    by_power, by_magnitude = _by_terminal(reading, sensitivity)
    by_setpoint = np.where(plants.regulates, sensitivity.setpoint, 0)
    by_setpoint[reading.assumed] = 0
    by_magnitude += np.bincount(plants.regulated_bus, by_setpoint, size)

    # dλ = Re(conj(by_power) dS) + by_magnitude d|V|, where dS = V conj(dI) + conj(I) dV.
    by_output = np.zeros(len(at.outputs), np.complex128)
    by_output[-size:] = by_power * at.voltage_pu.conj()
    by_voltage = by_power * at.outputs[-size:] + by_magnitude * at.voltage_pu / at.magnitude_pu
    gradient = (circuit.matrix.T @ by_output).conj()
    gradient[:count] += by_voltage[:count]
    gradient[terminals.bus[count:]] += by_voltage[count:]
    unknowns = np.concatenate([gradient.view(np.float64), np.zeros(len(at.guess.factors))])
    return np.asarray(fit.linearisation.jacobian @ fit.linearisation.gain.solve(unknowns))


def _by_terminal(reading: Reading, sensitivity: Sensitivity) -> tuple[ComplexArray, FloatArray]:
    """The gradient of λ_max by each terminal's power, and by its voltage through the load model."""
    fit = reading.fit
    circuit, at = fit.problem.circuit, fit.at
    terminals, count = circuit.wiring.terminals, len(circuit.energised)
    supplies = terminals.is_source & ~fit.problem.prior.idle
    by_power = np.where(supplies, sensitivity.generation[terminals.bus], 0)
    by_power[:count] -= sensitivity.load * takes_load(fit)
    by_power.imag[fit.problem.prior.regulates] = 0
    by_magnitude = np.zeros(len(terminals))
    if circuit.zip_shares is not None and at.load_factor is not None:
        slope = circuit.zip_shares[0] + 2 * circuit.zip_shares[1] * at.magnitude_pu
        by_power = over_parts(by_power, at.load_factor)
        by_magnitude -= (by_power.conj() * by_parts(at.nominal_power_pu, slope)).real
    by_power.imag[terminals.source_of_bus[reading.clipped]] = by_power.imag[reading.clipped]
    return by_power, by_magnitude
