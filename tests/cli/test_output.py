import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

from nosepoint.cli._output import print_table


def test_a_narrow_terminal_cuts_no_cell(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "12")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(["station", "margin"], [["東京", "1234.5678"], ["[red]a b", None]])
    assert capsys.readouterr().out == "station   margin\n東京      1234.5678\n[red]a b  unknown\n"


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_reader_that_leaves_is_no_failed_check(flags):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe:
        command = [sys.executable, "-m", "nosepoint", "powerflow", "case9", *flags]
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("name", ["margin", "contingencies"])
def test_a_question_about_a_case_does_not_load_the_pipeline(name):
    script = f"import sys, nosepoint.cli.{name}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"nosepoint.instant", "nosepoint.methods.boundary", "rich.console"} & set(loaded)


def test_an_interrupt_during_start_up_is_no_traceback(nosepoint, monkeypatch):
    monkeypatch.setattr("nosepoint.cli.build_app", Mock(side_effect=KeyboardInterrupt))
    done = nosepoint("margin", "case9")
    assert (done.status, done.err) == (130, "")


def test_a_point_list_with_accents_is_marked_as_utf_8_for_spreadsheets(nosepoint, tmp_path):
    site = "network: case9\npmus: {A: {bus: 5, voltage: V}}\nsps: {stages: [{name: Süd}]}\n"
    (tmp_path / "site.yaml").write_text(site, "utf-8")
    assert nosepoint("points", tmp_path / "site.yaml", "--csv", tmp_path / "points.csv").status == 0
    assert (tmp_path / "points.csv").read_text("utf-8").startswith('\ufeff"name"')
