"""CONFIRMED: signs of distress that are measured, and not computed by the continuation."""

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.estimation.state import State
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.measurements.monitor import Observation
from nosepoint.measurements.readings import Readings
from nosepoint.protection.elements.reserve import Reserve
from nosepoint.site.channels import Channels
from nosepoint.site.sps import SpsSettings

_LEAST_PMUS = 2


def _count_fallen(readings: Readings, healthy: BoolArray, percent: float) -> int:
    least_pu = (1 - percent / 100) * readings.usual_voltage_pu
    return int(np.count_nonzero(healthy & (readings.voltage_pu < least_pu)))


class Confirmation:
    def __init__(self, settings: SpsSettings, network: Network, channels: Channels) -> None:
        self._settings, self._least_reserve_percent = settings.confirmation, settings.reserve_percent
        self._reserve = Reserve(network, channels, settings.confirmation.generator_buses)
        self._station = channels.station

    def seek(
        self,
        seen: Observation,
        state: State,
        point: OperatingPoint | None,
        weak_buses: tuple[int, ...],
        corridor_index: float | None,
    ) -> tuple[tuple[str, ...], str]:
        """The signs that are present, and a description of what was found instead of the others."""
        settings, readings, healthy = self._settings, seen.readings, seen.healthy
        signs: dict[str, tuple[bool, str]] = {}
        if (voltage_pu := settings.voltage_below_pu) is not None:
            low = int(np.count_nonzero(healthy & (readings.voltage_pu < voltage_pu)))
            signs["low-voltage"] = (
                low >= _LEAST_PMUS,
                f"{low} of the {_LEAST_PMUS} PMUs needed see low voltage",
            )
        if (fall_percent := settings.voltage_fall_percent) is not None:
            fallen = votes = _count_fallen(readings, healthy, fall_percent)
            if fallen == 1 and not self._contradicted(state, healthy):
                # A fall fades with distance, and on a sparse site the second PMU is far from the weak bus.
                votes = _count_fallen(readings, healthy, fall_percent / 3)
            signs["voltage-fall"] = votes >= _LEAST_PMUS, f"{fallen} see a fall of {fall_percent:g} %"
        if (least_percent := self._least_reserve_percent) is not None:
            reserve = (
                self._reserve.percent(point, state.unobserved_buses, weak_buses, healthy) if point else None
            )
            signs["reactive-reserve"] = (
                (False, "the reactive reserve is unknown")
                if reserve is None
                else (reserve < least_percent, f"the reactive reserve is {reserve:.0f} %")
            )
        if (most_index := settings.corridor_index_above) is not None:
            signs["corridor-index"] = (
                (False, "the corridor index is unknown")
                if corridor_index is None
                else (corridor_index > most_index, f"the corridor index is {corridor_index:.2f}")
            )
        return (
            tuple(name for name, (present, _) in signs.items() if present),
            ", ".join(found for present, found in signs.values() if not present),
        )

    def _contradicted(self, state: State, healthy: BoolArray) -> bool:
        """Whether the estimator has dropped a channel of a PMU that still has a say."""
        return any(healthy[self._station[channel]] for channel in state.dropped_channels)
