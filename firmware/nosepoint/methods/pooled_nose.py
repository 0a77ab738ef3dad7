"""One nose from the voltages of all loads together, with no model.

The published estimates find a nose for each bus and take the worst, which is mostly the noisiest or the least
like a two-bus system. But a grid has one nose, and near it every voltage falls along the same shape:

    |V_i| = a_i + b_i f(P/P_max)

P is the total of the growing loads, and f is the voltage of a two-bus system. The sagging voltages are summed
into one signal, the offset and gain are projected out, and P_max alone is fitted. Far from the nose the bend
of f is lost in noise, so the worst local margin serves as a wide prior.

The constants were chosen on case9, case14, case39 and case118. docs/validation.md has the test on other
systems.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import FloatArray

_LEAST_COSINE = 0.5  # cos(α − θ) of the two-bus system behind f, as for a line that feeds a lagging load
_SAG_POWER = 4  # favours the buses that sag most, which show the nose first
_PRIOR_SHARE = 0.7  # of the worst local margin, which cannot see generator limits ahead
_PRIOR_WIDTH = 0.3  # in the logarithm of the margin
_PRIOR_FREEDOM = 5  # Student's tails let a clear bend overrule the prior
_LEAST_PRIOR = 0.01  # a local fit may say that the nose is past while the load still rises
_TURNED = 0.002  # a load this far below its peak, at a lower voltage, has passed the nose
_ROUNDING = 1e-12
_COARSE = np.linspace(np.log(1e-3), np.log(30), 48)
_FINE = np.linspace(-1, 1, 33)


@dataclass(frozen=True)
class PooledNose:
    limit: float  # P_max, in the units of the load
    uncertainty: float  # its 95 % half-width, from noise and scatter alone


def fit_pooled_nose(
    load: FloatArray, voltage: FloatArray, local_margin: float, cosine: float
) -> PooledNose | None:
    """`load` by point, `voltage` by point and bus, and the weakest load's own fit.

    None when nothing sags, or past the nose: f is the upper half of the curve.
    """
    deviation = voltage - voltage.mean(axis=0)
    sag = np.maximum(-(load - load.mean()) @ deviation, 0)
    if not sag.max() > _ROUNDING * load.max() or not load.min() > 0:
        return None
    signal = deviation @ (sag / sag.max()) ** _SAG_POWER
    signal /= np.linalg.norm(signal)
    peak = float(load.max())
    if load[-1] < (1 - _TURNED) * peak and signal[-1] < signal[load.argmax()]:
        return None
    prior = np.log(_PRIOR_SHARE * max(local_margin, _LEAST_PRIOR))

    def belief(log_margin: FloatArray) -> tuple[float, float]:
        shape = _two_bus_voltage(load / peak / (1 + np.exp(log_margin))[:, None], max(cosine, _LEAST_COSINE))
        shape -= shape.mean(axis=1, keepdims=True)
        unexplained = 1 - (shape @ signal) ** 2 / (shape**2).sum(axis=1)
        surprise = (len(load) - 3) * np.log(np.maximum(unexplained, 1e-15))
        off_prior = (log_margin - prior) / _PRIOR_WIDTH
        surprise += (_PRIOR_FREEDOM + 1) * np.log1p(off_prior**2 / _PRIOR_FREEDOM)
        weight = np.exp((surprise.min() - surprise) / 2)
        mean = weight @ log_margin / weight.sum()
        return float(mean), float(np.sqrt(weight @ (log_margin - mean) ** 2 / weight.sum()))

    mean, width = belief(_COARSE)
    mean, width = belief(mean + _FINE * max(3 * width, _COARSE[1] - _COARSE[0]))
    room = peak * float(np.exp(mean))
    return PooledNose(peak + room, room * float(np.sinh(2 * width)))


def _two_bus_voltage(share_of_limit: FloatArray, cosine: float) -> FloatArray:
    drop = share_of_limit / (2 * (1 + cosine))
    half = 0.5 - cosine * drop
    return np.asarray(np.sqrt(half + np.sqrt(half**2 - drop**2)))
