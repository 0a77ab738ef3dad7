"""What the long-term margin may be off by, through its dead bands and the plants' limits.

With s_g the margin's sensitivity to a plant that is limited at the nose, and has yet to show that limit,

    error² = Σ (s_g e_g)² + (Σ s_g c_g)² + (dead bands)²

e_g is the usual error of such a limit. c_g is how far the case's Qmax lies beyond the field limit. Then one
of the two is wrong, and it may be the machine's data. A lower Qmax says nothing, for the stator may set it.
"""

import math

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import AT_Q_MAX, OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.grid.plants import plants_of
from nosepoint.stability.controls import modelled_taps
from nosepoint.stability.results import Margin

# How far a limit may be from the truth, in 19 cases of 20. A fixed Qmax leaves out how it moves with P and V.
Q_MAX_ERROR, FIELD_LIMIT_ERROR = 0.15, 0.05
MOST_CONTRADICTION = 0.15  # of a field limit
DEAD_BAND_ERROR_PERCENT = 0.25  # taps come to rest anywhere in their bands, and not at the edge


def limits_error_percent(point: OperatingPoint, margin: Margin) -> float:
    """Half the 95 % interval, in points of margin."""
    network = point.network
    limited = (margin.nose_limit == AT_Q_MAX) & plants_of(network).regulates
    if point.most_output_pu is not None:
        limited &= np.isnan(point.most_output_pu)
    percent_per_pu = 100 * np.abs(margin.sensitivity.load.imag[limited]) / margin.lambda_max
    usual_pu, contradiction_pu = _limit_errors_pu(network)
    has_taps = network.long_term and len(modelled_taps(network)) > 0
    return math.hypot(
        np.linalg.norm(percent_per_pu * usual_pu[limited]),
        percent_per_pu @ contradiction_pu[limited],
        DEAD_BAND_ERROR_PERCENT * has_taps,
    )


@once_per_network
def _limit_errors_pu(network: Network) -> tuple[FloatArray, FloatArray]:
    """e and c, for each bus."""
    plants, zeros = plants_of(network), np.zeros(len(network.buses))
    if not network.long_term:
        return Q_MAX_ERROR * plants.q_max_pu, zeros
    controls = plant_controls_of(network)
    rating, has_oel = controls.machines.rating, controls.has_oel
    field_pu = controls.most_output_pu + rating / np.where(has_oel, controls.machines.xd, 1)
    stated = has_oel & (plants.q_max_pu <= rating)  # any more is a placeholder
    at_q_max_pu = controls.output_pu(
        plants.power_pu.real + 1j * np.where(stated, plants.q_max_pu, 0), zeros + 1
    )
    beyond_pu = np.clip(at_q_max_pu - controls.most_output_pu, 0, MOST_CONTRADICTION * field_pu)
    usual_pu = np.where(has_oel, FIELD_LIMIT_ERROR * field_pu, Q_MAX_ERROR * plants.q_max_pu)
    return usual_pu, np.where(stated, beyond_pu, 0.0)
