from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.generate import generate_site
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.solver import MarginSolver

LAMBDA_MAX = 1.777995  # of case14
PMU_BUSES = [2, 6, 7, 9]


def test_a_state_far_down_the_lower_half_trips_although_the_nose_is_far_away():
    network, backend = load_case("case14"), choose_backend()
    solver, stored, scale = MarginSolver(network, backend), stored_point(network), LAMBDA_MAX / 1.15
    upper = solver.power_flow(
        replace(stored, load_pu=stored.load_pu * scale, generation_pu=stored.generation_pu * scale)
    )
    nose = solver.margin(upper).nose_voltage_pu
    mirrored = (2 * abs(nose) - abs(upper.voltage_pu)) * np.exp(
        1j * (2 * np.angle(nose) - np.angle(upper.voltage_pu))
    )
    lower = solver.power_flow(replace(upper, voltage_pu=mirrored), persist=False)
    assert abs(lower.voltage_pu).min() < abs(nose).min()

    pipeline = Pipeline(generate_site(network, PMU_BUSES, sps={"delay_s": 0.5}), backend)
    pmus = SimulatedPmus(network, PMU_BUSES, noise=0.001, frames_per_second=10)
    decisions = [pipeline.step(pmus.snapshot(lower, pmus.time_ns(frame))).decision for frame in range(6)]
    assert [decision.state for decision in decisions] == ["timing"] * 5 + ["tripped"]
    assert decisions[-1].picked_up == ("deficit",)
    assert decisions[-1].margin_percent == pytest.approx(-15, abs=0.5)
