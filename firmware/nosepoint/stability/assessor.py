"""The stability stage of the pipeline: from a state to its margin, Thevenin equivalents and N-1 ranking."""

from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray, SavedState
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.state import State
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import REGULATING, OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.site.margin import ContingencySettings, MarginSettings
from nosepoint.stability.extrapolation import Extrapolator
from nosepoint.stability.growth import Growth, growth_weights, proportional_growth
from nosepoint.stability.live_sweep import LiveSweep
from nosepoint.stability.load_model import ZipLoads
from nosepoint.stability.measured_growth import MeasuredGrowth
from nosepoint.stability.results import Assessment, Basis
from nosepoint.stability.slow_work import Scheduler
from nosepoint.stability.solver import MarginSolver, q_limit_mask
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint.stability.tracking import MarginTracker
from nosepoint_kernels import Backend


class Assessor:
    def __init__(
        self,
        network: Network,
        backend: Backend,
        margin: MarginSettings,
        contingencies: ContingencySettings | None,
        scheduler: Scheduler,
    ) -> None:
        self._q_limits = q_limit_mask(network, margin.q_limits)
        self.solver = solver = MarginSolver(network, backend, self._q_limits)
        self._weights = growth_weights(network, margin.grow)
        self._zip_loads = None if margin.zip is None else ZipLoads(margin.zip)
        self._reducer = TheveninReducer(network, backend, solver)
        self._tracker = MarginTracker(solver, scheduler, margin.confirm_every_frames)
        self._extrapolator = Extrapolator(solver, network)
        self._measured = MeasuredGrowth(len(network.buses)) if margin.grow == "measured" else None
        self._sweep = None if contingencies is None else LiveSweep(network, solver, contingencies, scheduler)

    def assess(self, state: State) -> Assessment:
        time_s, point = state.time_s, state.point
        if point is None:
            return Assessment(time_s, None, state.reason or "the state is unknown")
        if not (np.isfinite(point.voltage_pu + point.load_pu + point.generation_pu)).all():
            return Assessment(time_s, None, "the state has gaps")
        if not self._q_limits.all():
            point = _without_limits(point, ~self._q_limits)
        if self._zip_loads is not None:
            point = self._zip_loads.applied_to(point)
        growth = self._growth(point, time_s)
        try:
            margin = self._tracker.update(point, growth, time_s)
        except NoSolutionError as error:
            return Assessment(time_s, None, str(error))
        assessment = Assessment(
            time_s,
            margin,
            lambda_extrapolated=self._extrapolator.update(point, growth),
            sweep=self._sweep.update(point, growth, time_s) if self._sweep else None,
            basis=Basis(point, growth),
        )
        try:
            return replace(assessment, thevenin=self._reducer.reduce(point))
        except NoSolutionError:
            return assessment

    def save(self) -> SavedState:
        return {name: part.save() for name, part in self._stateful_parts().items()}

    def restore(self, saved: SavedState) -> None:
        for name, part in self._stateful_parts().items():
            part.restore(saved[name])

    def _growth(self, point: OperatingPoint, time_s: float) -> Growth:
        if self._measured is not None:
            return self._measured.update(point, time_s)
        return proportional_growth(point, self._weights)

    def _stateful_parts(self) -> dict[str, MarginTracker | Extrapolator | MeasuredGrowth | LiveSweep]:
        parts: dict[str, MarginTracker | Extrapolator | MeasuredGrowth | LiveSweep | None] = {
            "tracker": self._tracker,
            "extrapolator": self._extrapolator,
            "measured_growth": self._measured,
            "sweep": self._sweep,
        }
        return {name: part for name, part in parts.items() if part is not None}


def _without_limits(point: OperatingPoint, unlimited: BoolArray) -> OperatingPoint:
    """A plant whose limits are set aside holds its present voltage, so that the state stays as measured."""
    freed = unlimited & (point.limit != REGULATING)
    present_pu = np.abs(point.voltage_pu)[plants_of(point.network).regulated_bus]
    return replace(
        point, setpoint_pu=np.where(freed, present_pu, point.setpoint_pu), limit=point.limit * ~freed
    )
