"""Field limiters (OELs) over time, from the `machines` table.

A timer runs while the field current is over its limit, and runs back while it is under:

    fixed time      1 for each second, until limiter_delay_s
    inverse time    the excess for each second, until limiter_delay_pu_s

The limiter then brings the field down, and holds it until the regulator asks for less.
"""

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import AT_Q_MAX, OperatingPoint
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.simulation.controls import TIMER_SLACK_S

CEILING = 1.6  # of the exciter, as a multiple of the limit
TAKEOVER_S = 2.0  # the field winding's inductance allows no step


class FieldLimiters:
    """The units of a plant have one limiter, with the mean of their limits and the least of their delays."""

    def __init__(self, network: Network, usual_delay_s: float) -> None:
        machines, units, count = network.machines, network.generators, len(network.buses)
        assert machines is not None
        self._buses = buses = np.flatnonzero(plant_controls_of(network).has_oel)
        running, home = units.in_service, units.bus[units.in_service]

        def summed(values: FloatArray) -> FloatArray:
            return np.bincount(home, values[running], count)[buses].astype(np.float64)

        def least(values: FloatArray) -> FloatArray:
            found = np.full(count, np.nan)
            np.fmin.at(found, home, values[running])
            return found[buses]

        self._limit_pu = summed(machines.field_limit_pu * machines.rating_pu) / summed(machines.rating_pu)
        fixed_s, inverse_pu_s = least(machines.limiter_delay_s), least(machines.limiter_delay_pu_s)
        self._is_inverse = np.isfinite(inverse_pu_s) & np.isnan(fixed_s)
        self._delay = np.where(self._is_inverse, inverse_pu_s, np.nan_to_num(fixed_s, nan=usual_delay_s))
        self._timer, self._field_pu = np.zeros(len(buses)), np.zeros(len(buses))
        self._is_capped = np.zeros(len(buses), bool)  # the field is at the most that it may be now
        self._acting_s = np.full(len(buses), np.nan)  # since it took over
        self._taken_at_pu = self._field_pu
        self._count = count

    @property
    def acting(self) -> list[int]:
        """The positions of those buses."""
        return list(self._buses[np.isfinite(self._acting_s)].tolist())

    def see(self, point: OperatingPoint) -> None:
        plants, buses = plant_controls_of(point.network), self._buses
        output_pu = plants.output_pu(point.generation_pu, np.abs(point.voltage_pu))[buses]
        rating = plants.machines.rating[buses]
        has_field = plants.has_oel[buses] & (point.voltage_pu[buses] != 0)
        self._field_pu = has_field * (
            1 + output_pu * plants.machines.xd[buses] / np.where(has_field, rating, 1)
        )
        self._is_capped = has_field & (point.limit[buses] == AT_Q_MAX)

    def advance(self, step_s: float) -> bool:
        """Whether the most that a plant may give has changed."""
        before_s, excess_pu = self._acting_s, self._field_pu - self._limit_pu
        is_held = np.isfinite(before_s) & (self._is_capped | (before_s < TAKEOVER_S))
        rate = np.where(self._is_inverse, excess_pu, np.sign(excess_pu)) * ~is_held
        self._timer = np.clip(self._timer + rate * step_s, 0, self._delay)
        takes_over = ~is_held & (excess_pu > 0) & (self._timer >= self._delay - TIMER_SLACK_S)
        self._taken_at_pu = np.where(takes_over, self._field_pu, self._taken_at_pu)
        self._acting_s = np.where(
            is_held, np.minimum(before_s + step_s, TAKEOVER_S), np.where(takes_over, 0, np.nan)
        )
        return not np.array_equal(before_s, self._acting_s, equal_nan=True)

    def most_output_pu(self, network: Network) -> FloatArray:
        """For `OperatingPoint`."""
        plants, buses = plant_controls_of(network), self._buses
        has_oel = plants.has_oel[buses]
        scale = np.where(
            has_oel, plants.machines.rating[buses] / np.where(has_oel, plants.machines.xd[buses], 1), np.nan
        )
        held_pu, left = plants.most_output_pu[buses], 1 - self._acting_s / TAKEOVER_S
        falling_pu = held_pu + left * ((self._taken_at_pu - 1) * scale - held_pu)
        most_pu = np.full(self._count, np.nan)
        most_pu[buses] = np.where(np.isnan(left), (CEILING * self._limit_pu - 1) * scale, falling_pu)
        return most_pu
