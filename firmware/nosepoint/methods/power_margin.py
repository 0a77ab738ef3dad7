"""From equivalents to megawatts (Su and Liu 2017): each load's limit, and their sum for the system."""

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.methods.indices import LoadIndices
from nosepoint_kernels.bus.indices import room_along


def system_margin_pu(indices: LoadIndices) -> float:
    """ΣP_M: every load reaches its own nose, at its own power factor."""
    return float(indices.power_margin @ indices.power_pu.real)


def step_to_limit_pu(indices: LoadIndices, direction: ComplexArray | complex) -> ComplexArray:
    """The P + jQ that each load can add along a direction: negative past the nose, NaN with no limit."""
    with np.errstate(all="ignore"):
        room = room_along(indices.z_th_pu, indices.voltage_pu, indices.current_pu, direction)
        return np.where(np.isfinite(room), np.copysign(room, indices.isi) * direction, np.nan)


def margin_uncertainty(indices: LoadIndices, impedance_uncertainty: FloatArray) -> FloatArray:
    """What a relative error in |Z_th| does to P_M/P, to first order."""
    ratio = 1 - indices.isi
    return np.asarray(impedance_uncertainty * np.abs(1 - ratio**2) / (2 * ratio * (1 + indices.cosine)))
