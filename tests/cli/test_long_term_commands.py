"""`--machines`, `--tap-changers` and `--long-term`, as a planner uses them."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import nosepoint as api

# A source of 1 pu, two lines of 0.4 pu, and a transformer of 0.1 pu to a load at unity power factor.
CASE = """mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
    3 1 {mw} 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 {mw} 0 999 -999 1 100 1 {p_max} 0];
mpc.branch = [1 2 0 0.4 0 0 0 0 0 0 1 -360 360; 1 2 0 0.4 0 0 0 0 0 0 1 -360 360;
    2 3 0 0.1 0 0 0 0 1 0 1 -360 360];
"""
TAPS = "branch_row,controlled_bus,set_point_pu,half_dead_band_pu,ratio_min,ratio_max,ratio_step\n"
TAPS += "3,3,1,0.1,0.35,1.2,0.01\n"
FILES = ("case.m", "--tap-changers", "taps.csv")


def most_mw(line_pu):
    """With the load held at 0.9 pu, P² = 1/(4X²) − Q/X, where Q is the transformer's loss."""
    return 100 * brentq(lambda p: p**2 - 1 / (4 * line_pu**2) + 0.1 * p**2 / 0.9**2 / line_pu, 0.5, 3)


def demand_mw(load_mw):
    """What the load draws at 0.9 pu."""
    return load_mw * 0.9 / np.sqrt(0.5 + np.sqrt(0.25 - (0.3 * load_mw / 100) ** 2))


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(load_mw=100, p_max_mw=999, turbine_mw=""):
        Path("case.m").write_text(CASE.format(mw=load_mw, p_max=p_max_mw))
        Path("taps.csv").write_text(TAPS)
        Path("machines.csv").write_text(f"bus,governor_participation,turbine_mw\n1,1,{turbine_mw}\n")

    written()
    return written


def test_margin_gives_both_and_the_flag_only_chooses_which_leads(nosepoint, write):
    plain, led = (
        nosepoint("margin", *FILES, "--json").json,
        nosepoint("margin", *FILES, "--long-term", "--json").json,
    )
    assert plain | {"seconds": 0} == led | {"seconds": 0}
    assert led["lambda_max"] == pytest.approx(1 / (2 * 0.3))
    assert led["long_term_margin_percent"] == pytest.approx(
        100 * most_mw(0.2) / demand_mw(100) - 100, abs=1e-3
    )
    assert "the load can rise by 66.7 MW" in nosepoint("margin", *FILES).out
    assert (
        f"({led['long_term_margin_percent']:.2f} %) before" in nosepoint("margin", *FILES, "--long-term").out
    )
    with pytest.warns(UserWarning, match="no governors|keeps the case's Qmax|no droop"):
        found = api.margin("case.m", tap_changers="taps.csv", long_term=True)
    assert found.long_term_margin_mw == led["long_term_margin_mw"]


def test_a_case_with_no_solution_has_its_demand_at_the_stored_voltage(nosepoint, write):
    write(load_mw=300)
    found = nosepoint("margin", *FILES, "--long-term", "--json").json
    assert found["lambda_max"] == pytest.approx(1 / (2 * 0.3) / 3)
    assert found["long_term_margin_percent"] == pytest.approx(
        100 * most_mw(0.2) / (300 * 0.9) - 100, abs=1e-3
    )


def test_a_bare_case_says_what_it_assumes(nosepoint):
    plain, asked = (
        nosepoint("margin", "case9", "--json"),
        nosepoint("margin", "case9", "--long-term", "--json"),
    )
    assert plain.json["long_term_margin_mw"] == plain.json["margin_mw"]
    assert plain.err == ""
    assert plain.json["long_term_assumptions"] == asked.json["notes"]
    for command in ("margin", "contingencies", "shed"):
        assert (
            "keeps the case's Qmax, has no droop, ignores Pmax"
            in nosepoint(command, "case9", "--long-term").err
        )
    rows = nosepoint("contingencies", "case9", "--long-term", "--json").json["contingencies"]
    assert [row["long_term_margin_percent"] for row in rows] == [row["margin_percent"] for row in rows]


@pytest.mark.parametrize(
    ("p_max_mw", "turbine_mw", "headroom_mw", "said"),
    [
        (130, "", 30, "the governors run out first, after 30.0 MW"),
        (999, 130, 30, "replaces the case's Pmax"),
        (130, 999, 899, "the load can rise"),
    ],
)
def test_the_governors_end_at_turbine_mw_or_else_at_pmax(
    nosepoint, write, p_max_mw, turbine_mw, headroom_mw, said
):
    write(p_max_mw=p_max_mw, turbine_mw=turbine_mw)
    arguments = ("margin", "case.m", "--machines", "machines.csv", "--long-term")
    assert nosepoint(*arguments, "--json").json["governor_headroom_mw"] == pytest.approx(headroom_mw)
    done = nosepoint(*arguments)
    assert said in done.out + done.err


def test_governors_that_cannot_cover_a_lost_unit_are_reported(nosepoint, write):
    two_units = CASE.replace("[1 {mw} 0 999", "[1 60 0 999 -999 1 100 1 70 0; 1 40 0 999")
    Path("case.m").write_text(two_units.format(mw=100, p_max=200))
    Path("machines.csv").write_text("generator_row,governor_participation\n1,1\n2,1\n")
    given = ("case.m", "--machines", "machines.csv", "--long-term")
    for command, outage in (("margin", "--outage"), ("contingencies", "--outage"), ("shed", "--outage")):
        done = nosepoint(command, *given, outage, "generator 2")
        assert "the governors are 30.0 MW short of the demand" in done.out + done.err, command


def test_shed_sizes_the_long_term_deficit_only_with_the_flag(nosepoint, write):
    write(load_mw=120)
    plain = nosepoint("shed", *FILES, "--outage", 1, "--json").json
    assert plain["shed_mw"] == pytest.approx(120 - 100 / (2 * 0.5) / 1.1, abs=0.02)
    later = nosepoint("shed", *FILES, "--outage", 1, "--long-term", "--json").json
    kept = most_mw(0.4) / 1.005 / demand_mw(120)
    assert later["shed_mw"] == pytest.approx((1 - kept) * demand_mw(120) / 0.9, abs=0.02)
    assert later["long_term_margin_percent"] == pytest.approx(0.5, abs=0.01)
    assert later["margin_percent"] == pytest.approx(100 * 100 / (120 * kept) - 100, abs=0.02)


def test_a_study_file_agrees_with_contingencies_and_resumes_apart_from_the_plain_study(nosepoint, write):
    Path("in").mkdir()
    Path("in/study.yaml").write_text(
        "cases: ../case.m\noutages: branch 1\ntap_changers: ../taps.csv\nlong_term: true\n"
    )
    assert (
        nosepoint("study", "case.m", "--outages", "branch 1", "--json").lines[1]["long_term_margin_mw"]
        is None
    )
    (ranked,) = nosepoint("contingencies", *FILES, "--outage", "branch 1", "--json").json["contingencies"]
    assert ranked["long_term_margin_percent"] == pytest.approx(
        100 * most_mw(0.4) / demand_mw(100) - 100, abs=1e-3
    )
    for _ in ("solved", "from the store"):
        row = nosepoint("study", "in/study.yaml", "--json").lines[1]
        assert row["long_term_margin_mw"] == pytest.approx(ranked["long_term_margin_mw"], abs=1e-9)
    assert f"{ranked['long_term_margin_percent']:.2f} %" in nosepoint("study", "in/study.yaml").out
    assert nosepoint("study", "in/study.yaml", "--long-term").status == 2


def test_a_table_is_replaced_whichever_columns_it_had(nosepoint, write):
    for flags in ((), FILES[1:], (*FILES[1:], "--long-term"), ()):
        assert (
            nosepoint("contingencies", "case.m", *flags, "--csv", "out.csv", "--report", "out.html").status
            == 0
        )
        assert ("long_term_margin_percent" in Path("out.csv").read_text()) == bool(flags)
    assert nosepoint("contingencies", "case.m", "--csv", "taps.csv").status == 2


def nordic(test_data, name, folder=None):
    """The arguments for that case. With a folder, its tables are copied there with the limits lifted."""
    stem = test_data / f"nordic/cases/nordic_{name}"
    tables = {"machines": Path(f"{stem}_machines.csv"), "tap-changers": Path(f"{stem}_tap_changers.csv")}
    for (key, path), lifted in zip(tables.items(), ({"turbine_mw": 99999}, {"ratio_min": 0.5}), strict=True):
        if folder:
            rows, tables[key] = list(csv.DictReader(path.read_text().splitlines())), folder / path.name
            with tables[key].open("w") as file:
                table = csv.DictWriter(file, rows[0])
                table.writeheader()
                table.writerows(row | lifted for row in rows)
    return [f"{stem}.m", *(f"--{key}={path}" for key, path in tables.items())]


def test_the_nordic_equilibria_are_those_of_an_independent_solver(nosepoint, test_data, tmp_path):
    """That solver ignores tap ranges and Pmax."""
    rows = csv.DictReader((test_data / "nordic/equilibrium.csv").read_text().splitlines())
    expected = {row["scenario"]: float(row["margin_with_dead_band_percent"]) for row in rows}
    found = {}
    for scenario in (name for name in expected if "ramp" not in name):
        arguments = nordic(test_data, scenario.split("_")[0], tmp_path)
        arguments += [f"--outage=line {ends} circuit 1" for ends in re.findall(r"\d+-\d+", scenario)]
        arguments += [f"--outage=unit at {100 + int(unit)}" for unit in re.findall(r"_g(\d+)", scenario)]
        found[scenario] = nosepoint("margin", *arguments, "--json").json["long_term_margin_percent"]
    assert len(found) == 31
    # Far below the demand, that solver also lowers the voltages that are above the dead band's edge.
    for scenario, percent in found.items():
        assert percent == pytest.approx(expected[scenario], abs=0.25 if percent > -10 else 0.5), scenario


def test_the_classic_nordic_case_needs_about_what_its_simulation_does(nosepoint, test_data):
    """There 140 MW, spread over buses 1 to 5, saves it, and 130 MW does not."""
    advice = nosepoint(
        "shed", *nordic(test_data, "A"), "--outage", "line 4032-4044", "--long-term", "--json"
    ).json
    assert advice["shed_mw"] == pytest.approx(140, abs=10)
    assert {each["bus"] for each in advice["buses"]} <= {1, 2, 3, 4, 5}


def test_the_long_term_ranking_has_an_answer_where_the_plain_one_has_none(nosepoint, test_data):
    given = nordic(test_data, "A")
    rows = nosepoint("contingencies", *given, "--only", "generators", "--long-term", "--json").json[
        "contingencies"
    ]
    percents = [row["long_term_margin_percent"] for row in rows]
    assert percents == sorted(percents)
    (largest,) = (row for row in rows if row["generator"] == 20)
    alone = nosepoint("margin", *given, "--outage-generator", 20, "--long-term", "--json").json
    assert largest["lambda_max"] is alone["lambda_max"] is None
    assert alone["long_term_margin_percent"] == pytest.approx(largest["long_term_margin_percent"], abs=1e-4)
    assert nosepoint("margin", *given, "--outage-generator", 20).status == 1


def test_a_margin_that_rests_on_a_sunken_voltage_says_so(nosepoint, test_data):
    """Simulated, B without g6 runs a tap changer out of range, and a voltage settles at 0.718 pu."""
    given = (*nordic(test_data, "B"), "--long-term", "--outage", "generator 6")
    found = nosepoint("margin", *given, "--json").json
    assert found["long_term_margin_percent"] > 0
    assert found["long_term_lowest_voltage_pu"] == pytest.approx(0.718, abs=0.01)
    for command in ("margin", "contingencies", "shed"):
        done = nosepoint(command, *given)
        assert "a voltage settles at 0.7" in done.out + done.err, command
