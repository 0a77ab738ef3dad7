import csv
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from nosepoint import InputError, load_case, run_study
from nosepoint.cli.study import _summary
from nosepoint.study import batch, plan

pytestmark = pytest.mark.filterwarnings("ignore:.*cut off")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_table(path="study.csv"):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def resumed_rows(cases, **settings):
    done = []
    run_study(cases, output="study.csv", processes=1, progress=lambda now, _: done.append(now), **settings)
    return done[0]


def test_the_table_and_the_json_hold_the_closed_form(nosepoint, two_buses):
    lines = nosepoint("study", two_buses().name, "--outages", "branches", "--json").lines
    expected = {"none": 3.75, "branch 1": 1.25, "branch 2": 2.5}
    assert {line["outage"]: line["lambda_max"] for line in lines} == pytest.approx(expected)
    assert [line["margin_mw"] for line in lines] == pytest.approx([275, 25, 150])
    for row, line in zip(read_table(), lines, strict=True):
        assert row == {key: "" if v is None else str(v).lower() for key, v in line.items()}


def test_the_summary_names_the_published_worst_outage(nosepoint):
    done = nosepoint("study", "case_ieee30", "--outages", "branches", "--no-q-limits")
    assert done.out.splitlines()[1].split()[4:6] == ["branch", "1"]


def test_local_processes_equal_single_traces(assert_equal_to_single_traces):
    rows = run_study(["case14", "case39"], directions=["all", "4,9=2"], processes=2)
    assert len(rows) == 2 * (1 + 20 + 5) + 2 * (1 + 46 + 10)
    for case in ("case14", "case39"):
        assert_equal_to_single_traces([row for row in rows if row.case == case], load_case(case))


def test_an_overloaded_case_is_negative_and_an_outage_with_no_answer_says_why(two_buses):
    rows = {row.outage: row for row in run_study(two_buses(load_mw=400))}
    assert rows["none"].margin_mw == pytest.approx(-25)
    assert rows["generator 1"].lambda_max is rows["generator 1"].margin_mw is None
    assert rows["generator 1"].reason


def test_a_study_file_finds_its_files_beside_itself(nosepoint, two_buses):
    folder = two_buses("plans/line.m").parent
    (folder / "list.txt").write_text("branch 2\n")
    (folder / "winter.yaml").write_text(
        "cases: line.m\noutages: [list.txt, Branch 2]\ndirections: [2, even]\n"
    )
    lines = nosepoint("study", "plans/winter.yaml", "--processes", 1, "--json").lines
    assert [(line["direction"], line["outage"]) for line in lines] == [
        (direction, outage) for direction in ("bus:2", "even") for outage in ("none", "branch 2")
    ]
    assert [line["lambda_max"] for line in lines] == pytest.approx([3.75, 2.5] * 2)


@pytest.mark.parametrize("flags", [["--zip", "0.2,0.3"], ["--q-limits-at", "31,32"], ["--no-q-limits"]])
def test_the_model_flags_mean_what_they_do_for_one_margin(nosepoint, flags):
    row = nosepoint("study", "case39", "--outages", "none", *flags, "--json").json
    assert row["lambda_max"] == pytest.approx(
        nosepoint("margin", "case39", *flags, "--json").json["lambda_max"]
    )


def test_a_longer_study_keeps_what_is_done():
    assert resumed_rows("case9", outages="generators") == 0
    assert resumed_rows(["case14", "case9"], directions=["odd", "all"]) == 4


@pytest.mark.parametrize(
    "change",
    [
        {"q_limits": False},
        {"q_limits": [2]},
        {"directions": "5"},
        {"zip_shares": (0.1, 0)},
        {"backend": "numpy"},
    ],
)
def test_a_changed_setting_meets_no_old_result(change):
    assert [resumed_rows("case9", outages="none", **given) for given in ({}, change, {})] == [0, 0, 1]


def test_a_changed_case_meets_no_old_result(two_buses):
    for load_mw in (100, 125):
        assert resumed_rows(two_buses(load_mw=load_mw)) == 0
        assert float(read_table()[0]["lambda_max"]) == pytest.approx(375 / load_mw)


def test_another_release_meets_no_old_result_and_no_old_worker(monkeypatch):
    resumed_rows("case9", outages="none")
    monkeypatch.setattr(plan, "_VERSION", "99.0")
    with pytest.raises(InputError, match=r"Install 99\.0 on every worker"):
        resumed_rows("case9", outages="none")
    monkeypatch.setattr(batch, "version", lambda _: "99.0")
    assert resumed_rows("case9", outages="none") == 0


@pytest.mark.parametrize("name", ["=1+1", "+a.m", "-a.m", "@SUM(1)", "1-2", "2026.10", "MAR1", "true"])
def test_a_name_stays_text_in_a_spreadsheet(two_buses, name):
    run_study(two_buses(name).name, outages="none", output="study.csv")
    assert read_table()[0]["case"] == f"'{name}"


@pytest.mark.parametrize("name", ["./a.m", 'a;=b,"c".m', "été.m", "march.raw.m"])
def test_a_plain_name_is_left_as_it_is(two_buses, name):
    two_buses(name)
    run_study(name, outages="none", output="study.csv")
    assert read_table()[0]["case"] == name


def test_only_a_study_table_is_replaced_unasked(nosepoint):
    Path("study.csv").write_text("my notes")
    assert nosepoint("study", "case9").status == 2
    assert Path("study.csv").read_text() == "my notes"
    assert nosepoint("study", "case9", "--force").status == 0
    assert nosepoint("study", "case9").status == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [("PRAGMA user_version = 2", "newer Nosepoint"), ("PRAGMA application_id = 7", "other database")],
)
def test_a_foreign_store_is_refused_and_left_alone(nosepoint, damage, message):
    nosepoint("study", "case9")
    with closing(sqlite3.connect("study.csv.sqlite")) as connection:
        connection.execute(damage)
    before = Path("study.csv.sqlite").read_bytes()
    done = nosepoint("study", "case14")
    assert (done.status, message in done.err) == (2, True)
    assert Path("study.csv.sqlite").read_bytes() == before


def test_a_damaged_store_is_named(nosepoint):
    Path("study.csv.sqlite").write_text("not a database " * 20)
    assert "study.csv.sqlite is damaged" in nosepoint("study", "case9").err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cases: [case9]\noutage: all", "line 2, outage: unknown key. Did you mean 'outages'?"),
        ("cases:\n- case9\n- lost.m", "line 3, cases[1]: lost.m"),
        ("cases: case9\noutages:\n- all\n- branch 10", "line 4, outages[1]: case9 has no branch row 10"),
        ("cases: case9\noutages: n-1", "line 2, outages[0]: 'n-1' is not an outage"),
        ("cases: [case14, case9]\ndirections: [14]", "line 2, directions[0]: case9 has no bus 14"),
        ("cases: case9\nq_limits: [5]", "line 2, q_limits: Bus 5"),
        ("cases: []", "line 1, cases: the list is empty"),
    ],
)
def test_a_slip_in_the_file_is_found_before_anything_is_written(nosepoint, text, message):
    Path("plan.yaml").write_text(text)
    done = nosepoint("study", "plan.yaml")
    assert (done.status, done.out) == (2, "")
    assert f"plan.yaml, {message}" in done.err
    assert list(Path().iterdir()) == [Path("plan.yaml")]


@pytest.mark.parametrize("extra", [["case9"], ["--grow", "odd"], ["--no-q-limits"], ["--outages", "all"]])
def test_no_flag_is_dropped_silently_beside_a_study_file(nosepoint, extra):
    Path("plan.yaml").write_text("cases: case9")
    assert "give it alone" in nosepoint("study", "plan.yaml", *extra).err


def test_a_transfer_that_cannot_be_studied_is_refused_and_not_left_out(nosepoint):
    with pytest.raises(InputError, match="has the name of a direction"):
        run_study("case9", directions="all", transfers={"all": {"source": "2", "sink": "5"}})
    with pytest.raises(InputError, match=r"transfers\.south: should be a group"):
        run_study("case9", transfers={"south": "2 to 5"})
    assert nosepoint("study", "case9", "--source=", "--sink=5").status == 2
    second = ["--second-source=", "--second-sink=7"]
    assert nosepoint("transfer", "case9", "--source=2", "--sink=5", *second).status == 2


def test_the_summary_gives_no_margin_in_place_of_an_unknown_secure_limit():
    transfers = {"south": {"source": "2", "sink": "5"}}
    intact, after = run_study("case9", outages="branch 3", transfers=transfers, processes=1)
    unanswered = replace(after, secure_transfer_mw=None, criterion="no-solution")
    assert unanswered.margin_percent is not None
    assert next(_summary([intact, unanswered], long_term=False))[3:] == ["branch 3", None, 1]
