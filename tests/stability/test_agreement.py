"""Each fast way to a margin, against a full trace by the reference, in double precision and short steps."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage, single_outages
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.growth import carried_to, proportional_growth
from nosepoint.stability.long_term import long_term_point
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.slow_work import InlineScheduler
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.tracking import MarginTracker
from tests.kernels.comparison import NUMPY
from tests.stability.cases import published
from tools.campaigns.continuation import random_study
from tools.cases import with_slow_controls

CASE39 = load_case("case39")


def exact(point, growth, q_limits):
    margin = MarginSolver(point.network, NUMPY, q_limits).margin(point, carried_to(point, growth), True)
    return pytest.approx(margin.lambda_max, abs=1e-5)


def assert_batched_exactly(solver, point, growth, outages, q_limits):
    results = OutageStudy(solver, point, growth).solve(outages)
    assert [result.lambda_max for result in results] == [
        exact(apply_outage(point, outage), growth, q_limits) for outage in outages
    ]


@pytest.mark.parametrize("q_limits", [True, False])
@pytest.mark.parametrize("long_term", [False, True])
def test_refined_tracked_and_batched_margins_are_those_of_the_full_trace(native, q_limits, long_term):
    network = with_slow_controls(CASE39) if long_term else CASE39
    solver, random = MarginSolver(network, native, q_limits), np.random.default_rng(2)
    point = solver.power_flow(stored_point(network))
    point = long_term_point(point) if long_term else point
    growth = proportional_growth(point)
    (trace,) = solver.plan.trace([solver.nose_problem(point, growth)])
    assert (trace.is_precise, trace.nose.position.loading) == (False, exact(point, growth, q_limits))

    tracker = MarginTracker(solver, InlineScheduler(), 1000, long_term)
    for frame in range(20):
        noisy = replace(point, load_pu=point.load_pu * random.normal(1 + frame / 1000, 1e-3, 39))
        margin = tracker.update(noisy, proportional_growth(noisy), frame)
    assert tracker.memory.frames_unconfirmed > 1
    assert margin.lambda_max == exact(noisy, proportional_growth(noisy), q_limits)

    outages = [Outage((1,)), Outage((6,)), Outage((46,)), single_outages(network)[-4]]
    assert_batched_exactly(solver, point, growth, outages, q_limits)


def test_a_nose_is_not_read_from_a_rough_waypoint_that_happens_to_lie_on_it(native):
    network = with_slow_controls(published("case60nordic"))
    solver = MarginSolver(network, native, False)
    point, growth = random_study(network, np.random.default_rng([5, 3]))
    point = long_term_point(solver.power_flow(point))
    assert_batched_exactly(solver, point, carried_to(point, growth), [Outage((47,)), Outage((30,))], False)
