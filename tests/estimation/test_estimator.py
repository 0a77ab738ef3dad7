"""The operating point, against the power flow that the PMUs were reading."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from nosepoint.commissioning.placement import place_pmus
from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import AT_Q_MAX, AT_Q_MIN, REGULATING, stored_point
from nosepoint.site.channels import ChannelKind
from tools.campaigns.estimation import ramp_errors, scattered
from tools.campaigns.estimation_rig import RAMP39_PMUS, Rig, covering_buses, faulted
from tools.cases import case_named


def assert_same_point(estimated, true, atol=2e-4):
    for field in ("voltage_pu", "load_pu", "generation_pu"):
        np.testing.assert_allclose(getattr(estimated, field), getattr(true, field), atol=atol, err_msg=field)


def test_the_first_clean_frame_gives_the_true_point_however_wrong_the_models_loads(case39):
    rig = Rig(case39, RAMP39_PMUS, noise=0)
    true = rig.truth(1.1, scattered(case39, 0.15, 0))
    rig.frame = 77  # so that the angles have turned
    state = rig.see(true)
    assert_same_point(state.point, true)
    assert (state.unobserved_buses, state.model_share) == ((), 0)
    assert (state.dropped_channels, state.changes) == ((), ())
    assert state.point.network is case39


@pytest.mark.parametrize("name", ["case9", "case14", "case_ieee30", "case57", "case300"])
def test_a_case_with_no_stored_solution_is_estimated_from_flat_voltages(name):
    network = case_named(name)
    solved = Rig(network, covering_buses(network), noise=0)
    flat = replace(network, buses=replace(network.buses, voltage_pu=np.ones(len(network.buses), complex)))
    state = Rig(flat, covering_buses(network), noise=0).see(solved.truth())
    assert state.changes == ()
    assert solved.margin(state.point) == pytest.approx(solved.margin(solved.truth()), abs=0.01)


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 0.01), (0.001, 0.3)])
@pytest.mark.parametrize("start", [0, 0.8])
def test_a_ramp_through_many_limits_has_the_true_margin_on_every_frame(case118, noise, tolerance, start):
    assert ramp_errors(Rig(case118, covering_buses(case118), noise), start, frames=40).max() < tolerance


@pytest.mark.parametrize("seed", [0, 1, 2, 24])
def test_a_start_at_twice_the_cases_load_finds_the_limits_of_plants_that_no_pmu_sees(case118, seed):
    rig, loads = Rig(case118, (5, 8, 12, 17, 30), seed=seed), scattered(case118, 0.1, seed)
    true = rig.truth(rig.solver.margin(rig.truth(1, loads)).lambda_max / 1.03, loads)
    for _ in range(3):
        state = rig.see(true)
        assert (state.changes, rig.error(state, true) < 0.5) == ((), True)


def test_a_plant_that_leaves_its_limit_does_not_disturb_the_division_of_its_bus(case118):
    rig = Rig(case118, case118.buses.number.tolist(), noise=0)
    for loading in np.arange(1.1, 1.17, 0.00177):
        true = rig.truth(loading)
        measurements = rig.measure(true)
        measurements.phasor_pu[np.isin(rig.channels.kind, (ChannelKind.LOAD, ChannelKind.GENERATOR))] = np.nan
        np.testing.assert_allclose(rig.estimate(measurements).point.load_pu, true.load_pu, atol=1e-3)


def test_the_recorded_ramps_have_the_true_margin(nosepoint, test_data):
    folder = test_data / "ramp39"
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[:, 1]
    for name, share, tolerance in (("clean.c37", 100, 0.01), ("noisy.c37", 99, 0.3)):
        lines = nosepoint("replay", folder / "site.yaml", folder / name, "--json").lines
        errors = 100 * np.abs(np.array([line["lambda_max"] for line in lines]) - truth)
        assert np.percentile(errors, share) < tolerance


@pytest.mark.parametrize("loading", [0.9, 1.02, 1.25])
def test_a_step_of_all_loads_shows_in_full_on_its_own_frame(rig, loading):
    rig.see(rig.truth(), 10)
    after = rig.truth(loading)
    assert rig.margin(rig.see(after).point) == pytest.approx(rig.margin(after), abs=0.3)


@pytest.mark.parametrize(("bus", "factor"), [(7, 3), (4, 0), (15, 0.5), (8, 2), (28, 0)])
def test_a_step_of_one_load_is_not_taken_for_an_error(rig, case39, bus, factor):
    rig.see(rig.truth(), 5)
    after = rig.truth(1, np.where(case39.buses.number == bus, factor, 1))
    for _ in range(15):
        state = rig.see(after)
        assert (state.changes, state.dropped_channels) == ((), ())
        assert rig.margin(state.point) == pytest.approx(rig.margin(after), abs=0.3)


def test_limits_are_judged_from_reactive_output(case118):
    rig = Rig(case118, case118.buses.number.tolist(), noise=0)
    for loading in (1, 1.5, 2):
        true = rig.truth(loading)
        assert true.limit.any()
        np.testing.assert_array_equal(rig.see(true, 2).point.limit, true.limit)


def test_noise_does_not_make_the_limits_flicker(case118):
    rig = Rig(case118, covering_buses(case118))
    true = rig.truth(1.5)
    limits = np.array([rig.see(true).point.limit for _ in range(150)])[30:]
    assert np.count_nonzero(np.diff(limits, axis=0)) <= 4


def test_a_limited_plant_keeps_the_voltage_at_which_it_last_regulated(case39):
    rig, plant = Rig(case39, RAMP39_PMUS, noise=0), case39.bus_position(32)
    setpoints = np.where(case39.generators.bus == plant, 0.995, case39.generators.setpoint_pu)
    raised = replace(case39, generators=replace(case39.generators, setpoint_pu=setpoints))
    light, heavy = rig.truth(1, network=raised), rig.truth(1.28, network=raised)

    unaware = Rig(case39, RAMP39_PMUS, noise=0).see(heavy).point
    assert unaware.limit[plant] == AT_Q_MAX
    assert unaware.setpoint_pu[plant] == stored_point(case39).setpoint_pu[plant]
    regulating, limited = rig.see(light).point, rig.see(heavy, 2).point
    assert (regulating.limit[plant], limited.limit[plant]) == (REGULATING, AT_Q_MAX)
    assert abs(limited.voltage_pu[plant]) < 0.98
    assert [regulating.setpoint_pu[plant], limited.setpoint_pu[plant]] == pytest.approx([0.995] * 2, abs=1e-5)


def test_a_plant_at_its_lower_limit_has_the_cases_set_point(case39):
    rig, plant = Rig(case39, RAMP39_PMUS), case39.bus_position(37)
    point = rig.see(rig.truth(0.9)).point
    assert (point.limit[plant], point.setpoint_pu[plant]) == (AT_Q_MIN, 1.0275)


def test_a_plant_is_known_to_be_at_its_limit_though_an_unmetered_load_beside_it_has_grown():
    network = case_named("case_ieee30")
    rig = Rig(network, [1, 5, 6, 9, 10, 12, 19, 24, 25, 27], noise=0.0003)
    for growth in np.linspace(1, 2.2, 150):
        true = rig.truth(1.296, np.where(np.isin(network.buses.number, (2, 3, 4, 12)), growth, 1))
        state = rig.see(true)
    assert state.point.limit[1] == true.limit[1] == AT_Q_MAX
    assert rig.error(state, true) < 0.3


def test_a_load_far_above_the_model_is_not_put_down_to_the_plant_beside_it():
    network = load_case("case57")
    rig = Rig(network, [bus for bus in network.buses.number.tolist() if bus != 2])
    true = rig.truth(1.2, np.where(network.buses.number == 2, 5, 1))
    assert abs(true.voltage_pu[1]) < 0.95  # its set point is 1.01
    assert rig.error(rig.see(true, 3), true) < 0.3


def test_an_overloaded_plant_does_not_pass_for_a_capacitive_load_beside_it(case118):
    units = case118.generators
    lifted = replace(units, q_max_pu=np.where(units.bus == case118.bus_position(15), 3, units.q_max_pu))
    rig = Rig(case118, covering_buses(case118))
    true = rig.truth(1.6, network=replace(case118, generators=lifted))
    rig.see(rig.truth())
    at = case118.bus_position(15)
    assert true.generation_pu[at].imag > 0.9  # its rating is 0.3
    assert rig.see(true, 3).point.load_pu[at] == pytest.approx(true.load_pu[at], abs=0.05)


def test_a_slightly_higher_schedule_does_not_give_a_shared_plant_more_reserve(case118):
    units = case118.generators
    planned = replace(units, setpoint_pu=units.setpoint_pu - 0.002 * (units.bus == case118.bus_position(1)))
    rig = Rig(replace(case118, generators=planned), place_pmus(case118, zero_injection=False).buses)
    true = rig.truth(1.1, network=case118)
    assert true.limit[0] == REGULATING
    state = rig.see(true, 5)
    assert state.point.load_pu[0] == pytest.approx(true.load_pu[0], abs=0.01)
    assert rig.error(state, true) < 0.3


def test_the_model_divides_a_shared_bus_that_is_not_metered_apart(case39):
    rig = Rig(case39, [bus for bus in RAMP39_PMUS if bus != 39] + [1, 9], noise=0)
    true = rig.truth(1.2)
    assert_same_point(rig.see(true).point, true, atol=2e-3)


@pytest.mark.parametrize("seen", [1, 0.5])
def test_voltage_dependent_loads_are_given_at_one_per_unit(case39, seen):
    shares = np.ones(39, complex)
    buses = replace(case39.buses, current_share=(0.3 + 0.1j) * shares, impedance_share=(0.2 + 0.6j) * shares)
    rig = Rig(replace(case39, buses=buses), covering_buses(case39, seen), noise=0)
    true = rig.truth(1.05)
    assert_same_point(rig.see(true).point, true, atol=5e-3)


def test_a_remote_regulators_set_point_is_the_voltage_of_the_bus_that_it_holds(case39):
    def holding_bus_22(voltage_pu):
        units = case39.generators
        remote = units.bus == case39.bus_position(35)
        regulated = np.where(remote, case39.bus_position(22), units.regulated_bus)
        setpoints = np.where(remote, voltage_pu, units.setpoint_pu)
        return replace(case39, generators=replace(units, regulated_bus=regulated, setpoint_pu=setpoints))

    rig = Rig(holding_bus_22(1.05), RAMP39_PMUS, noise=0)
    true = rig.truth(network=holding_bus_22(1.04))
    point = rig.see(true).point
    assert point.setpoint_pu[case39.bus_position(35)] == pytest.approx(1.04, abs=1e-5)
    assert rig.margin(point) == pytest.approx(rig.margin(true), abs=0.01)


def test_a_fixed_injection_is_neither_load_nor_generation(case39):
    link = np.where(np.isin(case39.buses.number, (4, 14)), 0.8 - 0.3j, 0)
    rig = Rig(replace(case39, buses=replace(case39.buses, fixed_injection_pu=link)), RAMP39_PMUS, noise=0)
    true = rig.truth(1.1)
    assert_same_point(rig.see(true).point, true, atol=2e-3)


def test_unseen_buses_are_named_and_filled_from_the_scaled_model(case39):
    rig = Rig(case39, [2, 16], noise=0)
    true = rig.truth(1.2)
    state = rig.see(true)
    seen = {1, 2, 3, 25, 30, 15, 16, 17, 19, 21, 24}
    assert set(state.unobserved_buses) == set(range(1, 40)) - seen
    assert state.model_share == pytest.approx(1 - 329 / 6254.23, abs=0.002)
    assert rig.margin(state.point) == pytest.approx(rig.margin(true), abs=0.2)


def test_a_missing_pmu_is_unseen_rather_than_zero(rig):
    true = rig.truth()
    rig.see(true, 3)
    measurements = rig.measure(true)
    measurements.phasor_pu[rig.channels.station == rig.channels.stations.index("BUS 29")] = np.nan
    state = rig.estimate(measurements)
    assert (state.unobserved_buses, state.dropped_channels) == ((28, 29, 38), ())
    assert rig.margin(state.point) == pytest.approx(rig.margin(true), abs=0.3)
    assert rig.see(true).unobserved_buses == ()


@pytest.mark.parametrize("reading", [np.nan, 0, np.inf, 1e30])
def test_with_no_usable_reading_the_state_is_unknown_until_they_return(rig, reading):
    true = rig.truth()
    for _ in range(2):
        measurements = rig.measure(true)
        measurements.phasor_pu[:] = reading
        state = rig.estimate(measurements)
        assert (state.point, state.reason) == (None, "no PMU reports a usable voltage")
        assert rig.margin(rig.see(true).point) == pytest.approx(rig.margin(true), abs=0.3)


def test_one_voltage_cannot_tell_the_loading(rig):
    true = rig.truth(1.1)
    rig.see(true, 2)
    for _ in range(3):
        measurements = rig.measure(true)
        measurements.phasor_pu[np.arange(len(rig.channels)) != rig.channel(39, "V")] = np.nan
        assert "too few PMUs" in rig.estimate(measurements).reason


def test_a_restored_estimator_goes_on_identically(rig, case39):
    before = rig.truth(1.1)
    after = rig.without(before, 25)
    frames = [rig.measure(point) for point in [before] * 4 + [after] * 22]
    frames += [rig.measure(point) for point in [faulted(after, 4, -50j)] * 20 + [after] * 3]
    for measurements in frames[2:8]:
        measurements.phasor_pu[5] *= -1
    frames[10].phasor_pu[:] = np.nan
    frames[12].phasor_pu[:5] = np.nan
    sensitivity = rig.solver.margin(before).sensitivity

    def result(estimator, measurements):
        state = estimator.estimate(measurements)
        if state.point is None:
            return state.reason
        arrays = (state.point.voltage_pu, state.point.load_pu, state.point.setpoint_pu, state.point.limit)
        uncertainty = estimator.interval(sensitivity).percent
        return state.changes, state.dropped_channels, uncertainty, [array.tobytes() for array in arrays]

    saves, results = [], []
    for measurements in frames:
        saves.append(rig.estimator.save())
        results.append(result(rig.estimator, measurements))
    for start in (0, 1, 3, 4, 5, 11, 13, 18, 19, 27, 44):
        restored = Rig(case39, RAMP39_PMUS, solver=rig.solver).estimator
        restored.restore(copy.deepcopy(saves[start]))
        assert [result(restored, measurements) for measurements in frames[start:]] == results[start:]
