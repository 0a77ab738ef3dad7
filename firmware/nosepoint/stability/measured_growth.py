"""The direction in which the loads have really been moving: a recent average less an older one."""

import numpy as np

from nosepoint.arrays import ComplexArray, SavedState
from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.stability.growth import Growth, growth_along, proportional_growth

RECENT_S, OLDER_S = 1.0, 10.0
LEAST_MOVE = 0.002  # of the bus's load
DEVIATIONS = 5  # by which a move must stand out from the noise
WARM_UP_FRAMES = 20


class MeasuredGrowth:
    """All loads grow until some have risen clearly. The last clear direction stays while none does."""

    def __init__(self, bus_count: int) -> None:
        self._frames, self._time_s = 0, 0.0
        self._last: ComplexArray = np.zeros(bus_count, complex)
        self._recent = self._older = self._last
        self._noise_squared = np.zeros(bus_count)
        self._direction: ComplexArray | None = None

    def update(self, point: OperatingPoint, time_s: float) -> Growth:
        load, interval_s = point.load_pu, abs(time_s - self._time_s)
        self._frames += 1
        # Until an average has filled, it is the plain mean of the frames so far.
        quick = max(-np.expm1(-interval_s / RECENT_S), 1 / self._frames)
        slow = max(-np.expm1(-interval_s / OLDER_S), 1 / self._frames)
        if self._frames > 1:
            scatter = np.abs(load - self._last) ** 2 / 2
            self._noise_squared = self._noise_squared + quick * (scatter - self._noise_squared)
        self._recent = self._recent + quick * (load - self._recent)
        self._older = self._older + slow * (load - self._older)
        self._last, self._time_s = load, time_s

        main = islands_of(point.network).main
        move = (self._recent - self._older) * main
        noise = np.sqrt(self._noise_squared * quick / 2)
        move = move * (np.abs(move) > np.maximum(DEVIATIONS * noise, LEAST_MOVE * np.abs(load)))
        if self._frames >= WARM_UP_FRAMES and move.real.sum() + move.imag.sum() > 0:
            # As when those buses are named: one unit of λ adds as much as they draw now.
            self._direction = move * np.abs(load[move != 0]).sum() / np.abs(move).sum()
        if self._direction is not None and not self._direction[main & (load != 0)].any():
            self._direction = None  # its loads are gone, and with nothing growing there would be no margin
        return proportional_growth(point) if self._direction is None else growth_along(point, self._direction)

    def save(self) -> SavedState:
        return dict(vars(self))

    def restore(self, saved: SavedState) -> None:
        vars(self).update({name: saved[name] for name in vars(self)})
