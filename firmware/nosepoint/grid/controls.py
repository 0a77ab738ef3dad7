"""The slow controls that decide where a grid settles: its machines, tap changers and switched shunts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_type_hints

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Machines:
    """One entry for each row of `Generators`, and NaN for what is not known.

    Reactances are per unit on the unit's rating, and field current is per unit on the air-gap line. The main
    reactances are divided by 1 + saturation_m |V + j xl I|^saturation_n.
    """

    rating_pu: FloatArray
    xd_pu: FloatArray
    xq_pu: FloatArray
    xl_pu: FloatArray
    saturation_m: FloatArray
    saturation_n: FloatArray
    field_limit_pu: FloatArray  # where the OEL acts; without it the unit keeps the case's Qmax
    limiter_delay_s: FloatArray  # of a fixed-time OEL
    limiter_delay_pu_s: FloatArray  # of an inverse-time one: the integral of the excess
    avr_gain: FloatArray  # field current over voltage error; without it there is no droop
    turbine_pu: FloatArray  # on the network's base; without it the case's Pmax holds
    governor_participation: FloatArray  # a weight, on any scale; 0 for a unit with constant power


class TapChanger(NamedTuple):
    """A row of `TapChangers`."""

    branch: int
    controlled_bus: int
    raises_with_ratio: bool
    ratio_min: float
    ratio_max: float
    ratio_step: float
    v_min_pu: float
    v_max_pu: float
    first_delay_s: float = np.nan
    next_delay_s: float = np.nan


@dataclass(frozen=True, eq=False)
class TapChangers:
    """Load tap changers (LTCs). Each moves the size of `Branches.tap`, at its branch's from end."""

    branch: IntArray
    controlled_bus: IntArray
    raises_with_ratio: BoolArray  # the controlled bus is on the from side
    ratio_min: FloatArray
    ratio_max: FloatArray
    ratio_step: FloatArray
    v_min_pu: FloatArray  # the dead band
    v_max_pu: FloatArray
    first_delay_s: FloatArray  # NaN where it is not known, as in a RAW file
    next_delay_s: FloatArray

    @classmethod
    def of(cls, rows: Sequence[TapChanger]) -> "TapChangers":
        kinds = get_type_hints(TapChanger)
        return cls(**{name: np.array([getattr(row, name) for row in rows], kinds[name]) for name in kinds})

    def __len__(self) -> int:
        return len(self.branch)


@dataclass(frozen=True, eq=False)
class SwitchedShunts:
    """Banks that switch in steps. Their present susceptance is part of `Buses.shunt_pu`."""

    bus: IntArray
    controlled_bus: IntArray
    v_min_pu: FloatArray  # the dead band
    v_max_pu: FloatArray
    susceptance_pu: FloatArray
    steps_pu: FloatArray  # a row for each: the susceptances that it can take, rising, with the last repeated

    def __len__(self) -> int:
        return len(self.bus)
