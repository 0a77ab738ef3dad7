import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import REGULATING, stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.extrapolation import Extrapolator
from nosepoint.stability.growth import proportional_growth
from nosepoint.stability.solver import MarginSolver
from nosepoint.stability.thevenin import TheveninReducer
from nosepoint_kernels.bus.extrapolation import REACTIVE_LIMIT_INDEX, SPLINE_LOADING
from tests.stability.cases import loaded, published, radial


def dense_reduction(point):
    """Su's formula, term by term. Returns the buses of L, with Z_th and E_th."""
    y, voltage = bus_admittance(point.network).toarray(), point.voltage_pu
    is_source = plants_of(point.network).regulates & (point.limit == REGULATING)
    draws = (point.load_pu != 0) | (point.generation_pu != 0)
    sources, loads, ties = (
        np.flatnonzero(mask) for mask in (is_source, ~is_source & draws, ~is_source & ~draws)
    )

    def reduced(columns):
        through_ties = np.linalg.solve(y[np.ix_(ties, ties)], y[np.ix_(ties, columns)])
        return y[np.ix_(loads, columns)] - y[np.ix_(loads, ties)] @ through_ties

    z = np.linalg.inv(reduced(loads))
    current = -(y @ voltage)[loads]
    return (
        loads,
        z.diagonal(),
        -z @ reduced(sources) @ voltage[sources] - (z - np.diag(z.diagonal())) @ current,
    )


@pytest.mark.parametrize("q_limits", [True, False])
@pytest.mark.parametrize("name", ["case14", "case118", "case300", "case89pegase"])
def test_the_reduction_agrees_with_the_dense_formula(backend, name, q_limits):
    """The last case has phase shifters."""
    study = CaseStudy(published(name), backend, MarginSettings(q_limits=q_limits))
    found, point = study.thevenin(), study.solved
    buses, z_th, e_th = dense_reduction(point)
    kept = point.load_pu[buses] != 0
    assert found.bus.tolist() == buses[kept].tolist()
    assert found.z_th_pu == pytest.approx(z_th[kept], abs=1e-8)
    assert found.e_th_pu == pytest.approx(e_th[kept], abs=1e-8)
    drop = np.abs(e_th[kept] - point.voltage_pu[found.bus]) / np.abs(point.voltage_pu[found.bus])
    assert found.impedance_margin == pytest.approx(1 - drop, abs=1e-8)


def test_the_impedance_jumps_when_a_generator_reaches_its_limit(backend):
    solver = MarginSolver(network := load_case("case39"), backend)
    reducer = TheveninReducer(network, backend)
    for loading in (1.0, 1.27):
        point = solver.power_flow(loaded(network, loading))
        buses, z_th, _ = dense_reduction(point)
        assert reducer.reduce(point).z_th_pu == pytest.approx(z_th[point.load_pu[buses] != 0], abs=1e-8)


def test_the_spline_is_scipys_and_needs_a_falling_impedance(backend):
    z_load, loadings = [1.1, 1.0, 0.93], [0.9, 1.0, 1.1]
    (found,) = backend.map(SPLINE_LOADING, np.array([0.4, 0.4]), np.array([1.1, 0.9]), *z_load[1:], *loadings)
    assert found[0] == pytest.approx(CubicSpline(z_load[::-1], loadings[::-1])(0.4))
    assert np.isnan(found[1])


def test_the_reactive_limit_index_is_the_parabolas_vertex(backend):
    reactive = [0.2, 0.5, 0.7]
    loadings = [2 - (each - 1.5) ** 2 for each in reactive]
    extreme, exhausted = backend.map(
        REACTIVE_LIMIT_INDEX, np.array([-1.0, -1.0]), np.array([1.4, 1.6]), *reactive, *loadings
    )
    assert (extreme, exhausted.tolist()) == (pytest.approx(1.5), [1, 0])


@pytest.mark.parametrize(
    ("history", "three"), [([1], [0.98, 0.99, 1]), ([0.8, 0.9, 0.901, 1], [0.8, 0.9, 1])]
)
def test_the_estimate_takes_measured_points_when_they_are_far_enough_apart(backend, history, three):
    solver = MarginSolver(network := radial(200), backend)
    extrapolator = Extrapolator(solver, network)
    for loading in history:
        point = solver.power_flow(loaded(network, loading))
        estimate = extrapolator.update(point, proportional_growth(point))
    power = 2 * np.array(three[::-1])
    z_load = (0.5 + np.sqrt(0.25 - (0.2 * power) ** 2)) / power
    assert estimate == pytest.approx(CubicSpline(z_load, three[::-1])(0.2), abs=1e-6)


def test_there_is_no_estimate_when_nothing_grows(backend):
    solver, point = MarginSolver(network := radial(), backend), stored_point(network)
    assert Extrapolator(solver, network).update(point, proportional_growth(point, np.zeros(2))) is None
