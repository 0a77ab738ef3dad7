"""The estimates on the 14-bus system."""

import json
from dataclasses import replace

import numpy as np
import pytest

from nosepoint.estimation.state import State
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.measurements.channel_map import ChannelMap
from nosepoint.methods.case_indices import case_indices
from nosepoint.methods.indicators import IndicatorTracker
from nosepoint.pipeline import Pipeline
from nosepoint.simulation.pmus import SimulatedPmus
from nosepoint.site.generate import generate_site
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.outages import apply_outage
from nosepoint.stability.solver import MarginSolver
from tests.methods.rigs import two_bus_limit

NOSE = 1.777995  # with all loads growing, and reactive limits
FOUR_PMUS = [2, 6, 7, 9]  # the fewest that see every bus


@pytest.fixture(scope="module")
def ramp():
    network = load_case("case14")
    point, solver = stored_point(network), MarginSolver(network, choose_backend())
    return list(walk(solver, point, proportional_growth(point), np.linspace(1.53, 1.7, 120)))


def snapshots(points, buses, noise):
    pmus = SimulatedPmus(points[0].network, buses, noise=noise, frequency_hz=59.98)
    return [pmus.snapshot(point, pmus.time_ns(frame)) for frame, point in enumerate(points)]


def test_the_pooled_nose_is_nearer_the_truth_than_the_worst_local_one(ramp):
    network, buses = ramp[0].network, list(range(1, 15))
    pipeline = Pipeline(generate_site(network, buses), choose_backend())
    *_, last = map(pipeline.step, snapshots(ramp, buses, 0.001))
    summary, true = last.line()["indicators"], 100 * (NOSE / 1.7 - 1)
    json.dumps(summary, allow_nan=False)
    assert abs(summary["margin_percent"] - true) < abs(summary["local"]["margin_percent"] - true) / 2
    assert summary["multi_node"]["isi"]["value"] == pytest.approx(
        last.assessment.thevenin.impedance_margin.min()
    )
    assert 0 < summary["vcpi"]["value"] < 1


def test_loads_with_no_pmu_come_from_the_estimate_unless_only_the_model_has_them(ramp, backend):
    site = generate_site(ramp[0].network, FOUR_PMUS)
    channel_map = ChannelMap(site.wiring)
    tracker = IndicatorTracker(site.channels, site.network, backend, site.settings.methods)
    for point, snapshot in zip(ramp, snapshots(ramp, FOUR_PMUS, 0), strict=True):
        frame = channel_map.measure(snapshot)
        state = State(frame.time_s, point, unobserved_buses=(12,))
        indicators = tracker.update(frame, state, None)
    rows = {row["load"]: row for row in indicators.loads.rows()}
    assert sorted(rows) == [2, 3, 4, 5, 6, 9, 10, 11, 13, 14]
    assert rows[14]["nose_mw"] == pytest.approx(14.9 * NOSE, rel=0.015)
    assert rows[14]["nose_mvar"] == pytest.approx(5 * NOSE, rel=0.015)

    assert {row["load"] for row in tracker.update(frame, None, None).loads.rows()} == {2, 6, 9}
    switched = replace(point, network=apply_outage(point, Outage(branches=(19,))).network)
    assert tracker.update(frame, replace(state, point=switched), None).reason == "not enough change"


def loaded(loading):
    base = stored_point(load_case("case14"))
    solver = MarginSolver(base.network, choose_backend())
    return solver, *walk(solver, base, proportional_growth(base), [loading])


@pytest.mark.parametrize(("loading", "expected"), [(1.39, 1.64), (1.70, 1.75)])
def test_the_two_point_estimate_matches_an_independent_solver(loading, expected):
    buses, indices = case_indices(*loaded(loading), two_point=True)
    no_generator = ~np.isin(buses, [2, 3, 6])
    assert loading * (1 + indices.power_margin[no_generator].min()) == pytest.approx(expected, abs=0.01)


def test_the_multi_node_power_margin_is_the_limit_of_the_dense_equivalent():
    solver, point = loaded(1.7)  # only the slack still holds its voltage
    z_th = np.linalg.inv(bus_admittance(point.network).toarray()[1:, 1:])[-1, -1]
    voltage, power = point.voltage_pu[-1], point.load_pu[-1]
    limit = two_bus_limit(z_th, power, abs(voltage + z_th * np.conj(power / voltage)))
    buses, indices = case_indices(solver, point)
    assert indices.power_margin[buses.index(14)] == pytest.approx(limit - 1)
