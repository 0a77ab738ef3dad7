"""Loads over time: what customers demand, and how their draw recovers from a change in voltage.

With v the voltage, f_s the lasting ZIP model and f_t the transient one, separately for P and Q:

    drawn = demand · z · f_t(v)        T dz/dt = f_s(v)/f_t(v) − z
"""

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.grid.network import Buses, Network
from nosepoint.grid.operating_point import load_factor, over_parts
from nosepoint.simulation.events import LoadChange, chosen_buses
from nosepoint.simulation.scenario import Recovery, Scenario
from nosepoint.site.margin import ZipShares
from nosepoint_kernels.problem import by_parts

_WORTH_A_POWER_FLOW = 1e-6  # the least change in z that is passed on


def with_shares(buses: Buses, shares: ZipShares | None) -> Buses:
    return buses if shares is None else buses.with_zip_shares(shares.impedance, shares.current)


class ScheduledLoad:
    """The load at 1 pu that the scenario asks for, less what has been shed."""

    def __init__(self, scenario: Scenario, network: Network) -> None:
        changes = scenario.events_of(LoadChange)
        self._start_pu = network.buses.load_pu * scenario.loads.scale
        self._timing = [(change.at_s, change.over_s) for change in changes]
        self._sizes_pu = [self._size_pu(change, network) for change in changes]
        self._progress = [0.0] * len(changes)
        self._connected: FloatArray = np.ones(len(network.buses))
        self.load_pu: ComplexArray = self._start_pu

    def advance(self, time_s: float) -> bool:
        """Whether the demand has changed."""
        progress = [
            min(max((time_s - at_s) / over_s, 0.0), 1.0) if over_s else float(time_s + 1e-9 >= at_s)
            for at_s, over_s in self._timing
        ]
        if progress == self._progress:
            return False
        self._progress = progress
        change_pu = sum(done * size for done, size in zip(progress, self._sizes_pu, strict=True))
        self.load_pu = (self._start_pu + change_pu) * self._connected
        return True

    def shed(self, share: FloatArray) -> None:
        """What is shed stays off, and takes no part in later growth."""
        kept = 1 - share
        self._connected = self._connected * kept
        self.load_pu = self.load_pu * kept

    def _size_pu(self, change: LoadChange, network: Network) -> ComplexArray:
        parts = {None: 1 + 1j, "active": 1 + 0j, "reactive": 1j}[change.only]
        size = by_parts(self._start_pu, np.asarray(parts * change.percent / 100))
        size += complex(change.mw, change.mvar) / network.base_mva
        return size * chosen_buses(network, change.buses)


class RecoveringLoads:
    """The state z of each load, starting at rest."""

    def __init__(self, settings: Recovery, buses: Buses, voltage_pu: FloatArray) -> None:
        self._time_s = settings.time_s
        self.transient_shares = settings.transient
        self._lasting, self._transient = buses, with_shares(buses, settings.transient)
        self.factor = self._exact = self._target = self._rest(voltage_pu)

    def see(self, voltage_pu: FloatArray) -> None:
        self._target = self._rest(voltage_pu)

    def advance(self, step_s: float) -> bool:
        """Whether `factor` has changed."""
        self._exact = self._target + (self._exact - self._target) * np.exp(-step_s / self._time_s)
        if np.abs(self._exact - self.factor).max() < _WORTH_A_POWER_FLOW:
            return False
        self.factor = self._exact
        return True

    def _rest(self, voltage_pu: FloatArray) -> ComplexArray:
        voltage_pu = np.where(voltage_pu > 0, voltage_pu, 1)
        return over_parts(load_factor(self._lasting, voltage_pu), load_factor(self._transient, voltage_pu))
