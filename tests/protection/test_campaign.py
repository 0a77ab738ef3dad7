"""A few trials of the campaign in tools/, through the whole pipeline. The seed is not the published one."""

import json
import sys

import pytest

from tools.campaigns.protection import collapses, secure
from tools.campaigns.protection.__main__ import main
from tools.campaigns.protection.report import caught, failures
from tools.campaigns.protection.trials import NETWORKS, run_trial

SEED = 7


def on_case39(families):
    """One trial's number for each family."""
    numbers = [number for number in range(300) if NETWORKS[number % len(NETWORKS)] == "case39"]
    return [
        pytest.param(
            next(number for number in numbers if number % len(families) == index), id=family.__name__
        )
        for index, family in enumerate(families)
    ]


@pytest.mark.parametrize("number", on_case39(secure.FAMILIES))
def test_no_false_trip(number):
    assert not run_trial("secure", number, SEED)["tripped"]["nosepoint"]


@pytest.mark.parametrize(("number", "network"), [(1403, "case9"), (2123, "case39")])
def test_the_backstop_waits_for_motors_that_stalled_away_from_the_fault(number, network):
    """The faulted bus is back at once, or its PMU is lost. Another is still climbing after 3 s."""
    record = run_trial("secure", number, 2026)
    assert (record["family"], record["network"]) == ("outage and delayed recovery", network)
    assert (record["tripped"]["undervoltage"], record["tripped"]["nosepoint"]) == (True, False)


@pytest.mark.parametrize("number", on_case39(collapses.FAMILIES)[:4])
def test_a_collapse_is_caught_and_the_grid_saved(number):
    record = run_trial("collapse", number, SEED)
    assert caught(record)
    assert record["nosepoint"]["saved"]


def test_no_trip_on_a_transient_from_an_outside_simulator():
    pytest.importorskip("andes", reason="install the dynamics extra")
    record = run_trial("dynamic", 1, SEED)
    assert record["blocked_frames"]["fault"]
    assert not failures([record])


def test_an_interrupted_run_carries_on_and_a_false_trip_fails_it(tmp_path, monkeypatch, capsys):
    path = tmp_path / "results.jsonl"
    earlier = run_trial("secure", 0, SEED)
    earlier["tripped"]["nosepoint"] = True
    path.write_text(json.dumps(earlier) + '\n{"kind": "sec')
    counts = ["--secure", "2", "--dynamic", "0", "--collapse", "0"]
    monkeypatch.setattr(sys, "argv", ["campaign", str(path), "--seed", str(SEED), *counts])
    assert main() == 1
    assert "| secure 0 | load rise | case14 |" in capsys.readouterr().out
    assert [json.loads(line)["number"] for line in path.read_text().splitlines()] == [0, 1]
