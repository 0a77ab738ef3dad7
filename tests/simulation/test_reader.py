import shutil

import pytest

from nosepoint.errors import InputError
from nosepoint.simulation.reader import load_scenario
from tools.cases import matpower_path

HEAD = "network: case9\nduration_s: 10\npmus: {buses: [4, 5]}\n"


def refusal(tmp_path, text):
    path = tmp_path / "scenario.yaml"
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        load_scenario(path)
    return str(caught.value)


@pytest.mark.parametrize(
    ("event", "complaint"),
    [
        ("lod: {percent: 5}", "Did you mean 'load'"),
        ("load: {over_s: 5}", "say how much"),
        ("load: {mw: 5}", "give buses as a list"),
        ("load: {percent: 5, buses: [4]}", "none of these buses has a load"),
        ("load: {percent: 5, at_s: 10}", "after the scenario has ended"),
        ("load: {percent: 5,5}", "unknown key"),
        ("{load: {percent: 5}, fault: {bus: 4}}", "is one of load, outage"),
        ("outage: {at_s: 1}", "a branch or a generator"),
        ("outage: {branch: line 4-7}", "joins buses 4 and 7"),
        ("outage: {generator: line 4-5}", "only units"),
        ("outage: {branch: 10}", "no branch row 10"),
        ("fault: {bus: 10}", "no bus 10"),
        ("swing: {buses: [4]}", "no generator to swing"),
        ("pmu_failure: {kind: fuse, buses: [6]}", "no PMU to fail"),
        ("pmu_failure: {kind: fuse, shift_deg: 3}", "shift_deg has no effect"),
        ("pmu_failure: {kind: wrong}", "with factor or shift_deg"),
        ("pmu_failure: {kind: frozen, channels: [U]}", "They have V, I BR1"),
        ("pmu_failure: {kind: swapped, channels: [V, I BR2]}", "Name its bus alone"),
        ("pmu_failure: {kind: swapped, channels: [V, V]}", "two channels"),
    ],
)
def test_a_bad_event_is_refused_with_its_line(tmp_path, event, complaint):
    message = refusal(tmp_path, f"{HEAD}events:\n  - fault: {{bus: 4}}\n  - {event}\n")
    assert "scenario.yaml, line 6, events[1]" in message
    assert complaint in message


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("tap_changers: [{branches: [2]}]", "no transformer"),
        ("tap_changers: [{}]", "No transformer of case9 feeds a load"),
        ("on_trip: {1: {trip_generators: [4]}}", "no generator row 4"),
        ("on_trip: {1: {buses: [40], shed_percent: 5}}", "no bus 40"),
        ("on_trip: {1: {buses: [5]}}", "shed_percent or trip_generators"),
    ],
)
def test_a_bad_section_is_refused_with_its_line(tmp_path, line, complaint):
    message = refusal(tmp_path, f"{HEAD}{line}\n")
    assert "line 4" in message
    assert complaint in message


def test_a_missing_case_is_looked_for_beside_the_scenario(tmp_path):
    message = refusal(tmp_path, "duration_s: 1\nnetwork: grid.m\n")
    assert "line 2" in message
    assert str(tmp_path / "grid.m") in message


def test_a_path_that_was_written_on_windows_finds_its_case(tmp_path):
    (tmp_path / "cases").mkdir()
    shutil.copy(matpower_path("case9"), tmp_path / "cases" / "nine.m")
    (tmp_path / "scenario.yaml").write_text("duration_s: 1\nnetwork: cases\\nine.m\n")
    assert load_scenario(tmp_path / "scenario.yaml").network.name == "nine"


@pytest.mark.parametrize("heading", ["limiters:", "limiters: {}"])
def test_a_bare_heading_switches_its_model_on(tmp_path, heading):
    path = tmp_path / "scenario.yaml"
    path.write_text(f"{HEAD}{heading}\nloads:\n  recovery:\n")
    scenario = load_scenario(path).scenario
    assert (scenario.limiters.delay_s, scenario.loads.recovery.time_s) == (10, 30)


def test_the_manuals_example_loads(tmp_path, pytestconfig):
    path = tmp_path / "ramp.yaml"
    path.write_text(
        (pytestconfig.rootpath / "docs/simulation.md").read_text().split("```")[1].removeprefix("yaml")
    )
    assert len(load_scenario(path).scenario.events) == 3
