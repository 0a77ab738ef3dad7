"""A snapshot in the network's terms."""

from dataclasses import dataclass
from enum import IntEnum

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.pdc.quality import Quality


class ChannelKind(IntEnum):
    VOLTAGE = 0
    BRANCH = 1  # current leaving the bus into a branch
    LOAD = 2  # current into the load
    GENERATOR = 3  # current out of the generator


PmuState = Quality  # which the channel map may lower, where the mapped channels are all filler


@dataclass(frozen=True, eq=False)
class Channels:
    """The site's positive-sequence channels, in an order that is fixed for a site file."""

    stations: tuple[str, ...]
    station_bus: IntArray  # per station: bus position, or −1 on a site with no network
    name: tuple[str, ...]
    station: IntArray  # position in `stations`
    kind: IntArray  # ChannelKind
    bus: IntArray  # bus position, or −1 on a site with no network
    branch: IntArray  # branch position, or −1

    def __len__(self) -> int:
        return len(self.name)


@dataclass(frozen=True, eq=False)
class Measurements:
    """Every channel of a PMU that is not `GOOD` is NaN. With no network, per unit is on 100 MVA."""

    channels: Channels
    time_s: float  # Unix time
    phasor_pu: ComplexArray  # per channel; NaN when unknown
    pmu_state: IntArray  # PmuState, per station
    frequency_hz: FloatArray  # per station; NaN when unknown
    branch_closed: FloatArray  # per branch, from breaker bits: 1, 0, or NaN when unknown
