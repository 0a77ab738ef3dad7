"""Default settings on recordings from simulators that share no code with Nosepoint."""

import csv

import numpy as np
import pytest

from nosepoint._api.replaying import RecordingReplay
from nosepoint.stability.solver import MarginSolver
from nosepoint_kernels import load_backend
from tools.campaigns.nordic import recordings, scenarios, simulator, trials


def row_of(path, name):
    with path.open() as file:
        return next(row for row in csv.DictReader(file) if name in row.values())


@pytest.mark.parametrize("name", ["start-in-recovery", "levels-off"])
def test_a_secure_grid_is_left_alone(test_data, name):
    assert recordings.first_trip_s(test_data / "events" / name, tables=False) is None


@pytest.mark.parametrize(
    "name",
    [
        *("oscillation", "clock-drift", "slow-hour", "clock-drift-sparse"),
        *("low-q-limits", "unit-trip", "arc-furnace", "island"),
    ],
)
def test_a_collapse_is_caught_in_time_and_not_too_early(test_data, name):
    folder = test_data / "events" / name
    collapse_s = float(row_of(folder.parent / "index.csv", name)["collapse_s"])
    trip_s = recordings.first_trip_s(folder, tables=False)
    assert trip_s <= collapse_s - (20 if name == "slow-hour" else 1)
    truth = np.genfromtxt(folder / "truth.csv", delimiter=",", names=True)
    assert np.interp(trip_s, truth["time_s"], truth["margin_percent"]) <= 5


@pytest.mark.parametrize("tables", [True, False], ids=["tables", "bare"])
@pytest.mark.parametrize("name", ["A_4032-4044", "A_g15", "B_g6"])
def test_a_nordic_collapse_trips_no_later_than_the_relay(test_data, name, tables):
    relay_s = float(row_of(test_data / "nordic/index.csv", name)["relay_s"])
    lead_s = 60 if tables and name == "A_4032-4044" else -1
    assert recordings.first_trip_s(test_data / "nordic" / name, tables) <= relay_s - lead_s


@pytest.mark.parametrize("name", ["A_undisturbed", "B_g14"])
def test_a_bare_case_does_not_trip_a_nordic_grid_that_survives(test_data, name):
    assert recordings.first_trip_s(test_data / "nordic" / name, tables=False) is None


@pytest.mark.parametrize("name", ["B_4032-4044", "B_g14"])
def test_the_live_long_term_margin_is_that_of_the_equilibrium(test_data, name):
    true = row_of(test_data / "nordic/equilibrium.csv", name)["margin_with_dead_band_percent"]
    margins = recordings.long_term_margins_percent(test_data / "nordic" / name, from_s=40)
    assert len(margins) > 700
    assert np.percentile(margins, [1, 99]) == pytest.approx(float(true), abs=0.5)


def played(scenario, seconds, random):
    """Its first instants, in closed loop."""
    instants = []

    def watch(instant):
        instants.append(instant)
        if len(instants) == seconds * scenario.frames_per_second:
            raise simulator.StopError

    trials.play(scenario, random, watch)
    return instants


def test_the_first_swing_after_a_unit_trip_is_not_taken_for_a_rising_demand(test_data):
    """B25 settles at 0.96 pu without g15, but its margin dips below zero in the swing."""
    events = simulator.module("simulate").generator("g15", scenarios.EVENT_S)
    pmus = (*range(1011, 1015), 1022, 1041, 1043, 1044, 1045, 2031, 4012, 4021, 4022, 4031, 4032)
    pmus += (*range(4042, 4048), 4062, 4071)
    instants = played(
        scenarios.Scenario("B25", events, "g15", pmus, filter_s=0.2), 25, np.random.default_rng(0)
    )
    assert min(each.decision.margin_percent for each in instants) < 0
    assert not instants[-1].decision.tripped_stages


def test_a_deficit_that_rests_on_wrong_machine_data_does_not_trip(test_data):
    """B350 survives the loss of 4032-4044 with 0.47 % to spare. Only g7 is limited in the first minutes."""
    random = np.random.default_rng([2032, 361])
    scenario = scenarios.draw(random, with_ramp=False)
    assert (scenario.point, scenario.words, scenario.data_errors) == ("B350", "4032-4044", True)
    last = played(scenario, 140, random)[-1]
    long_term, point = last.long_term, last.long_term.basis.point
    assert long_term.margin.margin_percent < -0.7
    assert long_term.margin.margin_percent == pytest.approx(0.47, abs=long_term.uncertainty_percent)
    assert point.network.buses.number[np.isfinite(point.most_output_pu)].tolist() == [107]
    assert not last.decision.tripped_stages


def test_closed_loop_saves_the_classic_case_with_less_than_the_relays_shed(test_data):
    record = trials.play(scenarios.classic("in_order"), np.random.default_rng(0))
    assert [simulator.verdict(record[run]) for run in ("unprotected", "nosepoint")] == ["unstable", "stable"]
    assert record["relays"]["shed_mw"] == 300  # as published
    assert record["nosepoint"]["shed_mw"] <= 200


@pytest.mark.parametrize(("unit", "alarms"), [(6, True), (7, False)])
def test_an_outage_that_sinks_a_voltage_alarms_though_it_has_a_long_term_margin(test_data, unit, alarms):
    """In the benchmark's simulator point B settles at 0.75 pu without g6, and at 0.96 without g7."""
    folder = test_data / "nordic/B_g6"
    sections = {"sps": {"n1_alarm_below_percent": 1}, "contingencies": {"outages": [f"generator {unit}"]}}
    site = recordings.site_of(folder, tables=True, **sections)
    replay = RecordingReplay(site, sorted(folder.glob("*.c37")), load_backend("native"), True)
    line = next(instant.line() for instant, _ in replay if instant.sweep and instant.sweep.worst)
    assert line["worst_outage"]["long_term_margin_percent"] > 1
    assert line["n1_alarm"] == alarms


def test_load_that_seems_to_come_with_a_disturbance_where_no_pmu_sees_it_does_not_trip(test_data):
    """Point B survives both outages. Stabilisers then hold down the voltages of plants that have no PMU."""
    simulate = simulator.module("simulate")
    events = simulate.line("4032-4042", scenarios.EVENT_S) + simulate.generator("g17", 62.95)
    pmus = (1012, 1013, 1014, 1021, 1041, 1042, 1043, 1045, 2031, 2032, 4012, 4031, 4032, 4042, 4043, 4044)
    scenario = scenarios.Scenario("B", events, "", (*pmus, 4045, 4061, 4072), filter_s=0.2)
    instants = played(scenario, 80, np.random.default_rng(0))
    assert instants[700].long_term.margin.margin_percent < -1
    assert not instants[-1].decision.tripped_stages


def loss_of_g16_with_few_pmus():
    events = simulator.module("simulate").generator("g16", scenarios.EVENT_S)
    pmus = (1011, 1012, 1021, 1041, 1042, 1044, 1045, 2031, 4011, 4022, 4031, 4032, 4042, 4045, 4051, 4072)
    return scenarios.Scenario("B25", events, "g16", pmus, filter_s=0.2)


def test_a_swing_does_not_leave_the_long_term_margin_at_a_lower_nose(test_data, native):
    """With these few PMUs it reads −5 % for a moment, and the only nose is past the range of three taps."""
    long_term = played(loss_of_g16_with_few_pmus(), 45, np.random.default_rng(2))[-1].long_term
    point = long_term.basis.point
    traced = MarginSolver(point.network, native).margin(point, long_term.basis.growth)
    assert long_term.margin.lambda_max == pytest.approx(traced.lambda_max, abs=1e-6)


def test_a_swing_at_loads_that_no_pmu_sees_leaves_the_demand_as_it_was(test_data):
    """The simulator's demand never changes. Taken for tap steps, the swing would take some of it away."""
    instants = played(loss_of_g16_with_few_pmus(), 38, np.random.default_rng(0))
    before_pu, after_pu = (instants[frame].long_term.basis.point.load_pu.real for frame in (90, -1))
    assert after_pu == pytest.approx(before_pu, rel=0.015, abs=0.01)
