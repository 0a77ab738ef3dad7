"""How much more active power the running units can give. λ_max takes no account of it."""

import numpy as np

from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.unknowns import finite_or_none


def headroom_mw(point: OperatingPoint) -> float | None:
    """Of the main island. None where the case limits no unit, or leaves one unlimited."""
    network, main = point.network, islands_of(point.network).main
    p_max_pu = plant_controls_of(network).p_max_pu[main]
    if not (p_max_pu > 0).any():
        return None
    return finite_or_none(np.maximum(p_max_pu - point.generation_pu.real[main], 0).sum() * network.base_mva)
