"""A snapshot in the network's terms."""

from dataclasses import dataclass

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.pdc.quality import Quality
from nosepoint.site.channels import Channels

PmuState = Quality  # which the channel map may lower, where the mapped channels are all filler


@dataclass(frozen=True, eq=False)
class Measurements:
    """Every channel of a PMU that is not `GOOD` is NaN. With no network, per unit is on 100 MVA."""

    channels: Channels
    time_s: float  # Unix time
    phasor_pu: ComplexArray  # per channel; NaN when unknown
    pmu_state: IntArray  # PmuState, per station
    frequency_hz: FloatArray  # per station; NaN when unknown
    branch_closed: FloatArray  # per branch, from breaker bits: 1, 0, or NaN when unknown
