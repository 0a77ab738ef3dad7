"""Matches a station's currents to the branches, load and generator of one bus.

Each pairing costs log(1 + d²), where d is how far the measured power lies from the expected one, in
tolerances. The case's own flows give a loose expectation. A PMU at the far end gives a tight one.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.commissioning.corrections import SECONDARY_FROM, rounded
from nosepoint.commissioning.drafting.quantities import Quantity
from nosepoint.commissioning.drafting.scaling import Scaling
from nosepoint.grid.admittance import branch_admittances
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu
from nosepoint.site.circuits import circuits_at

_UNUSED_COST = 3.5
_REVERSED_COST = 1.5
_SCALED_COST = 3
_NAMED_GAIN = 12  # a name outweighs any flow, since flows change
_NUMBERED_GAIN = 1.5  # but LINE 2 need not go to bus 2
_FITS_LIKE_ANOTHER = "it fits the voltages at both ends, but so does another"


@dataclass(frozen=True)
class Outlet:
    key: str  # load, generator or branches
    power_pu: complex  # in the case
    names: tuple[str, ...]  # patterns that name it beyond doubt
    branch: int = -1
    far_bus: int = -1
    admittances: tuple[complex, complex] = (0, 0)  # by its own voltage, and by the far one


@dataclass(frozen=True)
class Pairing:
    cost: float
    ratio: float  # of all the currents
    outlets: dict[Quantity, tuple[Outlet, str]]  # each with its reason, unless it is beyond doubt


def words(name: str) -> str:
    """Lower case, with one space between words and around numbers."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name.casefold()))


class Outlets:
    def __init__(self, point: OperatingPoint) -> None:
        self.point, self._network = point, point.network
        self._admittances = branch_admittances(point.network.branches)
        self._load_pu = drawn_load_pu(point)
        self._known: dict[int, list[Outlet]] = {}

    def at(self, bus: int) -> list[Outlet]:
        if bus not in self._known:
            outlets = [self._branch(bus, branch) for branch in circuits_at(self._network, bus)]
            if self._load_pu[bus] != 0:
                outlets.append(Outlet("load", self._load_pu[bus], ("i? ?(load|ld)",)))
            if bus in self._network.generators.bus:
                outlets.append(
                    Outlet("generator", self.point.generation_pu[bus], ("i? ?(gen|generator|unit)",))
                )
            self._known[bus] = outlets
        return self._known[bus]

    def pair(
        self, bus: int, currents: list[Quantity], scaling: Scaling, seen_pu: dict[int, complex]
    ) -> Pairing:
        """`seen_pu` holds the voltages that other PMUs measure, by bus."""
        outlets = self.at(bus)
        expected = np.array([outlet.power_pu for outlet in outlets], complex)
        amperes = self._network.base_mva * 1e3 / math.sqrt(3) / scaling.base_kv
        powers = scaling.voltage_pu * np.conj([current.value for current in currents]) / amperes
        ratio = _common_ratio(powers, expected)
        costs = _distances(powers * ratio, expected, 0.25 * np.abs(expected) + 0.05)
        reasons = np.full(costs.shape, "its power is nearest to the case's there", object)
        named = np.zeros(costs.shape, bool)
        for column, outlet in enumerate(outlets):
            if np.isfinite(far := seen_pu.get(outlet.far_bus, math.nan)) and np.isfinite(scaling.voltage_pu):
                power = scaling.voltage_pu * np.conj(np.dot(outlet.admittances, [scaling.voltage_pu, far]))
                tolerance = 0.003 * abs(outlet.admittances[1]) + 0.05 * abs(power) + 0.01
                by_ohm = _distances(powers * ratio, np.array([power]), np.array([tolerance]))[:, 0]
                fits = by_ohm < 1
                costs[:, column] = np.where(fits, by_ohm - 1, (costs[:, column] + by_ohm) / 2)
                reasons[fits, column] = "" if fits.sum() == 1 else _FITS_LIKE_ANOTHER
            for row, current in enumerate(currents):
                gain = self._name_gain(current, outlet)
                costs[row, column] -= gain
                named[row, column] = gain == _NAMED_GAIN
        alone = (named.sum(axis=0) == 1) & (named.sum(axis=1, keepdims=True) == 1)
        reasons[named & alone] = ""
        reasons[named & ~alone & (reasons != "")] = "from its name, which another shares"
        pairs = zip(*linear_sum_assignment(np.minimum(costs, _UNUSED_COST)), strict=True)
        kept = [pair for pair in pairs if costs[pair] < _UNUSED_COST]
        cost = sum(costs[pair] for pair in kept) + _UNUSED_COST * (len(currents) - len(kept))
        cost += 0.5 * (len(outlets) - len(kept)) + _SCALED_COST * (ratio != 1)
        paired = {currents[row]: (outlets[column], reasons[row, column]) for row, column in kept}
        return Pairing(cost, ratio, paired)

    def _branch(self, bus: int, branch: int) -> Outlet:
        branches, y, voltage = self._network.branches, self._admittances, self.point.voltage_pu
        if branches.from_bus[branch] == bus:
            far, own_and_far = int(branches.to_bus[branch]), (y.from_from[branch], y.from_to[branch])
        else:
            far, own_and_far = int(branches.from_bus[branch]), (y.to_to[branch], y.to_from[branch])
        power = voltage[bus] * np.conj(np.dot(own_and_far, voltage[[bus, far]]))
        here, there = self._network.buses.number[[bus, far]]
        names = [
            f"i? ?(br|branch) {branch + 1}",
            f"i? ?(to|bus) {there}",
            f"{here} {there}",
            f"{there} {here}",
        ]
        if len(far_name := re.sub(r"[\d ]+$", "", words(self._network.buses.name[far]))) > 3:
            names.append(re.escape(far_name))
        return Outlet("branches", power, tuple(names), branch, far, own_and_far)

    def _name_gain(self, current: Quantity, outlet: Outlet) -> float:
        name = words(current.names[0])
        if any(re.search(rf"\b{pattern}\b", name) for pattern in outlet.names):
            return _NAMED_GAIN
        numbered = outlet.far_bus >= 0 and str(self._network.buses.number[outlet.far_bus]) in name.split()
        return _NUMBERED_GAIN * numbered


def _distances(powers: ComplexArray, expected: ComplexArray, tolerance: FloatArray) -> FloatArray:
    forward, backward = (
        np.log1p(np.abs((sign * powers[:, None] - expected) / tolerance) ** 2) for sign in (1, -1)
    )
    nearer: FloatArray = np.minimum(forward, backward + _REVERSED_COST)
    return np.nan_to_num(nearer, nan=_UNUSED_COST + _NUMBERED_GAIN)


def _common_ratio(powers: ComplexArray, expected: ComplexArray) -> float:
    measured = np.abs(powers[np.abs(powers) > 0])
    if not len(measured) or not len(expected):
        return 1
    ratio = np.sort(np.abs(expected))[-len(measured) :].mean() / measured.mean()
    return rounded(float(ratio), 0.1) if SECONDARY_FROM < ratio < 1e6 else 1
