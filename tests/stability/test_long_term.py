"""The slow controls in the kernels: against closed forms, and against the Nordic system's equilibria."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.limits_error import limits_error_percent
from nosepoint.stability.long_term import assumptions, long_term_point
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels.controls import MachineData, field_current
from tests.stability.cases import GENERATOR, LOAD, SLACK, changed, network_of, radial
from tools.cases import with_machines, with_slow_controls, with_tap_changers


def long_term(network, backend):
    solver = MarginSolver(network, backend)
    return solver, long_term_point(solver.power_flow(stored_point(network)))


def behind_a_tap_changer(ratio_min):
    """A source of 1 pu, a line of 0.2 pu, and a transformer of 0.1 pu to 100 MW at unity power factor."""
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 0, 0), (3, LOAD, 100, 0)],
        [(1, 0, 0, 0, 1)],
        [(1, 2, 0, 0.2), (2, 3, 0, 0.1)],
    )
    return with_tap_changers(network, [2], ratio_min=ratio_min, v_min_pu=0.9, v_max_pu=1.1)


PRESENT_PU = np.sqrt(0.5 + np.sqrt(0.25 - 0.3**2))  # that load's voltage


def test_a_tap_changer_restores_the_load_until_the_line_can_carry_no_more(backend):
    """At the nose P² = 1/(4X²) − Q/X, where Q is the transformer's loss with the load held at 0.9 pu."""
    solver, point = long_term(behind_a_tap_changer(0.3), backend)
    most_pu = brentq(lambda p: p**2 - 1 / (4 * 0.2**2) + 0.1 * p**2 / 0.9**2 / 0.2, 1, 3)
    assert solver.margin(point).lambda_max == pytest.approx(most_pu * PRESENT_PU / 0.9, abs=1e-6)


def test_a_load_gives_way_once_its_tap_changer_is_out_of_range(backend):
    """As a constant current I behind a ratio of 0.95, it has |V|² = (1/0.95)² − (I (0.2/0.95² + 0.1))²."""
    solver, point = long_term(behind_a_tap_changer(0.95), backend)
    solved = solver.power_flow(replace(point, load_pu=point.load_pu * 2))
    expected_pu = np.sqrt(1 / 0.95**2 - (2 / PRESENT_PU * (0.2 / 0.95**2 + 0.1)) ** 2)
    assert abs(solved.voltage_pu[2]) == pytest.approx(expected_pu, abs=1e-7)


def test_a_tap_changer_stays_put_within_its_dead_band(backend):
    solver, point = long_term(behind_a_tap_changer(0.3), backend)
    assert abs(solver.power_flow(point).voltage_pu[2]) == pytest.approx(PRESENT_PU, abs=1e-7)


def test_a_condenser_at_its_field_limit_is_a_voltage_behind_its_reactance(backend):
    """With no saturation and no active power, it gives Q = V (1.5 − V)/1."""
    network = with_machines(radial(units=[(-999, 999)]), field_limit_pu=[np.nan, 1.5], xd_pu=1, xq_pu=1)
    solver, point = long_term(network, backend)

    def carried_pu(voltage):
        cosine = (voltage**2 / 0.2 - voltage * (1.5 - voltage)) * 0.2 / voltage
        return voltage / 0.2 * np.sqrt(1 - cosine**2)

    expected = max(carried_pu(np.linspace(0.5, 0.9, 100_001)))
    assert solver.margin(point).lambda_max == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("q_max_mvar", "widening"), [(30, 1), (50, 1), (60, 5 / 3), (90, 10**0.5), (9999, 1)]
)
def test_a_q_max_beyond_the_field_limit_widens_the_uncertainty(native, q_max_mvar, widening):
    """At 1 pu the field limit allows 50 Mvar. Its usual error is 7.5 Mvar, and 22.5 more count at most."""
    network = with_machines(
        radial(units=[(-999, q_max_mvar)]), field_limit_pu=[np.nan, 1.5], xd_pu=1, xq_pu=1
    )
    solver, point = long_term(network, native)
    margin = solver.margin(point)
    by_limit = 100 * abs(margin.sensitivity.load[1].imag) / margin.lambda_max
    assert limits_error_percent(point, margin) == pytest.approx(0.075 * by_limit * widening)


def test_a_regulator_with_droop_lets_its_voltage_sag_by_the_field_current_over_the_gain(backend):
    network = with_machines(radial(units=[(-999, 999)]), field_limit_pu=[np.nan, 9], avr_gain=[np.nan, 20])
    solver, point = long_term(network, backend)
    heavier = solver.power_flow(replace(point, load_pu=point.load_pu * 2.5))
    voltages = np.abs([point.voltage_pu[1], heavier.voltage_pu[1]])
    fields = voltages + 1.8 * np.array([point.generation_pu[1], heavier.generation_pu[1]]).imag / voltages
    assert np.diff(fields)[0] > 0.5
    assert np.diff(voltages) == pytest.approx(-np.diff(fields) / 20, abs=1e-7)


@pytest.mark.parametrize(("load_mw", "outputs_mw"), [(140, [60, 80]), (200, [110, 90]), (300, [180, 120])])
def test_governors_share_the_load_each_within_its_pmax(backend, load_mw, outputs_mw):
    """Once both are at Pmax they go on as before, so that a nose is still found."""
    network = network_of(
        [(1, SLACK, 0, 0), (2, GENERATOR, 0, 0), (3, LOAD, 100, 0)],
        [(1, 50, -999, 999, 1), (2, 50, -999, 999, 1)],
        [(1, 3, 0, 0.1), (2, 3, 0, 0.1)],
    )
    network = with_machines(network, governor_participation=[1, 3], turbine_pu=[1.7, 0.9])
    solver, point = long_term(network, backend)
    solved = solver.power_flow(replace(point, load_pu=point.load_pu * load_mw / 100))
    assert 100 * solved.generation_pu.real[:2] == pytest.approx(outputs_mw, abs=1e-5)


def test_the_rated_field_currents_are_the_nordic_reports():
    """Its three types of machine at 1 pu, at power factors of 0.9, 0.95 and 0."""
    columns = [[1, 1, 1], [2.2, 1.1, 1.55], [2, 0.7, 1], [0.15] * 3, [0.1] * 3, [6.0257] * 3]
    active = np.array([0.9, 0.95, 0])
    fields = field_current(MachineData(*np.array(columns)), active, np.sqrt(1 - active**2), np.ones(3))
    assert fields == pytest.approx([2.9160, 1.8087, 2.8170], abs=1e-4)


def test_the_sensitivities_are_the_derivatives_of_the_long_term_margin(backend):
    solver, point = long_term(with_slow_controls(load_case("case39")), backend)
    margin, random = solver.margin(point), np.random.default_rng(0)
    load = 1e-4 * point.load_pu * random.normal(size=39)
    setpoint = 1e-4 * random.normal(size=39)
    moved = solver.margin(
        replace(point, load_pu=point.load_pu + load, setpoint_pu=point.setpoint_pu + setpoint)
    )
    expected = (margin.sensitivity.load.conj() @ load).real + margin.sensitivity.setpoint @ setpoint
    assert moved.lambda_max - margin.lambda_max == pytest.approx(expected, rel=0.02)


def test_what_is_assumed_for_want_of_data_is_said():
    (bare,) = assumptions(load_case("case9"))
    assert all(words in bare for words in ("case's Qmax", "no droop", "ignores Pmax"))
    assert assumptions(with_slow_controls(load_case("case9"))) == []
    partial = with_machines(load_case("case9"), field_limit_pu=[3, 3, np.nan], avr_gain=50)
    assert assumptions(partial)[0] == "The long-term margin keeps the case's Qmax at bus 3."


def test_a_tap_changer_that_cannot_move_its_bus_stays_put(backend):
    """Once line 3 is out, bus 2 hangs on the transformer, and no ratio has a say in bus 3's voltage."""
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 0, 0), (3, LOAD, 100, 0)],
        [(1, 0, 0, 0, 1)],
        [(1, 3, 0, 0.2), (2, 3, 0, 0.1), (1, 2, 0, 0.1)],
    )
    solver, point = long_term(with_tap_changers(network, [2], v_min_pu=0.9), backend)
    constant = dict.fromkeys(["current_share", "impedance_share"], np.zeros(3, complex))
    point = replace(point, network=changed(point.network, "buses", **constant))
    (result,) = OutageStudy(solver, point).solve([Outage((3,))])
    assert result.lambda_max * point.load_pu[2].real == pytest.approx(1 / (2 * 0.2))
