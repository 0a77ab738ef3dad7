"""The voltage and current of every load: from its own PMU where it has one, else from the state estimate."""

import numpy as np

from nosepoint.arrays import ComplexArray, IntArray
from nosepoint.estimation.state import State
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import drawn_load_pu
from nosepoint.measurements.records import Measurements
from nosepoint.site.channels import ChannelKind, Channels


class Loads:
    """The measured loads come first. `names` holds bus numbers, or stations where there is no network."""

    def __init__(self, channels: Channels, network: Network | None) -> None:
        voltage_of = np.full(len(channels.stations), -1)
        voltages = np.flatnonzero(channels.kind == ChannelKind.VOLTAGE)
        voltage_of[channels.station[voltages]] = voltages
        currents = np.flatnonzero((channels.kind == ChannelKind.LOAD) & (voltage_of[channels.station] >= 0))
        self.names: tuple[int | str, ...]
        if network is None:
            self._estimated: IntArray = np.zeros(0, np.int64)
            self.names = tuple(channels.stations[station] for station in channels.station[currents])
        else:
            measured, first = np.unique(channels.bus[currents], return_index=True)
            currents = currents[first]
            self._estimated = np.setdiff1d(np.flatnonzero(network.buses.load_pu.real > 0), measured)
            self.names = tuple(network.buses.number[np.concatenate([measured, self._estimated])].tolist())
        self.measured_count = len(currents)
        self._voltages, self._currents = voltage_of[channels.station[currents]], currents
        self._unobserved: tuple[int, ...] = ()
        self._hidden: IntArray = np.zeros(0, np.int64)

    def read(self, measurements: Measurements, state: State | None) -> tuple[ComplexArray, ComplexArray]:
        """Voltages and currents, NaN where unknown."""
        voltage, current = np.full((2, len(self.names)), np.nan, complex)
        split = self.measured_count
        voltage[:split] = measurements.phasor_pu[self._voltages]
        current[:split] = measurements.phasor_pu[self._currents]
        if len(self._estimated) and state is not None and state.point is not None:
            voltage[split:] = state.point.voltage_pu[self._estimated]
            with np.errstate(all="ignore"):
                current[split:] = (drawn_load_pu(state.point)[self._estimated] / voltage[split:]).conj()
            voltage[self._from_the_model(state.unobserved_buses)] = np.nan
        return voltage, current

    def _from_the_model(self, unobserved: tuple[int, ...]) -> IntArray:
        """Fitting these would only measure the model."""
        if unobserved != self._unobserved:
            split = self.measured_count
            self._unobserved = unobserved
            self._hidden = split + np.flatnonzero(np.isin(self.names[split:], unobserved))
        return self._hidden
