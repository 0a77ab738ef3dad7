"""How the nose moves with each input, from the left null vector y: dλ = −y · dF.

With weights w, a load enters F as load (1 + (λ − 1) w) ∘ zip, and a plant as −P (1 + (λ − 1) f), where
f = Σ wP / ΣP over the loads. A set point enters through its bus's |V|. Where governors share the balance,
f is 0. What a machine's active power does to its reactive limit is left out.
"""

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.grid.operating_point import OperatingPoint, Sensitivity, load_factor
from nosepoint.stability.controls import is_governed
from nosepoint.stability.formulation import Formulation
from nosepoint.stability.growth import Growth, total_load_pu
from nosepoint_kernels.problem import Nose, by_parts


def sensitivity_at(
    nose: Nose, formulation: Formulation, point: OperatingPoint, growth: Growth
) -> Sensitivity:
    network, y, at = point.network, nose.multipliers, nose.position
    buses, equipment, rise = network.buses, formulation.equipment(network), at.loading - 1
    by_load = -by_parts(y, load_factor(buses, at.magnitude)) if buses.has_zip_loads else -y
    by_generation = y.real + 1j * y.imag * ((equipment.q_share == 0) & ~equipment.q_pinned)
    weights = 0.0 if growth.weights is None else growth.weights
    if is_governed(network):
        by_load = by_load * (1 + rise * weights)
    elif total_pu := total_load_pu(point):
        fraction = growth.load_pu.real.sum() / total_pu
        by_fraction = rise * (y.real @ point.generation_pu.real)
        by_load = by_load * (1 + rise * weights) + by_fraction * (weights - fraction) / total_pu
        by_generation += y.real * rise * fraction
    by_setpoint = nose.by_magnitude[formulation.pattern.regulated_bus] * equipment.setpoint_weight
    return Sensitivity(by_load, by_generation, by_setpoint, at.loading, at.magnitude, at.angle)


def by_served_load(point: OperatingPoint, sensitivity: Sensitivity) -> ComplexArray:
    """The derivatives by each load, with the plants following the total."""
    if is_governed(point.network) or not (total_pu := total_load_pu(point)):
        return sensitivity.load
    return np.asarray(sensitivity.load + sensitivity.generation.real @ point.generation_pu.real / total_pu)
