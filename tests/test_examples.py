import runpy
from pathlib import Path

import pytest
import yaml

from nosepoint.simulation.reader import load_scenario, scenario_from_mapping
from nosepoint.stability.backends import choose_backend

EXAMPLES = Path(__file__).parents[1] / "examples"
CORRIDOR = EXAMPLES / "corridor"
RATE = 10  # fewer frames than the examples ask for
COLLAPSES = sorted([*EXAMPLES.glob("case39/*.yaml"), *EXAMPLES.glob("growth/*.yaml")])


@pytest.mark.parametrize("path", COLLAPSES, ids=lambda path: path.stem)
def test_each_ramp_collapses_towards_its_end(path):
    network = load_scenario(path).network
    once_a_second = yaml.safe_load(path.read_text()) | {"pmus": {"frames_per_second": 1, "buses": [1]}}
    simulation = scenario_from_mapping(once_a_second, network).start(choose_backend())
    assert len(list(simulation)) == simulation.collapsed_at_s
    assert 24 <= simulation.collapsed_at_s < 30


def record(nosepoint, name, folder):
    scenario = yaml.safe_load((CORRIDOR / name).read_text()) | {"network": str(CORRIDOR / "corridor.m")}
    scenario["pmus"]["frames_per_second"] = RATE
    (folder / name).write_text(yaml.safe_dump(scenario))
    assert nosepoint("simulate", folder / name, "--record", folder).status == 0
    true_margin = float((folder / "truth.csv").read_text().splitlines()[-1].split(",")[2])
    return folder / "recording.c37", true_margin


def test_the_corridor_alarms_as_its_reactive_load_climbs(nosepoint, tmp_path):
    recording, true_margin = record(nosepoint, "double-circuit.yaml", tmp_path)
    lines = nosepoint("replay", CORRIDOR / "site.yaml", recording, "--json").lines
    assert [lines[second * RATE]["sps"] for second in (3, 8, 39)] == ["blocked", "normal", "alarm"]
    corridor = lines[-1]["indicators"]["corridors"]["City"]
    assert corridor["zip_margin_percent"] == pytest.approx(true_margin, abs=1.5)


def test_the_corridor_that_loses_a_line_every_ten_seconds(nosepoint, tmp_path):
    recording, true_margin = record(nosepoint, "line-every-10-s.yaml", tmp_path)
    arguments = "estimates", CORRIDOR / "site.yaml", recording
    (corridor,) = nosepoint(*arguments, "--json").json["corridors"]
    assert corridor["events"] == 3
    assert corridor["source_impedance_pu"] == pytest.approx([0.0009, 0.005], abs=1e-4)
    assert corridor["zip_margin_percent"] == pytest.approx(true_margin, abs=1.5)
    nose_mw = max(corridor["curve"]["p_mw"])
    assert corridor["curve"]["p_mw"].index(nose_mw) == 40  # where the index is 1
    assert "no event has shown" in nosepoint(*arguments, "--at", 3).out


def test_estimates_lists_each_load_beside_the_exact_margin(nosepoint, tmp_path):
    scenario = tmp_path / "ramp.yaml"
    scenario.write_text("{network: case9, duration_s: 3, events: [{load: {percent: 15, over_s: 3}}]}")
    nosepoint("simulate", scenario, "--record", tmp_path)
    arguments = "estimates", tmp_path / "site.yaml", tmp_path / "recording.c37"
    answer = nosepoint(*arguments, "--json").json
    assert [load["load"] for load in answer["loads"]] == [9, 5, 7]
    assert answer["boundary"]["a"] < 0
    assert "The exact margin is 12" in nosepoint(*arguments).out
    assert "ends 2.96667 s after its start" in nosepoint(*arguments, "--at", 1767225601).err
    wrong_site = nosepoint("estimates", CORRIDOR / "site.yaml", tmp_path / "missing.c37")
    assert (wrong_site.status, wrong_site.out) == (2, "")


def test_from_pandapower_to_a_plotted_transfer_limit(tmp_path, monkeypatch):
    pandapower = pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(EXAMPLES / "pandapower_transfer.py")
    assert made["limit"] in (tmp_path / "transfer_limit.html").read_text()
    # pandapower, with the same load and dispatch, has the voltages that the curve starts from.
    net = made["net"]
    net.load.loc[net.bus.zone[net.load.bus].to_numpy() == 3, "scaling"] = 0.9
    pandapower.runpp(net, enforce_q_lims=True, numba=False)
    first = made["voltages"].iloc[0]
    assert first.tolist() == pytest.approx(net.res_bus.vm_pu[first.index].tolist(), abs=1e-5)
    assert 0 < made["found"].secure_transfer_mw < made["found"].transfer_mw
