"""The stability stage: from a state to its margin, its long-term margin and its N-1 ranking."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.errors import NoSolutionError
from nosepoint.estimation.state import State
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import REGULATING, OperatingPoint
from nosepoint.grid.plants import plants_of
from nosepoint.measurements.disturbance import CALM, Disturbance
from nosepoint.saved import Stateful
from nosepoint.site.margin import ContingencySettings, MarginSettings
from nosepoint.stability.backends import time_on_site
from nosepoint.stability.growth import Growth, carried_to, growth_weights, proportional_growth
from nosepoint.stability.limits_error import limits_error_percent
from nosepoint.stability.live_equilibrium import LiveEquilibrium
from nosepoint.stability.live_sweep import LiveSweep
from nosepoint.stability.load_model import ZipLoads
from nosepoint.stability.long_term import has_slow_controls, is_short_of_generation
from nosepoint.stability.measured_growth import MeasuredGrowth
from nosepoint.stability.plant_limits import PlantLimits
from nosepoint.stability.results import Assessment, Basis, LongTerm
from nosepoint.stability.slow_work import Scheduler
from nosepoint.stability.solver import MarginSolver, q_limit_mask
from nosepoint.stability.tracking import MarginTracker
from nosepoint.stability.unseen_demand import UnseenDemand
from nosepoint_kernels import Backend


class Assessor(Stateful):
    def __init__(
        self,
        network: Network,
        backend: Backend,
        margin: MarginSettings,
        contingencies: ContingencySettings | None,
        scheduler: Scheduler,
        pmu_buses: Sequence[int] = (),
    ) -> None:
        self._q_limits = q_limit_mask(network, margin.q_limits)
        self.solver = solver = MarginSolver(network, backend, self._q_limits)
        time_on_site(solver, network)
        self._weights = growth_weights(network, margin.grow)
        self._zip_loads = None if margin.zip is None else ZipLoads(margin.zip)
        self._limits = PlantLimits(network, backend)
        self._tracker = MarginTracker(solver, scheduler, margin.confirm_every_frames)
        self._measured = MeasuredGrowth(len(network.buses)) if margin.grow == "measured" else None
        self._sweep = None if contingencies is None else LiveSweep(network, solver, contingencies, scheduler)
        measured = np.isin(np.arange(len(network.buses)), pmu_buses)
        self._equilibrium = (
            LiveEquilibrium(network, measured, backend) if has_slow_controls(network) else None
        )
        self._unseen_demand = UnseenDemand()
        self._long_term_tracker = MarginTracker(
            solver, scheduler, margin.confirm_every_frames, long_term=True
        )

    def parts(self) -> dict[str, Stateful | None]:
        return {
            "limits": self._limits,
            "tracker": self._tracker,
            "measured_growth": self._measured,
            "sweep": self._sweep,
            "equilibrium": self._equilibrium,
            "unseen_demand": self._unseen_demand,
            "long_term_tracker": self._long_term_tracker,
        }

    def assess(self, state: State, disturbance: Disturbance = CALM, interval_s: float = 0.0) -> Assessment:
        time_s, point = state.time_s, state.point
        if point is None:
            return Assessment(time_s, None, state.reason or "the state is unknown")
        if not np.isfinite(point.voltage_pu + point.load_pu + point.generation_pu).all():
            return Assessment(time_s, None, "the state has gaps")
        if not self._q_limits.all():
            point = _without_limits(point, ~self._q_limits)
        if self._zip_loads is not None:
            point = self._zip_loads.applied_to(point)
        observed = _observed(point.network, state.unobserved_buses)
        watched = self._q_limits & observed & observed[plants_of(point.network).regulated_bus]
        basis = Basis(
            self._limits.applied_to(point, watched, disturbance, interval_s), self._growth(point, time_s)
        )
        settled_basis = None
        if self._equilibrium is not None:
            settled = self._equilibrium.update(point, observed, watched, disturbance, interval_s)
            self._unseen_demand.update(settled.load_pu, observed, disturbance, interval_s)
            settled_basis = Basis(settled, carried_to(settled, basis.growth))
        assessment = self._present(basis, settled_basis, time_s)
        margin = assessment.margin
        if settled_basis is not None:
            basis = settled_basis
            try:
                margin = self._long_term_tracker.update(basis.point, basis.growth, time_s)
            except NoSolutionError as error:
                return replace(assessment, reason=assessment.reason or f"in the long term, {error}")
        if margin is None:
            return assessment
        error_percent = limits_error_percent(basis.point, margin) + self._unseen_demand.error_percent(margin)
        short = is_short_of_generation(basis.point)
        return replace(
            assessment, long_term=LongTerm(margin, basis, error_percent, generation_exhausted=short)
        )

    def _present(self, basis: Basis, long_term: Basis | None, time_s: float) -> Assessment:
        try:
            margin = self._tracker.update(basis.point, basis.growth, time_s)
        except NoSolutionError as error:
            return Assessment(time_s, None, str(error))
        sweep = self._sweep.update(basis, long_term, time_s) if self._sweep else None
        return Assessment(time_s, margin, sweep=sweep, basis=basis)

    def _growth(self, point: OperatingPoint, time_s: float) -> Growth:
        if self._measured is not None:
            return self._measured.update(point, time_s)
        return proportional_growth(point, self._weights)


def _observed(network: Network, unobserved_numbers: tuple[int, ...]) -> BoolArray:
    observed = np.ones(len(network.buses), bool)
    observed[[network.bus_position(number) for number in unobserved_numbers]] = False
    return observed


def _without_limits(point: OperatingPoint, unlimited: BoolArray) -> OperatingPoint:
    """A plant whose limits are set aside holds its present voltage, so that the state stays as measured."""
    freed = unlimited & (point.limit != REGULATING)
    present_pu = np.abs(point.voltage_pu)[plants_of(point.network).regulated_bus]
    return replace(
        point, setpoint_pu=np.where(freed, present_pu, point.setpoint_pu), limit=point.limit * ~freed
    )
