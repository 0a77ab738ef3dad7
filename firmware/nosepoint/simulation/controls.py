"""The slow controls that drag a stressed grid towards collapse: tap changers and excitation limiters."""

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.errors import InputError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.simulation.scenario import Limiters, TapChangers

_TIMER_SLACK_S = 1e-9  # a sum of frame periods falls just short of a round delay
_ABOVE_LIMIT_PU = 1e-6


class TapControl:
    """Each transformer holds the voltage on its low side, a step at a time."""

    def __init__(self, settings: TapChangers, start: OperatingPoint) -> None:
        network = start.network
        self._settings = settings
        self._rows = controlled_rows(settings, network)
        self._bus = _low_side(network)[self._rows]
        # The ratio is at the from end: raising it raises that end's voltage against the other's.
        self._raises = np.where(self._bus == network.branches.from_bus[self._rows], 1, -1)
        self._setpoint_pu = settings.setpoint_pu or np.abs(start.voltage_pu[self._bus])
        self._position = np.zeros(len(self._rows), np.int64)
        self._wanted = np.zeros(len(self._rows), np.int64)
        self._wait_s = np.full(len(self._rows), settings.first_delay_s)
        self.see(start)

    def see(self, point: OperatingPoint) -> None:
        voltage_pu = np.abs(point.voltage_pu[self._bus])
        error = self._setpoint_pu - voltage_pu
        working = point.network.branches.in_service[self._rows] & (voltage_pu > 0)
        wanted = np.sign(error).astype(np.int64) * self._raises * (np.abs(error) > self._settings.deadband_pu)
        wanted *= working & (np.abs(self._position + wanted) <= self._settings.steps)
        self._wait_s[wanted != self._wanted] = self._settings.first_delay_s
        self._wanted = wanted

    def advance(self, step_s: float) -> bool:
        """Whether a tap has moved."""
        if not self._wanted.any():
            return False
        self._wait_s -= step_s * (self._wanted != 0)
        due = self._wait_s <= _TIMER_SLACK_S
        self._position += self._wanted * due
        self._wait_s[due] = self._settings.next_delay_s
        return bool(due.any())

    def moved(self, tap: ComplexArray) -> ComplexArray:
        """The case's ratios, with the steps taken so far."""
        tap = tap.copy()
        tap[self._rows] *= 1 + self._position * self._settings.step_pu / np.abs(tap[self._rows])
        return tap


def _low_side(network: Network) -> IntArray:
    """Between equal base voltages, the end with more load."""
    buses, start, end = network.buses, network.branches.from_bus, network.branches.to_bus
    kv, load = buses.base_kv, np.abs(buses.load_pu)
    return np.where(np.where(kv[start] == kv[end], load[start] > load[end], kv[start] < kv[end]), start, end)


def controlled_rows(settings: TapChangers, network: Network) -> IntArray:
    is_transformer = network.branches.is_transformer
    if settings.branches is None:
        feeds_load = (network.buses.load_pu != 0) & ~plants_of(network).regulates
        rows = np.flatnonzero(is_transformer & feeds_load[_low_side(network)])
        if not len(rows):
            raise InputError(
                f"No transformer of {network.name} feeds a load. Name the tap changers' branches."
            )
        return rows
    for row in settings.branches:
        if row > len(is_transformer) or not is_transformer[row - 1]:
            raise InputError(f"Branch {row} of {network.name} is no transformer, so it has no tap changer.")
    return np.asarray(np.unique(settings.branches) - 1, np.int64)


class ExcitationLimiters:
    """A plant that has run above its reactive limit for the delay is held to it, until it needs less."""

    def __init__(self, settings: Limiters, network: Network) -> None:
        self._settings = settings
        self._units = network.generators
        # A plant that starts at its limit has been there for a long time.
        self._over_s: FloatArray = np.full(len(network.buses), np.inf)
        self._pressed: BoolArray = np.zeros(len(network.buses), bool)
        self._held: BoolArray = np.ones(len(network.buses), bool)

    def see(self, point: OperatingPoint, rated: Network) -> None:
        self._pressed = point.generation_pu.imag > plants_of(rated).q_max_pu - _ABOVE_LIMIT_PU

    def advance(self, step_s: float) -> bool:
        """Whether a limiter has acted or let go."""
        self._over_s = np.where(self._pressed, self._over_s + step_s, 0)
        before, self._held = self._held, self._over_s >= self._settings.delay_s - _TIMER_SLACK_S
        return not np.array_equal(before, self._held)

    def q_max_pu(self) -> FloatArray:
        """Per unit of the case: what it may deliver now."""
        rated = self._units.q_max_pu
        ceiling = rated + np.abs(rated) * self._settings.overload_percent / 100
        return np.where(self._held[self._units.bus], rated, ceiling)
