"""The commands that show the published methods."""

import numpy as np
import pytest

from tests.methods.rigs import PAPER_LOAD, PAPER_NOSE, PAPER_Z, two_bus_limit


@pytest.fixture
def two_bus_case(tmp_path):
    path = tmp_path / "two.m"
    path.write_text(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 100 1 1.1 0.9; 20 1 100 33 0 0 1 1 0 100 1 1.1 0.9];\n"
        "mpc.gen = [1 100 0 999 -999 1 100 1 999 0];\nmpc.branch = [1 20 0.04 0.03 0 0 0 0 0 0 1];\n"
    )
    return path


def test_every_boundary_point_of_two_buses_is_at_the_limit(nosepoint, two_bus_case):
    boundary = nosepoint("boundary", two_bus_case, "--directions", 4, "--json").json
    assert [limit["direction_deg"] for limit in boundary["exact"]] == [0, 30, 60, 90]
    for limit in boundary["exact"] + boundary["estimated"]["points"]:
        power = complex(limit["p_mw"], limit["q_mvar"]) / 100
        assert two_bus_limit(PAPER_Z, power) == pytest.approx(1, abs=1e-5)
        assert np.angle(power - PAPER_LOAD, deg=True) == pytest.approx(limit["direction_deg"], abs=1e-6)
    parabola = boundary["quadratic"]
    for limit in parabola["points"]:
        assert np.polyval([parabola[key] for key in "abc"], limit["p_mw"]) == pytest.approx(limit["q_mvar"])


def test_the_boundary_table_gives_each_parabolas_error(nosepoint, two_bus_case):
    rows = [line.split() for line in nosepoint("boundary", two_bus_case, "--directions", 4).out.splitlines()]
    assert [abs(float(cell)) for cell in next(row for row in rows if row[:1] == ["90"])[3:]] == [0, 0]


def test_the_exact_single_bus_limits_of_two_buses(nosepoint, two_bus_case):
    answer = nosepoint("noses", two_bus_case, "--reach", 0.99, "--json").json
    (bus,) = answer["buses"]
    assert two_bus_limit(PAPER_Z, complex(bus["exact_mw"], 33) / 100) == pytest.approx(1, abs=1e-5)
    assert two_bus_limit(PAPER_Z, complex(100, bus["exact_mvar"]) / 100) == pytest.approx(1, abs=1e-5)
    assert bus["nose_mw"] == pytest.approx(bus["exact_mw"], rel=0.01)
    assert set(answer["critical_bus"].values()) == {20}


def test_noses_names_the_critical_bus_and_has_none_for_the_slack(nosepoint):
    answer = nosepoint("noses", "case14", "--buses", "1,4,12", "--json").json
    assert (answer["buses"][0]["exact_mvar"], answer["buses"][0]["nose_mw"]) == (None, None)
    assert "by exact MW: 12; exact Mvar: 12" in nosepoint("noses", "case14", "--buses", "1,4,12").out


@pytest.mark.parametrize("equivalent", ["multi-node", "two-point"])
def test_both_equivalents_of_two_buses_give_the_papers_indices(nosepoint, two_bus_case, equivalent):
    answer = nosepoint("indices", two_bus_case, "--equivalent", equivalent, "--json").json
    (bus,) = answer["buses"]
    assert (bus["bus"], bus["z_th"]) == (20, pytest.approx([0.04, 0.03], abs=1e-5))
    assert bus["margin_percent"] == pytest.approx(100 * (PAPER_NOSE - 1), abs=0.05)
    assert answer["lines"] == [{"branch": 1, "from": 1, "to": 20, "vcpi": pytest.approx(0.20510, abs=1e-5)}]


def test_an_outage_comes_first(nosepoint):
    whole, cut = (nosepoint("indices", "case14", *more, "--json").json for more in ([], ["--outage", 17]))
    assert {line["branch"] for line in whole["lines"]} - {line["branch"] for line in cut["lines"]} == {17}
    assert cut["buses"][0]["bus"] == 14
    assert cut["buses"][0]["isi"] < whole["buses"][0]["isi"]


def test_vcpi_stands_beside_the_exact_loadability_after_each_outage(nosepoint):
    arguments = "indices", "case_ieee30", "--after-loss", "--no-q-limits"
    lines = {line["branch"]: line for line in nosepoint(*arguments, "--json").json["lines"]}
    assert lines[1]["lambda_max"] == pytest.approx(1.257737, abs=1e-5)
    assert "1.2577" in nosepoint(*arguments).out
    assert "VSLBI" in nosepoint("indices", "case9").out


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["noses", "case9", "--buses", "5;7"], 2, "--buses"),
        (["noses", "case9", "--buses", "99"], 2, "no bus 99"),
        (["noses", "case9", "--reach", "1"], 2, "between 0 and 1"),
        (["boundary", "case9", "--grow", "99"], 2, "no bus 99"),
        (["boundary", "case9", "--grow", "4"], 1, "nothing grows"),
    ],
)
def test_what_cannot_be_done_is_named(nosepoint, arguments, status, words):
    done = nosepoint(*arguments)
    assert (done.status, done.out) == (status, "")
    assert words in done.err
