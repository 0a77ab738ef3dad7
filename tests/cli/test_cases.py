"""margin, powerflow, thevenin, contingencies and shed."""

import numpy as np
import pytest

from nosepoint.grid.cases import load_case


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], 1.299182),
        (["--no-q-limits"], 2.135698),
        (["--grow", "odd"], 1.496821),
        (["--grow", "7"], 5.749282),
        (["--grow", "7=2"], 1 + 4.749282 / 2),
        (["--grow", "area:1,area:2,Area:3"], 1.299182),
        (["--outage", 3], 1.201601),
        (["--outage-generator", 10], 0.895665),
        (["--q-limits-at", "30,32,33,34,35,36,37,38,39"], 1.299182),
        (["--zip", "0,0"], 1.299182),
    ],
)
def test_margin(nosepoint, flags, expected):
    found = nosepoint("margin", "case39", *flags, "--json").json
    assert found["lambda_max"] == pytest.approx(expected, abs=2e-6)


def test_a_load_that_shrinks_is_not_said_to_rise(nosepoint):
    assert "the load can fall by" in nosepoint("margin", "case39", "--grow", "7=-1").out


def test_margin_holds_the_documented_keys(nosepoint, backend):
    found = nosepoint("margin", "case14", "--backend", backend.name, "--json").json
    assert (found["margin_mw"], found["margin_percent"]) == pytest.approx((259 * 0.777995, 77.7995), abs=1e-3)
    assert (found["limit"], found["critical_buses"][0], found["backend"]) == ("saddle-node", 14, backend.name)
    assert 1 < found["lambda_voltage_limit"] < found["lambda_max"]
    assert found["seconds"] > 0
    assert "can rise by 201.5 MW" in nosepoint("margin", "case14").out


def test_powerflow_reproduces_a_solved_case(nosepoint):
    buses = nosepoint("powerflow", "case39", "--no-q-limits", "--json").json["buses"]
    voltages = [bus["vm"] * np.exp(1j * np.radians(bus["va"])) for bus in buses]
    assert voltages == pytest.approx(load_case("case39").buses.voltage_pu, abs=1e-6)
    assert "q_min" in nosepoint("powerflow", "case39").out


def test_thevenin_lists_the_load_buses_weakest_first(nosepoint):
    buses = nosepoint("thevenin", "case9", "--json").json["buses"]
    assert [bus["bus"] for bus in buses] == [9, 5, 7]
    z_load = 0.99563**2 / abs(1.25 + 0.5j)
    assert buses[0]["impedance_margin"] == pytest.approx(1 - np.hypot(*buses[0]["z_th"]) / z_load, abs=1e-5)
    assert "spline estimate" in nosepoint("thevenin", "case9").out


def test_contingencies_ranks_every_outage_as_margin_does(nosepoint):
    ranking = nosepoint("contingencies", "case9", "--json").json["contingencies"]
    assert len(ranking) == 12
    assert [each["lambda_max"] for each in ranking] == sorted(each["lambda_max"] for each in ranking)
    assert sorted(each["branch"] for each in ranking if each["islanding"]) == [1, 4, 7]
    for each in ranking:
        flag = ("--outage", each["branch"]) if "branch" in each else ("--outage-generator", each["generator"])
        alone = nosepoint("margin", "case9", *flag, "--json").json
        assert alone["lambda_max"] == pytest.approx(each["lambda_max"])


def test_contingencies_takes_a_list(nosepoint, tmp_path):
    (tmp_path / "list.txt").write_text("branch 3\nbranch 3 + generator 4\n")
    flags = ("--outages", tmp_path / "list.txt", "--outage", "generator 1")
    ranking = nosepoint("contingencies", "case39", *flags, "--json").json["contingencies"]
    assert [each["outage"] for each in ranking] == ["branch 3 + generator 4", "branch 3", "generator 1"]
    assert "2 of 10 outages" in nosepoint("contingencies", "case39", "--only", "generators", "--top", 2).out


def test_a_filter_that_leaves_no_outage_says_so(nosepoint):
    done = nosepoint("contingencies", "case9", "--only", "branches", "--outage", "generator 1")
    assert (done.status, "leaves no outage" in done.err) == (0, True)


def test_shed_exits_with_1_when_the_target_is_out_of_reach(nosepoint):
    reached = nosepoint("shed", "case39", "--target-percent", 35, "--json")
    assert (reached.status, reached.json["margin_percent"]) == (0, pytest.approx(35, abs=0.02))
    missed = nosepoint("shed", "case39", "--target-percent", 35, "--most-percent", 1)
    assert (missed.status, "falls short" in missed.out) == (1, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--grow", "99"], "no bus 99"),
        (["--grow", "zone:8"], "no zone 8"),
        (["--grow", "7=nan"], "Cannot grow '7=nan'"),
        (["--grow", "2"], "nothing grows"),
        (["--outage", 0], "no branch row 0"),
        (["--outage-generator", 11], "no generator row 11"),
        (["--q-limits-at", "4"], "has no generator"),
        (["--q-limits-at", "a"], "not a list of bus numbers"),
        (["--zip", "0.7,0.7"], "add up to 1"),
    ],
)
def test_a_wrong_option_gets_one_message(nosepoint, flags, cause):
    finished = nosepoint("margin", "case39", *flags, "--json")
    assert (finished.status, finished.out) == (2, "")
    assert cause in finished.err.splitlines()[-1]
