"""Reactive limits as a chain of segments.

Each bus has an angle and one more unknown, its level w. A regulated bus passes through these, as w rises:

    all plants at q_max    w = |V| ≤ set point
    held                   w = −u, in one segment for each set of plants that are inside their limits
    all plants at q_min    w = |V| ≥ set point

So reaching a limit and leaving one are the same event: w passes an end of its segment, and enters the next.
"""

from collections import defaultdict

import numpy as np

from nosepoint_kernels.problem import Floats, Pattern, Problem


class Regulators:
    """The present segments. A plant gives Q = q_fixed − q_slope w, where w is its regulated bus's."""

    def __init__(self, pattern: Pattern, problem: Problem) -> None:
        count = len(problem.load)
        self._problem = problem
        self._plants: dict[int, list[int]] = defaultdict(list)
        for plant in np.flatnonzero(problem.q_share > 0).tolist():
            self._plants[int(pattern.regulated_bus[plant])].append(plant)
        self.held = problem.is_reference.copy()
        self.setpoint, self.droop = problem.start.magnitude.copy(), np.zeros(count)
        self._plant_droop = np.zeros(count)
        if problem.controls:
            self._plant_droop[pattern.plant_buses] = problem.controls.droop
        self.low, self.high = np.full(count, -np.inf), np.full(count, np.inf)
        self.q_fixed, self.q_slope, self.limit = np.zeros(count), np.zeros(count), np.zeros(count)
        self.first_level = problem.start.magnitude.copy()
        for bus in self._plants:
            self.first_level[bus] = self._begin(bus)

    @property
    def magnitude_slope(self) -> Floats:
        """d|V|/dw."""
        return np.where(self.held, self.droop, 1.0)

    def cross(self, bus: int, upwards: bool) -> float:
        """Enters the next segment, and returns the level at which that begins."""
        side = -1 if upwards else 1
        if not self.held[bus]:
            return self._enter(bus, -side * np.inf, side)
        return self._enter(bus, -(self.high[bus] if upwards else self.low[bus]), side)

    def excess(self, level: Floats) -> Floats:
        """How far each level lies outside its segment."""
        return np.asarray(np.maximum(self.low - level, level - self.high), np.float64)

    def _begin(self, bus: int) -> float:
        problem, plants = self._problem, self._plants[bus]
        share, start = problem.q_share[plants], problem.start
        self.setpoint[bus] = share @ problem.setpoint[plants] / share.sum()
        self.droop[bus] = share**2 @ self._plant_droop[plants] / share.sum()
        for side, limits in ((1, problem.q_max), (-1, problem.q_min)):
            if (start.limit[plants] == side).all() and np.isfinite(limits[plants]).all():
                self._enter(bus, side * np.inf, side)
                return float(start.magnitude[bus])
        level = self._enter(bus, start.reactive[plants].sum() / share.sum(), 1)
        return level if self.held[bus] else self.cross(bus, upwards=True)

    def _enter(self, bus: int, demand: float, side: int) -> float:
        """Takes the first segment on that side of the demand u, and returns the level."""
        problem, plants = self._problem, self._plants[bus]
        share, q_min, q_max = problem.q_share[plants], problem.q_min[plants], problem.q_max[plants]
        # Along the direction of travel, each plant takes part from `joins` until `leaves`.
        joins, leaves = np.sort([side * q_min / share, side * q_max / share], axis=0)
        place = side * demand
        spent = leaves <= place
        self.held[bus] = not spent.all()
        if self.held[bus]:
            place = max(place, joins[~spent].min())
        limit = side * (spent.astype(float) - (joins > place))
        self.limit[plants] = limit
        self.q_slope[plants] = np.where(limit == 0, share, 0)
        self.q_fixed[plants] = np.select([limit > 0, limit < 0], [q_max, q_min])
        if not self.held[bus]:
            voltage = self.setpoint[bus] - self.droop[bus] * side * leaves.max()
            self.low[bus], self.high[bus] = sorted([voltage, -side * np.inf])
            return float(voltage)
        ends = np.concatenate([joins, leaves])
        behind, ahead = ends[ends <= place].max(), ends[ends > place].min()
        self.low[bus], self.high[bus] = sorted([-side * behind, -side * ahead])
        return float(-side * place)
