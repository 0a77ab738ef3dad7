"""PMUs on the simulated grid: ratio and angle errors, a filter, and the benchmark's noise of 0.1 %."""

from collections import deque

import numpy as np

from nosepoint.measurements.records import Measurements, PmuState
from nosepoint.site.channels import ChannelKind
from tools.campaigns.nordic.simulator import TICK_S

NOISE, START_S, OFFSET_HZ = 1e-3, 1767225600, -0.012


class Instruments:
    def __init__(self, scenario, channels, grid, random):
        self._channels, self._random = channels, random
        self._ticks = round(1 / (scenario.frames_per_second * TICK_S))
        self._gain = np.exp(scenario.bias_percent / 100 * self._normal())
        self._weights = np.bartlett(round(scenario.filter_s / TICK_S) + 3)[1:-1]
        self._window = deque(maxlen=len(self._weights))
        # Each channel's place among the voltages, the currents at the from ends, and those at the to ends.
        buses, branches = len(grid.p.bus), len(grid.p.br)
        at_to_end = grid.p.f[channels.branch] != channels.bus
        current = buses + channels.branch + branches * at_to_end
        self._place = np.where(channels.kind == ChannelKind.VOLTAGE, channels.bus, current)
        self._series = np.array([1 / complex(branch["r"], branch["x"]) for branch in grid.p.br])
        self._own = self._series + np.array([0.5j * branch["b"] for branch in grid.p.br])
        self._good = np.full(len(channels.stations), PmuState.GOOD)
        self._no_breakers = np.full(branches, np.nan)
        self._held = None

    def _normal(self):
        return self._random.normal(size=2 * len(self._channels)).view(complex)

    def _true_phasors(self, grid):
        # The voltages were solved before this tick's tap moves and events, so they go with the last network.
        tap, on, faulted = self._held or (grid.tap, grid.on, None)
        self._held = grid.tap.copy(), grid.on.copy(), grid.faulted
        near, far = grid.V[grid.p.f], grid.V[grid.p.t]
        at_from = on * (self._own * near / tap - self._series * far) / tap
        at_to = on * (self._own * far - self._series * near / tap)
        if faulted is not None:
            at_from[faulted] += grid.FAULT * near[faulted]
        return np.concatenate([grid.V, at_from, at_to])[self._place]

    def read(self, grid):
        """The frame of this tick, if it has one."""
        self._window.append(self._true_phasors(grid))
        if round(grid.t / TICK_S) % self._ticks or len(self._window) < len(self._weights):
            return None
        turn = np.exp(1j * (grid.frame[0] + 2 * np.pi * OFFSET_HZ * grid.t))
        phasors = self._weights @ self._window / self._weights.sum() * self._gain * turn
        phasors += NOISE * np.maximum(np.abs(phasors), 0.1) * self._normal() / np.sqrt(2)
        frequency_hz = np.full(len(self._good), 50 * grid.frame[1] + OFFSET_HZ)
        return Measurements(
            self._channels, START_S + grid.t, phasors, self._good, frequency_hz, self._no_breakers
        )
