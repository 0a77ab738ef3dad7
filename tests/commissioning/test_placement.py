from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from nosepoint.commissioning.placement import place_pmus
from nosepoint.errors import InputError
from nosepoint.grid.admittance import branch_admittances, bus_admittance
from nosepoint.grid.cases import load_case
from nosepoint.grid.islands import islands_of
from nosepoint.grid.network import BusKind
from nosepoint.site.loader import load_site

CASES = ["case14", "case_ieee30", "case39", "case57", "case118", "case300"]


def is_observable(network, buses, zero_injection=True):
    """By the rank of the equations themselves, on the main island."""
    count, branches, y = len(network.buses), network.branches, branch_admittances(network.branches)
    has_pmu = np.isin(network.buses.number, list(buses))
    unit = np.eye(count)
    start, end = unit[branches.from_bus], unit[branches.to_bus]
    idle = (network.buses.load_pu == 0) & ~np.isin(np.arange(count), network.generators.bus) & zero_injection
    rows = np.vstack(
        [
            unit[has_pmu],
            (y.from_from[:, None] * start + y.from_to[:, None] * end)[has_pmu[branches.from_bus]],
            (y.to_from[:, None] * start + y.to_to[:, None] * end)[has_pmu[branches.to_bus]],
            bus_admittance(network).toarray()[idle],
        ]
    )
    label = islands_of(network).label
    main = label == np.bincount(label[label >= 0]).argmax()
    return np.linalg.matrix_rank(rows[:, main]) == main.sum()


def without_line(network, row):
    closed = network.branches.in_service & (np.arange(len(network.branches)) != row)
    return replace(network, branches=replace(network.branches, in_service=closed))


def survives(network, buses, loss):
    if loss == "pmu":
        return all(is_observable(network, set(buses) - {lost}) for lost in buses)
    return all(is_observable(without_line(network, row), buses) for row in range(len(network.branches)))


@pytest.mark.parametrize(
    ("options", "optima"),
    [
        ({"zero_injection": False}, [4, 10, 13, 17, 32, 87]),
        ({"zero_injection": False, "redundancy": 2}, [9, 21, 28, 33, 68, 202]),
        ({"zero_injection": False, "survive_pmu_loss": True}, [9, 21, 28, 33, 68, 202]),
    ],
)
def test_published_optima(options, optima):
    placements = [place_pmus(load_case(case), **options) for case in CASES]
    assert [len(placement.buses) for placement in placements] == optima
    assert all(placement.optimal for placement in placements)


@pytest.mark.parametrize(("case", "without"), list(zip(CASES, [4, 10, 13, 17, 32, 87], strict=True)))
def test_zero_injections_save_pmus_and_leave_full_rank(case, without):
    network = load_case(case)
    buses = place_pmus(network).buses
    assert len(buses) < without
    assert is_observable(network, buses)
    assert not is_observable(network, buses, zero_injection=False)


@pytest.mark.parametrize("loss", [None, "pmu", "line"])
def test_no_smaller_placement_exists(loss):
    network = load_case("case9")
    buses = place_pmus(network, survive_pmu_loss=loss == "pmu", survive_line_loss=loss == "line").buses

    def works(trial):
        return is_observable(network, trial) and (loss is None or survives(network, trial, loss))

    assert works(buses)
    assert not any(map(works, combinations(range(1, 10), len(buses) - 1)))


@pytest.mark.parametrize("case", ["case39", "case57"])
def test_any_one_loss_is_survived(case):
    network = load_case(case)
    assert survives(network, place_pmus(network, survive_pmu_loss=True).buses, "pmu")
    assert survives(network, place_pmus(network, redundancy=2).buses, "pmu")
    assert survives(network, place_pmus(network, survive_line_loss=True).buses, "line")


def test_installed_and_forbidden_buses():
    network = load_case("case14")
    placement = place_pmus(network, installed=[1], forbidden=[2, 6, 9])
    assert 1 in placement.buses
    assert set(placement.new_buses) == set(placement.buses) - {1}
    assert not {2, 6, 9} & set(placement.buses)
    assert is_observable(network, placement.buses)


def test_an_isolated_bus_needs_no_pmu():
    network = load_case("case14")
    kind = np.where(network.buses.number == 8, BusKind.ISOLATED, network.buses.kind)
    placement = place_pmus(replace(network, buses=replace(network.buses, kind=kind)), zero_injection=False)
    assert placement.buses == (2, 6, 9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forbidden": [7, 8], "zero_injection": False}, "Bus 8 can be seen at most 0 times"),
        ({"redundancy": 3, "zero_injection": False}, "Bus 8 can be seen at most 2 times"),
        ({"forbidden": [7], "zero_injection": False, "survive_pmu_loss": True}, "Bus 8 cannot be kept"),
        ({"installed": [3], "forbidden": [3]}, "both installed and forbidden"),
        ({"installed": [15]}, "no bus 15"),
        ({"redundancy": 1.5}, "a whole number"),
        ({"search_s": float("nan")}, "cannot take nan seconds"),
    ],
)
def test_what_cannot_be_done_is_named(options, message):
    with pytest.raises(InputError, match=message):
        place_pmus(load_case("case14"), **options)


def test_the_command_writes_a_site_and_keeps_an_existing_one(nosepoint, tmp_path):
    path = tmp_path / "site.yaml"
    answer = nosepoint("place", "case14", "--no-zero-injection", "--json", "-o", path).json
    assert (len(answer["buses"]), answer["optimal"]) == (4, True)
    assert [pmu.bus for pmu in load_site(path).settings.pmus.values()] == answer["buses"]
    again = nosepoint("place", "case14", "-o", path)
    assert (again.status, len(load_site(path).settings.pmus)) == (2, 4)
    table = nosepoint("place", "case14", "--installed", "2", "-o", path, "--force")
    assert "installed" in table.out
    assert "3 PMUs see every bus" in table.out
    assert nosepoint("place", "case14", "--forbidden", "a").status == 2


def test_no_pmu_stands_on_a_star_point(test_data):
    network = load_case(test_data / "raw/ieee14_3w_hvdc_v35.raw")
    stars = {
        number
        for number, name in zip(network.buses.number, network.buses.name, strict=True)
        if "star" in name
    }
    assert stars
    assert not stars & set(place_pmus(network, zero_injection=False).buses)
