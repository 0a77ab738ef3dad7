"""The exact margin against closed forms, and the faults that other tools shipped."""

from dataclasses import replace

import numpy as np
import pytest

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.admittance import bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, REGULATING, drawn_load_pu, stored_point
from nosepoint.grid.plants import plants_of
from nosepoint.site.margin import MarginSettings, ZipShares
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import growth_along, proportional_growth
from nosepoint.stability.loading import walk
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend
from nosepoint_kernels.problem import Ending, Goal, Trace
from tests.stability.cases import (
    GENERATOR,
    LOAD,
    SLACK,
    changed,
    loaded,
    network_of,
    published,
    radial,
    with_remote_control,
    with_zip_loads,
)

X = 0.2


def margin_of(network, backend, **settings):
    return CaseStudy(network, backend, MarginSettings(**settings)).margin()


def nose_with_support(q_pu):
    """P_max over X with a fixed injection Q at the load."""
    return np.sqrt(1 + 4 * q_pu * X) / (2 * X)


def test_two_buses_collapse_where_the_paper_says(backend):
    margin = margin_of(radial(100, 33, impedance=0.04 + 0.03j), backend)
    assert margin.lambda_max == pytest.approx(4.87557, abs=5e-6)
    assert margin.margin_mw == pytest.approx(387.557, abs=1e-3)
    assert (margin.limit, margin.critical_buses) == ("saddle-node", (2,))


def test_the_voltage_limit_is_where_the_load_reaches_vmin(backend):
    margin = margin_of(radial(), backend)
    assert margin.lambda_voltage_limit == pytest.approx(0.9 * np.sqrt(1 - 0.9**2) / X, abs=1e-7)


def test_a_voltage_that_never_leaves_its_range_has_no_such_loading(backend):
    assert margin_of(radial(units=[(-50, 400)]), backend).lambda_voltage_limit is None


def test_with_every_voltage_held_the_angle_sets_the_limit(backend):
    margin = margin_of(radial(units=[(0, 1)]), backend, q_limits=False)
    assert (margin.lambda_max, margin.critical_buses) == (pytest.approx(1 / X, abs=1e-6), (2,))


@pytest.mark.parametrize("angle_deg", [59, 61, 80])
def test_a_limit_beyond_sixty_degrees_ends_the_curve(backend, angle_deg):
    q_max_pu = (1 - np.cos(np.radians(angle_deg))) / X
    margin = margin_of(radial(units=[(-50, 100 * q_max_pu)]), backend)
    induced = (np.sin(np.radians(angle_deg)) / X, "limit-induced")
    expected, limit = induced if angle_deg > 60 else (nose_with_support(q_max_pu), "saddle-node")
    assert (margin.lambda_max, margin.limit) == (pytest.approx(expected, abs=1e-6), limit)
    assert margin.nose_limit[1] == AT_Q_MAX


def test_a_limit_that_falls_on_the_nose_itself_ends_the_trace(native):
    """Bisects for the Qmax at which a saddle node gives way to a limit-induced nose."""
    study, bus = CaseStudy(load_case("case14"), native), 2
    problem = study.solver.nose_problem(study.point, study.growth)
    low, high = problem.q_max[bus] + np.array([0, 30])
    for _ in range(45):
        problem = replace(problem, q_max=np.where(np.arange(14) == bus, (low + high) / 2, problem.q_max))
        (trace,) = study.solver.plan.trace([problem])
        assert trace.factorisations < 150
        is_smooth = trace.ending is Ending.SADDLE_NODE and trace.nose.position.limit[bus] == AT_Q_MAX
        low, high = (problem.q_max[bus], high) if is_smooth else (low, problem.q_max[bus])
    (plain,) = load_backend("numpy").plan(study.solver.formulation.pattern).trace([problem])
    assert trace.nose.position.loading == pytest.approx(plain.nose.position.loading, abs=1e-6)


@pytest.mark.parametrize("angle_deg", [59, 61, 70])
def test_a_start_that_regulates_a_hair_past_its_limit_needs_no_other_solver(native, angle_deg):
    load_pu, output_pu = np.sin(np.radians(angle_deg)) / X, (1 - np.cos(np.radians(angle_deg))) / X
    study = CaseStudy(radial(100 * load_pu, units=[(-50, 900)]), native)
    problem = study.solver.nose_problem(study.solved, study.growth)
    (trace,) = study.solver.plan.trace([replace(problem, q_max=np.full(2, output_pu - 9e-9))])
    expected = 1 if angle_deg > 60 else nose_with_support(output_pu) / load_pu
    assert trace.nose.position.loading == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("tie_pu", "is_precise"), [(1e-3, False), (1e-5, True), (1e-6, True)])
def test_single_precision_gives_way_where_a_tie_would_swamp_a_weak_line(native, tie_pu, is_precise):
    """At 1e-5 the refinement shows it, and at 1e-6 the admittance itself."""
    buses = [(1, SLACK, 0, 0), (2, LOAD, 0, 0), (3, LOAD, 1, 0)]
    study = CaseStudy(network_of(buses, [(1, 0, 0, 0, 1)], [(1, 2, 0, 20), (2, 3, 0, tie_pu)]), native)
    (trace,) = study.solver.plan.trace([study.solver.nose_problem(study.point, study.growth)])
    assert trace.nose.position.loading == pytest.approx(100 / (2 * (20 + tie_pu)), abs=1e-6)
    assert trace.is_precise == is_precise


@pytest.mark.parametrize("hair_pu", [-0.05, -1e-9, 0, 1e-9])
def test_a_unit_at_its_limit_or_a_hair_from_it_still_leaves_a_margin(backend, hair_pu):
    q_max_pu = (1 - np.sqrt(1 - X**2)) / X + hair_pu
    margin = margin_of(radial(units=[(-50, 100 * q_max_pu)]), backend)
    assert margin.lambda_max == pytest.approx(nose_with_support(q_max_pu), abs=1e-6)


def test_a_unit_that_starts_at_qmin_is_released_and_reaches_qmax(backend):
    study = CaseStudy(radial(units=[(30, 100)]), backend)
    assert study.solved.limit[1] == AT_Q_MIN
    assert study.margin().lambda_max == pytest.approx(nose_with_support(1), abs=1e-6)


def test_units_on_one_bus_hold_the_voltage_until_their_summed_limit(backend):
    study = CaseStudy(radial(300, units=[(-1, 1), (-50, 120)]), backend)
    assert abs(study.solved.voltage_pu[1]) == pytest.approx(1)
    assert study.margin().lambda_max == pytest.approx(nose_with_support(1.21) / 3, abs=1e-6)


def test_equal_limits_make_a_fixed_injection(backend):
    assert margin_of(radial(units=[(40, 40)]), backend).lambda_max == pytest.approx(nose_with_support(0.4))


def test_twin_plants_reach_their_limits_together(backend):
    q_max_mvar = 100 * (1 - np.cos(np.radians(75))) / X
    network = network_of(
        [(1, SLACK, 0, 0), (20, GENERATOR, 100, 0), (3001, GENERATOR, 100, 0)],
        [(1, 0, 0, 0, 1), (20, 0, 0, q_max_mvar, 1), (3001, 0, 0, q_max_mvar, 1)],
        [(1, 20, 0, X), (1, 3001, 0, X), (20, 3001, 0, 5)],
    )
    margin = margin_of(network, backend)
    assert (margin.lambda_max, margin.limit) == (pytest.approx(np.sin(np.radians(75)) / X), "limit-induced")


def test_many_limits_close_to_the_nose_end_in_an_answer(backend):
    count = 30
    q_max_mvar = 100 * (1 - np.cos(np.radians(70) + 1e-6 * np.arange(count, 0, -1))) / X
    network = network_of(
        [(1, SLACK, 0, 0), *((2 + each, GENERATOR, 100, 0) for each in range(count))],
        [(1, 0, 0, 0, 1), *((2 + each, 0, 0, q_max_mvar[each], 1) for each in range(count))],
        [(1, 2 + each, 0, X) for each in range(count)],
    )
    at_first_limit = np.sin(np.radians(70) + 1e-6) / X
    assert margin_of(network, backend).lambda_max == pytest.approx(at_first_limit, abs=1e-6)


def test_a_load_beyond_the_nose_has_a_negative_margin_and_no_power_flow(backend):
    study = CaseStudy(radial(400, units=[(-50, 50)]), backend)
    assert study.margin().margin_percent == pytest.approx(100 * (nose_with_support(0.5) / 4 - 1), abs=1e-4)
    with pytest.raises(NoSolutionError, match="does not converge"):
        study.solver.power_flow(study.point)


def test_a_state_on_the_lower_half_has_the_same_nose_and_a_negative_margin(backend):
    lower = np.sqrt(0.2) * np.exp(-1j * np.arctan(2))  # carries 2 pu, as does √0.8 above the nose
    margin = margin_of(changed(radial(200), "buses", voltage_pu=np.array([1, lower])), backend)
    assert (margin.lambda_max, margin.side) == (pytest.approx(1.25), "lower")
    assert margin.margin_percent == pytest.approx(-25)


def test_a_poor_stored_voltage_is_only_a_guess(backend):
    poor = changed(radial(200), "buses", voltage_pu=np.array([1, 0.35 * np.exp(-1j)]))
    assert margin_of(poor, backend).margin_percent == pytest.approx(25)


def test_the_lower_side_of_a_limit_induced_nose_gives_the_same_nose(backend):
    solver = MarginSolver(network := load_case("case39"), backend)
    upper = solver.margin(stored_point(network))
    beyond = replace(loaded(network, 1.298), voltage_pu=upper.nose_voltage_pu * 0.97, limit=upper.nose_limit)
    lower = solver.margin(beyond)
    assert (lower.lambda_max * 1.298, lower.side) == (pytest.approx(1.299182, abs=1e-6), "lower")
    assert lower.critical_buses == upper.critical_buses
    assert (lower.nose_limit == upper.nose_limit).all()


def test_a_direction_that_the_slack_absorbs_whole_has_no_margin(backend):
    network = network_of([(1, SLACK, 50, 5), (2, LOAD, 100, 0)], [(1, 0, 0, 0, 1)], [(1, 2, 0, X)])
    with pytest.raises(InputError, match="nothing grows"):
        margin_of(network, backend, grow=[1])


def test_a_constant_impedance_load_has_no_nose(backend):
    with pytest.raises(NoSolutionError, match="no nose"):
        margin_of(radial(), backend, zip=ZipShares(impedance=1))


def test_a_zip_load_collapses_at_the_largest_demand_along_the_whole_curve(backend):
    def factor(voltage):
        return 0.351 * voltage**2 + 0.141 * voltage + 0.508

    voltage = np.linspace(0.3, 1, 200_001)
    present = np.sqrt(0.5 + np.sqrt(0.25 - X**2))
    expected = (voltage * np.sqrt(1 - voltage**2) / X / factor(voltage)).max() * factor(present)
    margin = margin_of(radial(), backend, zip=ZipShares(impedance=0.351, current=0.141))
    assert margin.lambda_max == pytest.approx(expected, abs=1e-6)


def test_islands_keep_their_own_results_and_are_reported(backend):
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 100, 0), (3, GENERATOR, 5, 0), (4, SLACK, 0, 0), (5, LOAD, 60, 0)],
        [(3, 20, -9, 9, 1), (4, 0, 0, 0, 1.05), (1, 0, 0, 0, 1)],
        [(1, 2, 0, X), (4, 5, 0, 0.9)],
    )
    study = CaseStudy(network, backend)
    assert study.margin().lambda_max == pytest.approx(2.5)
    assert study.solved.generation_pu.real == pytest.approx([1, 0, 0, 0.6, 0])
    assert study.solved.voltage_pu[2] == 0
    assert [note.split(" in ")[0].split(" from ")[0] for note in study.notes[-2:]] == [
        "Bus 3 is cut off",
        "Buses 4, 5 are",
    ]


def test_limits_can_apply_to_chosen_generators(backend):
    network = load_case("case39")
    units = network.generators
    chosen = np.isin(network.buses.number[units.bus], [32, 34])
    opened = changed(
        network,
        "generators",
        q_max_pu=np.where(chosen, units.q_max_pu, 99),
        q_min_pu=np.where(chosen, units.q_min_pu, -99),
    )
    found = margin_of(network, backend, q_limits=[32, 34]).lambda_max
    assert found == pytest.approx(margin_of(opened, backend).lambda_max, abs=1e-6)
    assert 1.3 < found < 2.13


REMOTE = with_zip_loads(with_remote_control(load_case("case39"), {30: 2, 33: 19, 34: 19, 35: 22, 36: 22}))


@pytest.mark.parametrize("network", [load_case("case118"), REMOTE], ids=["local", "remote"])
def test_every_point_up_to_the_nose_balances_and_respects_the_limits(backend, network):
    solver, start, plants = MarginSolver(network, backend), stored_point(network), plants_of(network)
    nose = solver.margin(start).lambda_max
    limited = plants.regulates & (network.buses.kind != SLACK)
    for point in walk(solver, start, proportional_growth(start), np.linspace(1, nose - 1e-4, 8)):
        voltage, output = point.voltage_pu, point.generation_pu.imag[limited]
        flows = voltage * (bus_admittance(network) @ voltage).conj()
        assert flows == pytest.approx(point.generation_pu - drawn_load_pu(point), abs=1e-8)
        assert np.clip(output, plants.q_min_pu[limited], plants.q_max_pu[limited]) == pytest.approx(output)
        sag = (plants.setpoint_pu - np.abs(voltage)[plants.regulated_bus])[limited]
        assert sag[point.limit[limited] == REGULATING] == pytest.approx(0, abs=1e-9)
        assert (sag * point.limit[limited] >= -1e-8).all()


def test_the_fixed_pivots_cope_with_plants_that_share_a_remote_bus(native):
    solver, point = MarginSolver(REMOTE, native), stored_point(REMOTE)
    (trace,) = solver.plan.trace([solver.nose_problem(point, proportional_growth(point))])
    expected = MarginSolver(REMOTE, load_backend("numpy")).margin(point)
    assert trace.nose.position.loading == pytest.approx(expected.lambda_max, abs=1e-6)


def test_a_zero_pivot_is_solved_again_with_pivoting(native):
    # The capacitor cancels the line at bus 2, whose diagonal block is then zero.
    network = network_of(
        [(2, LOAD, 0, 0), (3, LOAD, 100, 0), (1, SLACK, 0, 0)],
        [(1, 0, 0, 0, 1)],
        [(1, 2, 0, 0.1), (2, 3, 0, -0.1), (3, 1, 0, 0.3), (3, 1, 0, 0.3)],
    )
    solver = MarginSolver(network, native)
    problem = solver.formulation.problem(Goal.POWER_FLOW, stored_point(network))
    assert solver.plan.trace([problem])[0].start is None
    assert solver.power_flow(stored_point(network)).voltage_pu[1] == pytest.approx(1)


def test_a_failed_batch_member_is_solved_again_on_its_own(native):
    solver, point = MarginSolver(network := load_case("case14"), native), stored_point(network)
    plan = solver.plan

    class Faulty:
        def trace(self, problems):
            return [*plan.trace(problems[:-1]), Trace(Ending.INACCURATE, 1)]

    solver.plan = Faulty()
    margins = solver.margins(point, [proportional_growth(point), growth_along(point, 2 * point.load_pu)])
    assert [margin.lambda_max for margin in margins] == pytest.approx([1.777995, 1.3889975], abs=1e-6)


def test_the_curve_runs_from_the_present_point_to_the_nose(backend):
    network = radial(units=[(-50, 100)])
    curve = MarginSolver(network, backend).curve(stored_point(network))
    voltage, power = curve.voltage_pu[:, 1], curve.loading
    support = np.minimum(1, (1 - np.sqrt(1 - (power * X) ** 2)) / X)
    quartic = voltage**4 - (2 * support * X + 1) * voltage**2 + X**2 * (power**2 + support**2)
    assert quartic == pytest.approx(0, abs=1e-6)
    assert (power[0], power[-1]) == pytest.approx((1, nose_with_support(1)))
    assert curve.limits_reached == ((power[power > 3][0], 2),)


def test_a_power_flow_that_fails_from_its_guess_is_started_afresh(backend):
    solver, point = MarginSolver(network := load_case("case118"), backend), stored_point(network)
    scrambled = replace(point, voltage_pu=point.voltage_pu * np.exp(2j * (network.buses.number % 2 == 0)))
    with pytest.raises(NoSolutionError):
        solver.power_flow(scrambled, persist=False)
    assert solver.power_flow(scrambled).voltage_pu == pytest.approx(solver.power_flow(point).voltage_pu)


def test_a_level_that_starts_a_hair_outside_its_segment_does_not_stall_the_trace(backend):
    q_max_pu = (1 - np.sqrt(1 - X**2)) / X - 9e-9
    study = CaseStudy(radial(units=[(-50, 100 * q_max_pu)]), backend)
    problem = study.solver.nose_problem(stored_point(study.point.network), study.growth)
    (trace,) = study.solver.plan.trace([problem])
    assert trace.nose.position.loading == pytest.approx(nose_with_support(q_max_pu), abs=1e-6)


def test_far_down_the_lower_half_the_margin_is_still_negative(backend):
    solver, point = MarginSolver(network := load_case("case57"), backend), stored_point(network)
    nose = solver.margin(point)
    upper = solver.power_flow(loaded(network, nose.lambda_max - 0.001))
    mirrored = replace(point, voltage_pu=2 * nose.nose_voltage_pu - upper.voltage_pu, limit=nose.nose_limit)
    loadings = nose.lambda_max / (1 + np.linspace(0.025, 0.32, 30) ** 2)
    *_, lower = walk(solver, mirrored, proportional_growth(point), loadings)
    assert np.abs(lower.voltage_pu).min() < 0.25
    assert solver.margin(lower).margin_percent == pytest.approx(-100 * 0.32**2, abs=1e-3)


def test_a_limit_within_rounding_of_the_nose_is_settled_in_a_few_steps(native):
    point = stored_point(network := published("case9241pegase"))
    solver, plant = MarginSolver(network, native), network.bus_position(8340)
    problem = solver.nose_problem(point, proportional_growth(point))
    nose = solver.solve(problem).nose
    for short_pu in np.linspace(4e-5, 6e-5, 21):
        q_max = problem.q_max.copy()
        q_max[plant] = nose.position.reactive[plant] - short_pu
        tracked = replace(problem, goal=Goal.TRACK, start=nose.position, mode=nose.mode, q_max=q_max)
        (trace,) = solver.plan.trace([replace(tracked, most_factorisations=40)])
        assert trace.nose.position.loading == pytest.approx(nose.position.loading, abs=1e-6)
