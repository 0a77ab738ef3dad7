"""PMUs for the weak areas alone, one at a time where each helps most. That need not be the fewest."""

from collections.abc import Iterable
from itertools import islice
from math import inf

import numpy as np

from nosepoint.commissioning.placement import Placement, choices
from nosepoint.commissioning.weak_areas import stressed_areas, with_pmu
from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.site.channels import Channels
from nosepoint.site.generate import generate_site
from nosepoint_kernels import Backend

AIM_PERCENT = 2.0
_MOST_PMUS = 40  # for one area


def place_for_weak_areas(
    network: Network,
    count: int,
    backend: Backend,
    installed: Iterable[int] = (),
    forbidden: Iterable[int] = (),
) -> Placement:
    """Until a collapse in each of the `count` weakest areas is trusted to `AIM_PERCENT`, and confirmed."""
    if count < 1 or count % 1:
        raise InputError("Give the number of weak areas as a whole number, 1 or more.")
    fixed, free = choices(network, installed, forbidden)
    allowed, numbers = np.isin(np.arange(len(network.buses)), list(free)), network.buses.number
    none = np.zeros(0, np.int64)
    channels = Channels((), none, (), none, none, none, none)
    for bus in sorted(fixed):
        channels = with_pmu(channels, network, bus)
    settings = generate_site(network, numbers[:1].tolist()).settings
    if not (areas := list(islice(stressed_areas(network, settings, backend, inf), count))):
        raise NoSolutionError(
            f"{network.name} has no collapse to aim at: its load can rise without one, or not at all."
        )
    for area in areas:
        outlook = area.outlook(channels) if len(channels) else None
        most = len(channels.stations) + _MOST_PMUS
        while not (outlook and outlook.interval.percent <= AIM_PERCENT and outlook.confirmations):
            if len(channels.stations) == most or not (best := area.best_pmu(channels, outlook, allowed)):
                raise NoSolutionError(
                    "No PMUs were found that protect the area around bus "
                    f"{area.mode.margin.critical_buses[0]}. Forbid fewer buses there."
                )
            channels, outlook = with_pmu(channels, network, best[0]), best[1]
    buses = set(channels.station_bus.tolist())
    every, new = (tuple(sorted(numbers[list(each)].tolist())) for each in (buses, buses - fixed))
    return Placement(every, new, lower_bound=max(len(fixed), 1))
