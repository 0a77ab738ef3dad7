"""The channels that a site file defines."""

from dataclasses import dataclass
from enum import IntEnum

from nosepoint.arrays import IntArray


class ChannelKind(IntEnum):
    VOLTAGE = 0
    BRANCH = 1  # current leaving the bus into a branch
    LOAD = 2  # current into the load
    GENERATOR = 3  # current out of the generator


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
