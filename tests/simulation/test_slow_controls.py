"""Scenarios with `machines` and `tap_changers` files."""

import csv
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

import nosepoint as api
from nosepoint.errors import NoSolutionError
from nosepoint.protection.decision import Trip
from nosepoint.simulation.reader import load_scenario, scenario_from_mapping
from tests.simulation.support import imbalance_pu, voltages
from tests.stability.cases import GENERATOR, LOAD, SLACK, network_of, radial
from tools.campaigns.slow_controls import played, scenarios
from tools.cases import with_machines

VALLEY = Path(__file__).parents[2] / "examples/valley"
TABLES = {key: VALLEY / f"{key}.csv" for key in ("machines", "tap_changers")}


def grid_of(network, backend, *events, **settings):
    return (
        scenario_from_mapping({"duration_s": 3600, "events": list(events), **settings}, network)
        .start(backend)
        .grid
    )


def play(grid, until_s, step_s=0.5):
    """The points until then or the collapse, and when each field limiter first took over."""
    points, limited_s = [], {}
    with suppress(NoSolutionError):
        for time_s in np.arange(0, until_s, step_s):
            points.append(grid.advance(time_s))
            limited_s = dict.fromkeys(grid.limited_buses, time_s) | limited_s
    return points, limited_s


@pytest.mark.parametrize("delay", [{"limiter_delay_s": 8}, {"limiter_delay_pu_s": 4}])
def test_a_field_limiter_waits_for_its_delay_and_lets_go_once_the_need_has_passed(native, delay):
    """A condenser with xd = 1 has the field V + Q/V. A reactor of 1 pu takes it from 1 to 2, or 0.5 over."""
    network = radial(load_mw=1e-6, units=[(-999, 999)])
    network = with_machines(network, xd_pu=1, xq_pu=1, field_limit_pu=[np.nan, 1.5], **delay)
    grid = grid_of(network, native, {"shunt": {"at_s": 2, "for_s": 20, "bus": 2, "mvar": -100}})
    points, limited_s = play(grid, 30)
    assert limited_s == {2: 10}
    held_pu = (1 / 0.2 + 1.5) / (1 / 0.2 + 1 + 1)  # between the two sources and the reactor
    assert voltages(points, 2)[[19, 30, 50]] == pytest.approx([1, held_pu, 1], abs=1e-7)
    assert grid.limited_buses == []


def test_governors_share_a_rise_within_pmax_and_the_run_ends_when_they_cannot(native):
    network = network_of(
        [(1, SLACK, 0, 0), (2, GENERATOR, 0, 0), (3, LOAD, 100, 0)],
        [(1, 50, -999, 999, 1), (2, 50, -999, 999, 1)],
        [(1, 3, 0, 0.1), (2, 3, 0, 0.1)],
    )
    network = with_machines(network, governor_participation=[1, 3], turbine_pu=[1.75, 0.9])
    points, _ = play(grid_of(network, native, {"load": {"percent": 200, "over_s": 20}}), 30, step_s=1)
    outputs_mw = 100 * np.array([point.generation_pu.real[:2] for point in points])
    np.testing.assert_allclose(outputs_mw[[4, 10]], [[60, 80], [110, 90]], atol=1e-5)
    assert len(points) == 17  # 260 MW can be had, and 270 cannot


def test_the_valley_looks_fine_at_first_and_collapses_over_a_minute_later(native):
    grid = load_scenario(VALLEY / "outage.yaml").start(native).grid
    points, limited_s = play(grid, 600)
    assert np.abs(points[20].voltage_pu).min() > 0.96
    assert 65 < len(points) / 2 < 100
    assert 25 < limited_s[7] < len(points) / 2
    assert np.max(list(map(imbalance_pu, points))) < 1e-6
    # The first tap waits 20 s from the outage, and then steps every 5 s.
    ratios = [abs(point.network.branches.tap[9]) for point in points]
    assert ratios[49:51] + ratios[59:61] == pytest.approx([1, 0.99, 0.99, 0.98])


@pytest.mark.parametrize(("shed_mw", "survives"), [(45, False), (65, True)])
def test_the_shedding_that_is_advised_is_what_saves_the_valley(native, shed_mw, survives):
    advice = api.advise_shedding(VALLEY / "valley.m", outage="branch 3", long_term=True, **TABLES)
    assert advice.shed_mw == {11: pytest.approx(61, abs=1)}
    grid = load_scenario(VALLEY / "outage.yaml").start(native).grid
    grid.advance(5)
    grid.obey(Trip(1, shed_mw=((11, shed_mw),)))
    with suppress(NoSolutionError):
        lowest_pu = 0
        lowest_pu = min(np.abs(grid.advance(time_s).voltage_pu).min() for time_s in range(6, 900))
    assert (lowest_pu > 0.9) == survives == (grid.true_long_term_margin().margin_percent > 0)


def test_the_examples_own_stage_saves_the_valley_for_good(native):
    grid = load_scenario(VALLEY / "outage.yaml").start(native).grid
    grid.advance(6)
    grid.obey(Trip(1))
    assert min(np.abs(grid.advance(time_s).voltage_pu).min() for time_s in range(7, 1800)) > 0.95
    assert grid.limited_buses == []


def test_a_recording_has_the_same_tables_and_the_true_long_term_margin(nosepoint, tmp_path):
    folder = shutil.copytree(VALLEY, tmp_path / "valley")
    scenario = yaml.safe_load((folder / "outage.yaml").read_text()) | {"duration_s": 8}
    (folder / "outage.yaml").write_text(yaml.safe_dump(scenario))
    assert nosepoint("simulate", folder / "outage.yaml", "--record", tmp_path / "out").status == 0
    truth = list(csv.DictReader((tmp_path / "out/truth.csv").read_text().splitlines()))
    lines = nosepoint("replay", tmp_path / "out/site.yaml", tmp_path / "out/recording.c37", "--json").lines
    for frame, outage in ((40, None), (79, "branch 3")):
        expected = api.margin(VALLEY / "valley.m", outage=outage, **TABLES).long_term_margin_percent
        assert float(truth[frame]["long_term_margin_percent"]) == pytest.approx(expected, abs=1e-3)
        for key in ("margin_percent", "long_term_margin_percent"):
            assert lines[frame][key] == pytest.approx(float(truth[frame][key]), abs=0.2)
    assert lines[79]["margin_percent"] > 0 > lines[79]["long_term_margin_percent"]
    assert lines[79]["sps"] == "tripped"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("machines: missing.csv", "line 3, machines: "),
        ("tap_changers: missing.csv", "missing.csv does not exist"),
        ("tap_changers: [{steps: 0}]", "line 3, tap_changers[0].steps: "),
        ("tap_changers: [{stpes: 3}]", "Did you mean"),
    ],
)
def test_a_wrong_table_or_group_is_named_with_its_line(nosepoint, tmp_path, text, message):
    (tmp_path / "scenario.yaml").write_text(f"network: case14\nduration_s: 1\n{text}\n")
    done = nosepoint("simulate", tmp_path / "scenario.yaml", "--record", tmp_path)
    assert (done.status, message in done.err) == (2, True), done.err


def test_the_classic_nordic_collapse_follows_a_simulation_with_machine_dynamics(test_data, native):
    """There the limiters act at these times, and g6 loses synchronism at 188 s."""
    expected_s = {112: 68, 114: 83, 107: 87, 111: 100, 106: 130, 115: 151, 116: 158}
    ending = played(test_data, "A_4032-4044", native)
    assert ending.limited_s == pytest.approx(expected_s, abs=8)
    assert ending.collapsed_at_s == pytest.approx(188, abs=15)


@pytest.mark.parametrize(
    "name", ["A_g14", "A_g13", "B_g6", "B25_g14", "B50_g14", "B350_4032-4044", "B400_4032-4044"]
)
def test_nordic_scenarios_end_as_they_do_with_machine_dynamics(test_data, native, name):
    row, ending = scenarios(test_data)[name], played(test_data, name, native, 900)
    assert min(ending.limited_s.values(), default=0) == pytest.approx(
        float(row["first_limiter_s"] or 0), abs=15
    )
    if row["collapse_s"]:
        assert ending.collapsed_at_s == pytest.approx(float(row["collapse_s"]), abs=15)
    else:
        assert ending[:2] == (None, pytest.approx(float(row["lowest_final_pu"]), abs=0.005))
