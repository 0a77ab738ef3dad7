from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from nosepoint.grid.cases import load_case
from nosepoint.reports.layout import lay_out
from tests.grid.raw_files import line, raw_text


def distances(places):
    return pdist(np.c_[places.real, places.imag])


def rewired(network, from_bus, to_bus):
    return replace(network, branches=replace(network.branches, from_bus=from_bus, to_bus=to_bus))


@pytest.mark.parametrize("case", ["case9", "case39", "case300"])
def test_neighbours_lie_close_and_no_bus_hides_another(case):
    network = load_case(case)
    places = lay_out(network)
    lengths = np.abs(places[network.branches.from_bus] - places[network.branches.to_bus])
    assert 0.7 < np.median(lengths) < 1.5
    assert lengths.max() < 3.5
    assert distances(places).min() > 0.01


def test_a_chain_is_drawn_straight():
    places = lay_out(rewired(load_case("case39"), np.arange(38), np.arange(1, 39)))
    assert np.abs(places.real) == pytest.approx(np.abs(np.arange(39) - 19), abs=0.3)


@pytest.mark.parametrize("to_bus", [np.arange(1, 118), np.array([1])], ids=["a star", "islands"])
def test_odd_shapes_stay_apart(to_bus):
    places = lay_out(rewired(load_case("case118"), np.zeros_like(to_bus), to_bus))
    assert np.isfinite(places).all()
    assert np.median(distances(places)) > 0.5


def test_a_raw_files_substations_place_its_buses(tmp_path):
    buses = [f"{number}, 'B', 230, {kind}" for number, kind in ((1, 3), (2, 1), (3, 1))]
    substations = []
    for bus, place in enumerate(["60, 10", "61, 10", "north, east"], 1):
        substations += [f"{bus}, 'S', {place}", f"1, 'N', {bus}, 1", "0", "0", "0"]
    lines = [line(34, 1, 3), line(34, 3, 2)]
    (tmp_path / "case.raw").write_text(raw_text(34, buses=buses, lines=lines, substations=substations))
    south, north, unplaced = lay_out(load_case(tmp_path / "case.raw"))
    assert np.angle(north - south) == pytest.approx(np.pi / 2)
    assert unplaced == pytest.approx((north + south) / 2)
