"""The margins of a simulated grid, against which an estimate is judged."""

from dataclasses import replace

import numpy as np

from nosepoint.grid.network import Buses, Network
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu, nominal_load_pu
from nosepoint.grid.plant_controls import plant_controls_of
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.results import Margin
from nosepoint.stability.solver import MarginSolver


def as_ordinary(point: OperatingPoint, rated: Network, case_buses: Buses) -> OperatingPoint:
    """The same state, for the ordinary margin: with the case's load model and limits, and no droop."""
    setpoint_pu = point.setpoint_pu
    if rated.long_term:
        plants = plant_controls_of(rated)
        setpoint_pu = setpoint_pu - plants.droop * plants.output_pu(
            point.generation_pu, np.abs(point.voltage_pu)
        )
        buses = replace(
            rated.buses, current_share=case_buses.current_share, impedance_share=case_buses.impedance_share
        )
        rated = replace(rated, buses=buses, long_term=False)
    load_pu = nominal_load_pu(rated.buses, drawn_load_pu(point), point.voltage_pu)
    return replace(point, network=rated, load_pu=load_pu, setpoint_pu=setpoint_pu, most_output_pu=None)


def margin_or_none(solver: MarginSolver, point: OperatingPoint, upper_half: bool) -> Margin | None:
    solver, growth = solver.serving(point.network), proportional_growth(point)
    (trace,) = solver.trace_noses([solver.nose_problem(point, growth)], upper_half)
    return solver.describe(trace, point, growth) if trace.nose else None
