"""The spline estimate of λ_max, with the reactive-limit index (Su 2016).

For each plant, λ = aQ² + bQ + c passes through three points. If −b/2a is outside its limits, it stops being
a source. For each growing load with no plant beside it, a spline through three points (|Z_L|, λ) is then read
at |Z_th|. The smallest value is the estimate. It is often too high, and nothing trips on it.
"""

from dataclasses import dataclass, field

import numpy as np

from nosepoint.arrays import FloatArray
from nosepoint.errors import NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import REGULATING, OperatingPoint, drawn_load_pu
from nosepoint.grid.plants import plants_of
from nosepoint.saved import Stateful
from nosepoint.stability.growth import Growth, total_load_pu
from nosepoint.stability.loading import walk
from nosepoint.stability.slow_work import fingerprint
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint_kernels.bus.extrapolation import REACTIVE_LIMIT_INDEX, SPLINE_LOADING

MODEL_LOADINGS = (1.0, 0.99, 0.98)
MEASURED_SPACING = 0.03  # in λ: closer points differ by little more than noise
LEAST_LOAD_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class _Sample:
    total_pu: float
    z_load_pu: FloatArray
    reactive_pu: FloatArray


@dataclass
class ExtrapolatorMemory:
    network: str = ""
    measured: list[_Sample] = field(default_factory=list)
    modelled_at_pu: float | None = None  # the total load
    modelled: list[_Sample] = field(default_factory=list)


class Extrapolator(Stateful):
    """The present point is the last of the three. The others are measured if they can be, else modelled."""

    memory: ExtrapolatorMemory

    def __init__(self, solver: MarginSolver, network: Network) -> None:
        self._solver = solver
        self._reducer = TheveninReducer(network, solver.backend, solver)
        self.memory = ExtrapolatorMemory()

    def update(self, point: OperatingPoint, growth: Growth) -> float | None:
        if fingerprint(point.network) != self.memory.network:
            self.memory = ExtrapolatorMemory(fingerprint(point.network))
        growing_pu, total_pu = float(growth.load_pu.real.sum()), total_load_pu(point)
        if growing_pu <= LEAST_LOAD_SHARE * abs(total_pu):
            return None
        now = _sample_of(point)
        # Points above the present load are no part of the rise that led here.
        spacing_pu = MEASURED_SPACING * growing_pu
        kept = [past for past in self.memory.measured if past.total_pu <= total_pu + spacing_pu]
        earlier = [past for past in kept if past.total_pu <= total_pu - spacing_pu]
        self.memory.measured = [*kept[-2:], now] if len(earlier) == len(kept) else kept
        try:
            if len(earlier) < 2:
                earlier = self._from_model(point, growth, now)
            return self._estimate(point, growth, [*earlier[-2:], now])
        except NoSolutionError:
            return None

    def _estimate(self, point: OperatingPoint, growth: Growth, three: list[_Sample]) -> float | None:
        solver = self._solver.serving(point.network)
        backend, equipment = solver.backend, solver.formulation.equipment(point.network)
        growing_pu = growth.load_pu.real.sum()
        loadings = [1 + (at.total_pu - three[-1].total_pu) / growing_pu for at in three]
        reactive = [at.reactive_pu for at in three]
        limits = equipment.q_min, equipment.q_max
        _, exhausted = backend.map(REACTIVE_LIMIT_INDEX, *limits, *reactive, *loadings)
        regulating = (point.limit == REGULATING) & ((exhausted == 0) | (equipment.q_share == 0))
        z_th = np.abs(self._reducer.impedances(point, regulating))
        (estimates,) = backend.map(SPLINE_LOADING, z_th, *(at.z_load_pu for at in three), *loadings)
        read = (z_th > 0) & (growth.load_pu != 0) & ~plants_of(point.network).present & np.isfinite(estimates)
        least = float(estimates.min(where=read, initial=np.inf))
        return least if 0 < least < np.inf else None  # below zero, the points were only noise

    def _from_model(self, point: OperatingPoint, growth: Growth, now: _Sample) -> list[_Sample]:
        """The model gives the curve's shape, which serves until the load has moved by one of its steps."""
        memory, reach_pu = self.memory, (1 - MODEL_LOADINGS[1]) * growth.load_pu.real.sum()
        if memory.modelled_at_pu is None or abs(now.total_pu - memory.modelled_at_pu) > reach_pu:
            # Set first, so that a failure is not tried again on every frame.
            memory.modelled_at_pu, memory.modelled = now.total_pu, []
            points = walk(self._solver, point, growth, MODEL_LOADINGS, persist=False)
            memory.modelled = list(map(_sample_of, points))
        if not memory.modelled:
            raise NoSolutionError("the model has no points near this one")
        base, *lighter = memory.modelled
        return [
            _Sample(
                now.total_pu + (at.total_pu - base.total_pu),
                now.z_load_pu + (at.z_load_pu - base.z_load_pu),
                now.reactive_pu + (at.reactive_pu - base.reactive_pu),
            )
            for at in reversed(lighter)
        ]


def _sample_of(point: OperatingPoint) -> _Sample:
    drawn = np.abs(drawn_load_pu(point))
    z_load_pu = np.abs(point.voltage_pu) ** 2 / np.where(drawn > 0, drawn, np.nan)
    return _Sample(total_load_pu(point), z_load_pu, point.generation_pu.imag)
