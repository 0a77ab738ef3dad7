from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.stability.growth import growth_weights, proportional_growth
from nosepoint.stability.solver import MarginSolver
from tests.stability.cases import with_remote_control, with_zip_loads

NUDGE = 1e-3
CASES = {
    "saddle-node": (load_case("case14"), "all"),
    "limit-induced": (load_case("case39"), "odd"),
    "remote-and-zip": (
        with_zip_loads(with_remote_control(load_case("case39"), {30: 2, 35: 22, 36: 22})),
        "all",
    ),
}


@pytest.mark.parametrize("field", ["load", "generation", "setpoint"])
@pytest.mark.parametrize("name", CASES)
def test_the_sensitivities_are_the_central_differences(backend, name, field):
    network, grow = CASES[name]
    solver, point = MarginSolver(network, backend), stored_point(network)
    weights = growth_weights(network, grow)
    real, imaginary = np.random.default_rng(1).uniform(0, NUDGE, (2, len(network.buses)))
    change = real + 1j * imaginary if field in ("load", "generation") else real

    def margin(sign):
        moved = replace(point, **{f"{field}_pu": getattr(point, f"{field}_pu") + sign * change})
        return solver.margin(moved, proportional_growth(moved, weights))

    predicted = (getattr(margin(0).sensitivity, field).conj() * change).real.sum()
    assert predicted == pytest.approx((margin(1).lambda_max - margin(-1).lambda_max) / 2, rel=0.01)
