"""What the model-free methods say about the loads at one instant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.methods.indices import LoadIndices, least
from nosepoint.methods.power_margin import margin_uncertainty, step_to_limit_pu, system_margin_pu
from nosepoint.unknowns import finite_or_none


@dataclass(frozen=True)
class PooledMargin:
    margin_percent: float
    uncertainty_percent: float  # the 95 % half-width, in points of margin, from noise and scatter alone
    load_mw: float  # of the loads that were pooled


@dataclass(frozen=True, eq=False)
class LoadEstimates:
    """One entry per load that has moved enough to show its equivalent, and there is at least one."""

    names: tuple[int | str, ...]  # of all loads: bus numbers, or stations on a site with no network
    base_mva: float
    load: IntArray  # positions in `names`
    indices: LoadIndices
    impedance_uncertainty: FloatArray  # the 95 % half-width of |Z_th|, as a share of it
    growth: ComplexArray  # the unit direction of growth, in P + jQ
    nose_pu: ComplexArray  # the peaks of the P-V and Q-V parabolas; a part is NaN where there is none
    pooled: PooledMargin | None

    @property
    def weakest(self) -> int:
        return int(self.indices.power_margin.argmin())

    def best_margin(self) -> tuple[float, float, str]:
        """The margin in percent, the MW of which it is a share, and the weakest load's name."""
        weakest = self.weakest
        name, local = str(self.names[self.load[weakest]]), 100 * float(self.indices.power_margin[weakest])
        if self.pooled is None:
            return local, float(self.indices.power_pu[weakest].real) * self.base_mva, name
        return self.pooled.margin_percent, self.pooled.load_mw, name

    def summary(self) -> dict[str, Any]:
        """JSON values, of a size that does not grow with the grid."""
        indices, weakest, pooled = self.indices, self.weakest, self.pooled
        uncertainty = margin_uncertainty(indices, self.impedance_uncertainty)[weakest]
        nose_margin = self.nose_pu.real / indices.power_pu.real - 1
        critical = least(nose_margin)
        return {
            "loads": len(self.load),
            "weakest": self.names[self.load[weakest]],
            "margin_percent": finite_or_none(100 * indices.power_margin[weakest]),
            "uncertainty_percent": finite_or_none(100 * uncertainty),
            "system_margin_mw": finite_or_none(system_margin_pu(indices) * self.base_mva),
            "nose_margin_percent": None if critical is None else 100 * float(nose_margin[critical]),
            "nose_critical": None if critical is None else self.names[self.load[critical]],
            "pooled_margin_percent": pooled and pooled.margin_percent,
            "pooled_uncertainty_percent": pooled and pooled.uncertainty_percent,
            "indices": indices.worst(self.names, self.load),
        }

    def rows(self) -> list[dict[str, Any]]:
        """Every load as JSON values, the weakest first."""
        indices = self.indices
        load_mw = indices.power_pu.real * self.base_mva
        step_pu = step_to_limit_pu(indices, self.growth)
        columns = {
            "load_mw": load_mw,
            "margin_mw": indices.power_margin * load_mw,
            "uncertainty_percent": 100 * margin_uncertainty(indices, self.impedance_uncertainty),
            "growth_deg": np.angle(self.growth, deg=True),
            "margin_along_growth_mva": (step_pu / self.growth).real * self.base_mva,
            "nose_mw": self.nose_pu.real * self.base_mva,
            "nose_mvar": self.nose_pu.imag * self.base_mva,
        }
        return [
            {
                "load": self.names[self.load[place]],
                **indices.row(place),
                **{key: finite_or_none(values[place]) for key, values in columns.items()},
            }
            for place in np.argsort(indices.power_margin).tolist()
        ]
