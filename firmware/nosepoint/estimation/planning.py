"""How uncertain a margin would be at a given operating point, for PMUs that need not exist yet."""

from dataclasses import replace
from math import inf

import numpy as np

from nosepoint.arrays import BoolArray
from nosepoint.estimation.base_case import deviations_at, outage_odds_at
from nosepoint.estimation.calibration import class_errors
from nosepoint.estimation.circuit import SiteModel
from nosepoint.estimation.fit import fit_afresh
from nosepoint.estimation.measurement_model import MeasurementModel
from nosepoint.estimation.pacing import WorkBudget
from nosepoint.estimation.problem import Assumptions, FitProblem
from nosepoint.estimation.reading import read_point
from nosepoint.estimation.regulation import Regulation
from nosepoint.estimation.topology import Topology
from nosepoint.estimation.uncertainty import MarginInterval, Uncertainty
from nosepoint.grid.network import Network
from nosepoint.grid.operating_point import OperatingPoint, Sensitivity
from nosepoint.site.channels import Channels
from nosepoint.site.estimation import EstimationSettings
from nosepoint_kernels import Backend


def expected_interval(
    point: OperatingPoint,
    sensitivity: Sensitivity,
    channels: Channels,
    settings: EstimationSettings,
    age_s: float,
    backend: Backend,
) -> tuple[MarginInterval, BoolArray]:
    """The interval, and the observed buses. The errors are of their class, and the case is of that age."""
    case = _as_case(point)
    model = MeasurementModel(case, channels, backend)
    every, released = np.ones(len(channels), bool), np.zeros(len(model.terminals), bool)
    errors, deviations = class_errors(settings.noise_percent / 100), deviations_at(age_s, settings)
    assumed = Assumptions(Topology.of(case), every, ~every, released, every + 0j, errors, deviations)
    problem = FitProblem(SiteModel(model, settings, case, case), assumed)
    if not problem.observed.any():
        return MarginInterval(inf, inf), problem.observed
    true = problem.circuit.stored_state()
    readings_pu = (problem.circuit.matrix @ true.unknowns)[model.channel_rows]
    fit = fit_afresh(problem, readings_pu, true, WorkBudget(model.bus_count))
    reading = read_point(fit, Regulation(case), soft_spread=1.0, is_settled=True)
    return Uncertainty().interval(reading, sensitivity, 1.0, 1.0, outage_odds_at(age_s)), problem.observed


def _as_case(point: OperatingPoint) -> Network:
    network, units = point.network, point.network.generators
    running = np.maximum(np.bincount(units.bus, units.in_service, len(network.buses)), 1)
    return replace(
        network,
        buses=replace(network.buses, load_pu=point.load_pu, voltage_pu=point.voltage_pu),
        generators=replace(units, power_pu=(point.generation_pu / running)[units.bus]),
    )
