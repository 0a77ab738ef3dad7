"""The slow controls that drag a stressed grid towards collapse: tap changers and reactive limits."""

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.errors import InputError
from nosepoint.grid.controls import TapChangers
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.simulation.scenario import Limiters, TapGroup
from nosepoint.stability.demand import USUAL_FIRST_S, USUAL_NEXT_S

_WHOLE_STEP = 0.99  # files round their ratios
TIMER_SLACK_S = 1e-9  # a sum of frame periods falls just short of a round delay
_ABOVE_LIMIT_PU = 1e-6


class TapControl:
    """Each transformer holds a voltage, a step at a time."""

    def __init__(self, taps: TapChangers, start: OperatingPoint) -> None:
        self._taps, ratio = taps, np.abs(start.network.branches.tap[taps.branch])
        self._lowest, self._highest = (
            (edge - ratio) / taps.ratio_step for edge in (taps.ratio_min, taps.ratio_max)
        )
        self._first_s = np.nan_to_num(taps.first_delay_s, nan=USUAL_FIRST_S)
        self._next_s = np.nan_to_num(taps.next_delay_s, nan=USUAL_NEXT_S)
        self._position = np.zeros(len(taps), np.int64)
        self._wanted = np.zeros(len(taps), np.int64)
        self._wait_s = self._first_s.copy()
        self.see(start)

    def see(self, point: OperatingPoint) -> None:
        taps = self._taps
        voltage_pu = np.abs(point.voltage_pu[taps.controlled_bus])
        rise = (voltage_pu < taps.v_min_pu).astype(np.int64) - (voltage_pu > taps.v_max_pu)
        wanted = np.where(taps.raises_with_ratio, rise, -rise)
        room = np.where(wanted > 0, self._highest - self._position, self._position - self._lowest)
        wanted *= point.network.branches.in_service[taps.branch] & (voltage_pu > 0) & (room > _WHOLE_STEP)
        self._wait_s = np.where(wanted == self._wanted, self._wait_s, self._first_s)
        self._wanted = wanted

    def advance(self, step_s: float) -> bool:
        """Whether a tap has moved."""
        if not self._wanted.any():
            return False
        self._wait_s -= step_s * (self._wanted != 0)
        due = self._wait_s <= TIMER_SLACK_S
        self._position += self._wanted * due
        self._wait_s[due] = self._next_s[due]
        return bool(due.any())

    def moved(self, tap: ComplexArray) -> ComplexArray:
        """The case's ratios, with the steps taken so far."""
        tap, rows = tap.copy(), self._taps.branch
        tap[rows] *= 1 + self._position * self._taps.ratio_step / np.abs(tap[rows])
        return tap


def group_table(group: TapGroup, start: OperatingPoint) -> TapChangers:
    """Each of the group's transformers holds the voltage on its low side."""
    network, rows = start.network, controlled_rows(group, start.network)
    bus, ratio, each = _low_side(network)[rows], np.abs(network.branches.tap[rows]), np.ones(len(rows))
    setpoint_pu = each * (group.setpoint_pu or np.abs(start.voltage_pu[bus]))
    return TapChangers(
        branch=rows,
        controlled_bus=bus,
        raises_with_ratio=bus == network.branches.from_bus[rows],
        ratio_min=ratio - group.steps * group.step_pu,
        ratio_max=ratio + group.steps * group.step_pu,
        ratio_step=each * group.step_pu,
        v_min_pu=setpoint_pu - group.deadband_pu,
        v_max_pu=setpoint_pu + group.deadband_pu,
        first_delay_s=each * group.first_delay_s,
        next_delay_s=each * group.next_delay_s,
    )


def _low_side(network: Network) -> IntArray:
    """Between equal base voltages, the end with more load."""
    buses, start, end = network.buses, network.branches.from_bus, network.branches.to_bus
    kv, load = buses.base_kv, np.abs(buses.load_pu)
    return np.where(np.where(kv[start] == kv[end], load[start] > load[end], kv[start] < kv[end]), start, end)


def controlled_rows(settings: TapGroup, network: Network) -> IntArray:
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


class ReactiveLimiters:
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
        before, self._held = self._held, self._over_s >= self._settings.delay_s - TIMER_SLACK_S
        return not np.array_equal(before, self._held)

    def q_max_pu(self) -> FloatArray:
        """Per unit of the case: what it may deliver now."""
        rated = self._units.q_max_pu
        ceiling = rated + np.abs(rated) * self._settings.overload_percent / 100
        return np.where(self._held[self._units.bus], rated, ceiling)
