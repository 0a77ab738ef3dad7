"""Which of the scheme's confirmations a collapse would give, from two solved points on the way to it."""

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.protection.elements.reserve import Reserve
from nosepoint.site.channels import ChannelKind, Channels
from nosepoint.site.sps import SpsSettings

_LEAST_PMUS = 2


def expected_signs(
    settings: SpsSettings,
    channels: Channels,
    usual: OperatingPoint,
    near: OperatingPoint,
    observed: BoolArray,
    weak_buses: tuple[int, ...],
) -> tuple[str, ...]:
    """A corridor's index needs an event to be measured by, so it is never counted on."""
    limits, network = settings.confirmation, near.network
    buses = channels.bus[channels.kind == ChannelKind.VOLTAGE]
    buses = buses[usual.voltage_pu[buses] != 0]
    voltage_pu = np.abs(near.voltage_pu[buses])
    fall_percent = 100 * (1 - voltage_pu / np.abs(usual.voltage_pu[buses]))
    unobserved, healthy = network.buses.number[~observed].tolist(), np.ones(len(channels.stations), bool)
    reserve = Reserve(network, channels, limits.generator_buses).percent(
        near, unobserved, weak_buses, healthy
    )
    low, fall, least = limits.voltage_below_pu, limits.voltage_fall_percent, settings.reserve_percent
    signs = {
        "low-voltage": low and (voltage_pu < low).sum() >= _LEAST_PMUS,
        "voltage-fall": fall
        and (fall_percent > fall).any()
        and (fall_percent > fall / 2).sum() >= _LEAST_PMUS,
        "reactive-reserve": least and reserve is not None and reserve < least,
    }
    return tuple(name for name, is_shown in signs.items() if is_shown)
