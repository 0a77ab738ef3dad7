"""The shares of a load that are constant impedance, current and power (Lee and Han 2019).

    P = P₀ (a_z v² + a_i v + a_p),    v = V/V₀,    a_z + a_i + a_p = 1

The fit needs three or more voltage levels at one demand P₀. Events that the load did not cause provide them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nosepoint.arrays import FloatArray
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.methods.quadratic import fit_parabolas

MOST_UNCERTAINTY = 0.05  # of any share
_LEAST_POINTS = 6
_SHARE_SLACK = 0.1  # how far outside 0 to 1 a share may fall


@dataclass(frozen=True)
class ZipLoad:
    impedance: float = 0.0
    current: float = 0.0
    voltage: float = 1.0  # V₀
    uncertainty: float | None = None  # the 95 % half-width of the least certain share, if fitted

    @property
    def power(self) -> float:
        return 1 - self.impedance - self.current

    def factor(self, voltage: FloatArray | float) -> FloatArray:
        """Power drawn over demand."""
        relative = np.asarray(voltage) / self.voltage
        return np.asarray((self.impedance * relative + self.current) * relative + self.power)


def fit_zip(
    voltage: ArrayLike,
    power: ArrayLike,
    reference_voltage: float = 1.0,
    *,
    voltage_squared: FloatArray | None = None,
) -> ZipLoad:
    """Magnitudes and powers in any units. `NoSolutionError` says why the data do not show the shares.

    Noise in the voltage biases the shares, so pass means over many frames, with their means of V².
    """
    magnitudes, powers = np.asarray(voltage, float), np.asarray(power, float)
    if magnitudes.ndim != 1 or magnitudes.shape != powers.shape or not reference_voltage > 0:
        raise InputError("A ZIP fit needs one power for each voltage, and a reference voltage above zero.")
    if np.count_nonzero(np.isfinite(magnitudes + powers)) < _LEAST_POINTS:
        raise NoSolutionError(f"a ZIP fit needs {_LEAST_POINTS} points or more")
    squares = magnitudes**2 if voltage_squared is None else voltage_squared
    fit = fit_parabolas(
        magnitudes[:, None] / reference_voltage, powers[:, None], squares[:, None] / reference_voltage**2
    )
    with np.errstate(all="ignore"):
        demand = fit.at(1.0)
        impedance = (fit.curvature / demand).item()
        current = (fit.slope_at(0.0) / demand).item()
        # a_i is the slope carried all the way to v = 0, so it is the least certain share.
        uncertainty = (np.hypot(fit.slope_doubt, 2 * fit.centre * fit.curvature_doubt) / abs(demand)).item()
    if not uncertainty <= MOST_UNCERTAINTY:
        raise NoSolutionError("the voltage has not moved enough to separate the ZIP shares")
    load = ZipLoad(impedance, current, reference_voltage, uncertainty)
    if min(load.impedance, load.current, load.power) < -_SHARE_SLACK:
        raise NoSolutionError("the demand itself has changed, which hides the ZIP shares")
    return load
