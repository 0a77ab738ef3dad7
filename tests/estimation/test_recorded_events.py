"""Recordings from other solvers. Their true margin is the settled one, sampled every few seconds."""

import numpy as np
import pytest


def replayed(nosepoint, folder):
    """The lines, and the margin's error where the truth is known."""
    lines = nosepoint("replay", folder / "site.yaml", folder / "stream.c37", "--json").lines
    times_s, truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1).T
    elapsed_s = np.array([line["time"] - lines[0]["time"] for line in lines])
    lines = lines[: np.searchsorted(elapsed_s, times_s[-1])]
    margins = np.array([line["margin_percent"] for line in lines], float)
    return lines, margins - np.interp(elapsed_s[: len(lines)], times_s, truth)


@pytest.mark.parametrize(("event", "station"), [("clock-drift", "BUS 13"), ("clock-drift-sparse", "BUS 23")])
def test_a_pmu_whose_clock_drifts_is_dropped_before_it_moves_the_margin(nosepoint, test_data, event, station):
    lines, errors = replayed(nosepoint, test_data / "events" / event)
    assert np.abs(errors).max() < 0.5
    assert all(line["margin_trusted"] for line in lines)
    assert lines[-1]["dropped_channels"]
    assert all(station in str(channel) for channel in lines[-1]["dropped_channels"])


@pytest.mark.parametrize("event", ["oscillation", "arc-furnace"])
def test_a_restless_grid_is_neither_switching_nor_bad_data(nosepoint, test_data, event):
    lines, errors = replayed(nosepoint, test_data / "events" / event)
    assert not any(line["network_changes"] or line["dropped_channels"] for line in lines)
    assert abs(errors.mean()) < 0.3


def test_the_lines_that_split_off_an_island_are_named(nosepoint, test_data):
    lines, errors = replayed(nosepoint, test_data / "events" / "island")
    assert lines[-1]["network_changes"] == ["branch 43 open", "branch 44 open"]
    assert np.abs(errors[40:]).max() < 0.5


def test_three_lines_of_a_large_grid_are_named_with_no_wrong_margin_on_the_way(nosepoint, test_data):
    folder = test_data / "texas" / "switching"
    lines = nosepoint("replay", folder / "site.yaml", folder / "stream.c37", "--json").lines
    assert lines[22]["network_changes"] == [f"branch {row} open" for row in (1251, 1960, 2355)]
    for line, true in zip(lines, [13.55] * 15 + [5.5] * len(lines), strict=False):
        assert not line["margin_trusted"] or abs(line["margin_percent"] - true) < 0.3
