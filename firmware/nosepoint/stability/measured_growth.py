"""The direction in which the loads have really been moving: a recent average less an older one."""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import ComplexArray, FloatArray
from nosepoint.grid.islands import islands_of
from nosepoint.grid.operating_point import OperatingPoint
from nosepoint.saved import Stateful
from nosepoint.stability.growth import Growth, growth_along, proportional_growth

RECENT_S, OLDER_S = 1.0, 10.0
LEAST_MOVE = 0.002  # of the bus's load
DEVIATIONS = 5  # by which a move must stand out from the noise
WARM_UP_FRAMES = 20


@dataclass
class GrowthMemory:
    """Loads are per bus."""

    last_pu: ComplexArray
    recent_pu: ComplexArray
    older_pu: ComplexArray
    noise_squared: FloatArray
    direction_pu: ComplexArray | None = None
    frames: int = 0
    time_s: float = 0.0


class MeasuredGrowth(Stateful):
    """All loads grow until some have risen clearly. The last clear direction stays while none does."""

    memory: GrowthMemory

    def __init__(self, bus_count: int) -> None:
        nothing = np.zeros(bus_count, complex)
        self.memory = GrowthMemory(nothing, nothing, nothing, np.zeros(bus_count))

    def update(self, point: OperatingPoint, time_s: float) -> Growth:
        memory, load = self.memory, point.load_pu
        interval_s, memory.frames = abs(time_s - memory.time_s), memory.frames + 1
        # Until an average has filled, it is the plain mean of the frames so far.
        quick = max(-np.expm1(-interval_s / RECENT_S), 1 / memory.frames)
        slow = max(-np.expm1(-interval_s / OLDER_S), 1 / memory.frames)
        if memory.frames > 1:
            scatter = np.abs(load - memory.last_pu) ** 2 / 2
            memory.noise_squared = memory.noise_squared + quick * (scatter - memory.noise_squared)
        memory.recent_pu = memory.recent_pu + quick * (load - memory.recent_pu)
        memory.older_pu = memory.older_pu + slow * (load - memory.older_pu)
        memory.last_pu, memory.time_s = load, time_s

        main = islands_of(point.network).main
        move = (memory.recent_pu - memory.older_pu) * main
        noise = np.sqrt(memory.noise_squared * quick / 2)
        move = move * (np.abs(move) > np.maximum(DEVIATIONS * noise, LEAST_MOVE * np.abs(load)))
        if memory.frames >= WARM_UP_FRAMES and move.real.sum() + move.imag.sum() > 0:
            # As when those buses are named: one unit of λ adds as much as they draw now.
            memory.direction_pu = move * np.abs(load[move != 0]).sum() / np.abs(move).sum()
        if memory.direction_pu is None or not memory.direction_pu[main & (load != 0)].any():
            memory.direction_pu = (
                None  # its loads are gone, and with nothing growing there would be no margin
            )
            return proportional_growth(point)
        return growth_along(point, memory.direction_pu)
