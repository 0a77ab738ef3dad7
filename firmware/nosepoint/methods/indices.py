"""Six indices (Ramírez-Perdomo and Lozano 2014) and the power margin (Su and Liu 2017), on any equivalent.

ISI = 1 − |Z|/|Z_L|          VSLBI = |V|/|E − V|            VSI = min(1 − P/P_max, 1 − Q/Q_max, 1 − PTSI)
TPSI = |V| cos δ − |E|/2     VIP = (|V| − |Z I|)²/(4|Z|)    PTSI = |S|/S_max
P_M = P Z_M² / (2 |Z_L| |Z| (1 + cos(α − θ))),  with the sign of Z_M = |Z_L| − |Z|
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.stability.results import Thevenin
from nosepoint.unknowns import finite_or_none
from nosepoint_kernels import Backend
from nosepoint_kernels.bus.indices import LOAD_INDICES

INDEX_NAMES = ("isi", "vslbi", "vsi", "tpsi", "vip", "ptsi")


@dataclass(frozen=True, eq=False)
class LoadIndices:
    """One entry per load. At the nose VSLBI and PTSI are 1, and the others 0."""

    z_th_pu: ComplexArray
    voltage_pu: ComplexArray
    current_pu: ComplexArray
    e_th_pu: ComplexArray
    isi: FloatArray
    vslbi: FloatArray
    vsi: FloatArray
    tpsi: FloatArray
    vip: FloatArray
    ptsi: FloatArray
    power_margin: FloatArray  # P_M as a share of the present load, at its power factor

    @property
    def power_pu(self) -> ComplexArray:
        return self.voltage_pu * self.current_pu.conj()

    @property
    def cosine(self) -> FloatArray:
        """cos(α − θ), of the angles of Z_th and Z_L."""
        return np.asarray(np.cos(np.angle(self.z_th_pu * self.power_pu.conj())))

    def row(self, place: int) -> dict[str, Any]:
        """One load, as JSON values."""
        z_th, e_th = self.z_th_pu[place], self.e_th_pu[place]
        return {
            "z_th": [float(z_th.real), float(z_th.imag)],
            "e_th": [float(e_th.real), float(e_th.imag)],
            **{name: finite_or_none(getattr(self, name)[place]) for name in INDEX_NAMES},
            "margin_percent": finite_or_none(100 * self.power_margin[place]),
        }

    def worst(self, names: Sequence[int | str], positions: IntArray) -> dict[str, Any]:
        """Each index where it is nearest to collapse, as JSON values. `positions` point into `names`."""
        found: dict[str, Any] = dict.fromkeys(INDEX_NAMES)
        for name in INDEX_NAMES:
            values = getattr(self, name)
            place = least(-values if name == "ptsi" else values)
            if place is not None:
                found[name] = {"value": float(values[place]), "at": names[positions[place]]}
        return found


def compute_indices(
    backend: Backend, z_th_pu: ComplexArray, voltage_pu: ComplexArray, current_pu: ComplexArray
) -> LoadIndices:
    given = z_th_pu, voltage_pu, current_pu
    return LoadIndices(*given, *backend.map(LOAD_INDICES, *given))


def multi_node_indices(backend: Backend, thevenin: Thevenin) -> LoadIndices:
    current = thevenin.e_th_pu / (thevenin.z_th_pu + thevenin.z_load_pu)
    return compute_indices(backend, thevenin.z_th_pu, thevenin.z_load_pu * current, current)


def least(values: FloatArray) -> int | None:
    """The position of the smallest finite value."""
    if not len(values):
        return None
    place = int(values.argmin())
    if math.isfinite(values[place]):
        return place
    place = int(np.where(np.isfinite(values), values, np.inf).argmin())
    return place if math.isfinite(values[place]) else None
