"""The equivalent behind a load, from its own voltage and current (Su and Liu 2017).

Two samples give Z_th = (V₁ − V₂)/(I₂ − I₁), and many give its least-squares form. That needs an angle
reference, since off nominal frequency all phasors turn. One PMU has none, so there the fit holds only |E|
steady:

    |E|² = |V|² + 2(RP + XQ) + |Z_th|²|I|²

Either way the load must be what moved. A source that wanders under a constant-power load looks just like a
nose, so a fit is made only where the power has changed and the voltage has fallen as the current rose.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray
from nosepoint.methods.measured.window import Points
from nosepoint.methods.regression import centred, coverage_factor, dot
from nosepoint_kernels import Backend
from nosepoint_kernels.bus.magnitude_fit import MAGNITUDE_FIT


class ImpedanceFit(NamedTuple):
    """NaN where the points show no source."""

    z_th_pu: ComplexArray
    uncertainty: FloatArray  # the 95 % half-width of |Z_th| as a share of it, from noise and scatter alone


def fit_phasors(points: Points, voltage_pu: ComplexArray, current_pu: ComplexArray) -> ImpedanceFit:
    used = points.used
    voltage, current = centred(voltage_pu, used)[1], centred(current_pu, used)[1]
    sags = dot(centred(points.voltage_squared, used)[1], centred(points.current_squared, used)[1]) < 0
    freedom = 2 * (used.sum(axis=0) - 2)
    with np.errstate(all="ignore"):
        spread = (np.abs(current) ** 2).sum(axis=0)
        z_th = np.where(sags, -(voltage * current.conj()).sum(axis=0) / spread, np.nan)
        error = np.sqrt((np.abs(voltage + z_th * current) ** 2).sum(axis=0) / freedom / spread)
        return ImpedanceFit(z_th, coverage_factor(freedom) * error / np.abs(z_th))


def fit_magnitudes(backend: Backend, points: Points, assumed_angle_deg: float) -> ImpedanceFit:
    used = points.used
    columns = points.voltage_squared, points.current_squared, points.active, points.reactive
    v, i, p, q = (centred(column, used)[1] for column in columns)
    vv, vi, ii, pp, qq = dot(v, v), dot(v, i), dot(i, i), dot(p, p), dot(q, q)
    # With s = p + jq, these are the sums of v s, i s and s².
    vs, i_s, ss = dot(v, p) + 1j * dot(v, q), dot(i, p) + 1j * dot(i, q), pp - qq + 2j * dot(p, q)
    freedom, assumed = used.sum(axis=0) - 2, cmath.rect(1, math.radians(assumed_angle_deg))
    z_th, error = backend.map(MAGNITUDE_FIT, freedom.astype(float), assumed, vv, vi, ii, pp + qq, vs, i_s, ss)
    return ImpedanceFit(z_th, coverage_factor(freedom) * error)


def power_rises_as_voltage_falls(points: Points) -> BoolArray:
    return dot(points.apparent_deviation(), np.where(points.used, points.voltage, 0)) < 0


def growth_direction(points: Points) -> ComplexArray:
    """The unit step in P + jQ that goes with a rising load: S₂ − S₁, by least squares."""
    used, size = points.used, points.apparent_deviation()
    step = dot(size, np.where(used, points.active, 0)) + 1j * dot(size, np.where(used, points.reactive, 0))
    with np.errstate(invalid="ignore"):
        return np.asarray(step / np.abs(step))
