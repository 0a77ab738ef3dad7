"""PMUs going wrong: failures applied to one frame's readings."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.c37118.status import DATA_INVALID, PMU_ERROR, SYNC_LOST
from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.simulation.events import PmuFailure, chosen_buses
from nosepoint.site.channels import ChannelKind, Channels

_ONE_FUSE_OF_THREE = 2 / 3  # of the positive-sequence voltage is left


@dataclass(frozen=True, eq=False)
class RawReadings:
    """Failures change these arrays in place."""

    phasors_pu: ComplexArray  # per channel
    frequency_hz: FloatArray  # per station, like the rest
    status: IntArray
    delay_s: FloatArray


class Failure:
    def __init__(self, event: PmuFailure, network: Network, channels: Channels) -> None:
        self.event = event
        self._station_of = channels.station
        self._stations = chosen_buses(network, event.buses)[channels.station_bus]
        _require_pmus(event, network, channels)
        chosen = self._stations[channels.station]
        if event.kind == "fuse":
            chosen &= channels.kind == ChannelKind.VOLTAGE
        if event.channels:
            _require_channels(event, [channels.name[place] for place in np.flatnonzero(chosen)])
            chosen &= np.isin(channels.name, event.channels)
        self._channels = np.flatnonzero(chosen)
        self._frozen_pu: ComplexArray | None = None

    def apply(self, readings: RawReadings, time_s: float, random: np.random.Generator) -> None:
        event, phasors, channels = self.event, readings.phasors_pu, self._channels
        if event.kind == "loss":
            self._lose(readings, random)
        elif event.kind == "delay":
            readings.delay_s[self._stations] += event.delay_s
        elif event.kind == "invalid":
            readings.status[self._stations] |= PMU_ERROR
        elif event.kind == "sync":
            drift_deg = event.shift_deg + event.drift_deg_per_s * (time_s - event.at_s)
            phasors[channels] *= np.exp(1j * np.radians(drift_deg))
            readings.frequency_hz[self._stations] += event.drift_deg_per_s / 360
            readings.status[self._stations] |= SYNC_LOST * event.flagged
        elif event.kind == "frozen":
            if self._frozen_pu is None:
                self._frozen_pu = phasors[channels]
            phasors[channels] = self._frozen_pu
        elif event.kind == "swapped":
            phasors[channels] = phasors[channels[::-1]]
        elif event.kind == "noise":
            errors = random.normal(0, (event.percent or 1) / 100 / np.sqrt(2), 2 * len(channels))
            phasors[channels] *= 1 + errors.view(np.complex128)
        else:
            unset = _ONE_FUSE_OF_THREE if event.kind == "fuse" else 1
            factor = unset if event.factor is None else event.factor
            phasors[channels] *= factor * np.exp(1j * np.radians(event.shift_deg))

    def _lose(self, readings: RawReadings, random: np.random.Generator) -> None:
        lost = self._stations & (100 * random.random(len(self._stations)) < (self.event.percent or 100))
        readings.phasors_pu[lost[self._station_of]] = complex(np.nan, np.nan)
        readings.frequency_hz[lost] = np.nan
        readings.status[lost] |= DATA_INVALID


def _require_pmus(event: PmuFailure, network: Network, channels: Channels) -> None:
    for number in event.buses if isinstance(event.buses, list) else ():
        if network.bus_position(number) not in channels.station_bus:
            raise InputError(f"Bus {number} has no PMU to fail. Add it to pmus.buses, or name another.")


def _require_channels(event: PmuFailure, present: list[str]) -> None:
    for name in event.channels or ():
        if name not in present:
            known = ", ".join(list(dict.fromkeys(present))[:12])
            raise InputError(f"No failing PMU has a channel {name!r}. They have {known}.")
    if event.kind == "swapped" and sum(name in (event.channels or ()) for name in present) != 2:
        raise InputError("Swapped channels are two different ones of one PMU. Name its bus alone.")
