"""The answer does not depend on the stored voltages, and an outage with none is the worst."""

import numpy as np
import pytest

import nosepoint as api
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.site.margin import MarginSettings, ZipShares
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import worst_first
from tests.grid.case_checks import noted
from tests.grid.raw_files import bus, raw_network
from tests.stability.cases import GENERATOR, LOAD, SLACK, changed, network_of, published, with_remote_control

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def nose_behind(reactance, load=0.8 + 0.3j):
    return 1 / (2 * reactance * (abs(load) + load.imag))


def chain(shift_deg, first_x=0.1, plant=False):
    network = network_of(
        [(1, SLACK, 0, 0), (2, GENERATOR, 0, 0), (3, LOAD, 80, 30)],
        [(1, 0, 0, 0, 1), *[(2, 40, -9999, 9999, 1)] * plant],
        [(1, 2, 0, first_x), (2, 3, 0, 0.1 if plant else 0.2 - first_x)],
    )
    return changed(network, "branches", tap=np.array([np.exp(1j * np.radians(shift_deg)), 1]))


@pytest.mark.parametrize("shift_deg", [30, -90, 120, 150, 180, -150])
@pytest.mark.parametrize(
    ("first_x", "plant", "behind"), [(0.1, False, 0.2), (-0.05, False, 0.2), (0.1, True, 0.1)]
)
def test_a_flat_start_across_any_shift_finds_the_operating_solution(
    native, shift_deg, first_x, plant, behind
):
    study = CaseStudy(chain(shift_deg, first_x, plant), native)
    assert study.margin().lambda_max == pytest.approx(nose_behind(behind), abs=1e-6)
    assert abs(study.solved.voltage_pu[2]) > 0.9


def test_a_stored_solution_with_a_slipped_pole_is_not_the_operating_one(backend):
    network = chain(0, plant=True)
    sound = CaseStudy(network, backend).solved.voltage_pu
    turn = np.exp(1j * (np.pi - 2 * np.angle(sound[1])))
    slipped = changed(network, "buses", voltage_pu=sound * [1, turn, turn])
    assert CaseStudy(slipped, backend).solved.voltage_pu == pytest.approx(sound)


@pytest.mark.parametrize("name", ["case300", "case1888rte", "case6470rte"])
def test_large_cases_give_the_same_margin_from_a_flat_start(native, name):
    network = published(name)
    flat = changed(network, "buses", voltage_pu=np.ones(len(network.buses), complex))
    stored, cold = (CaseStudy(each, native).margin().lambda_max for each in (network, flat))
    assert cold == pytest.approx(stored, abs=1e-6)


def test_a_stored_voltage_in_kv_is_ignored_with_a_note():
    network = raw_network(buses=[bus(33, 1, 230, 3), bus(33, 20, 230, 1, vm=219.56)])
    assert noted(network, "not in per unit, and is ignored: buses 20.")
    assert abs(network.buses.voltage_pu[1]) == 1


def test_a_case_with_no_dispatch_says_so(native):
    undispatched = network_of([(1, SLACK, 0, 0), (2, LOAD, 400, 0)], [(1, 0, 0, 0, 1)], [(1, 2, 0, 0.2)])
    assert "The units give 0 MW for 400 MW of load" in CaseStudy(undispatched, native).notes[0]


def test_margin_and_contingencies_agree_when_a_regulated_bus_is_cut_off(backend):
    network = network_of(
        [(1, SLACK, 0, 0), (2, GENERATOR, 0, 0), (3, LOAD, 80, 30), (4, LOAD, 5, 1)],
        [(1, 0, 0, 0, 1), (2, 40, -999, 999, 1)],
        [(1, 2, 0, 0.1), (2, 3, 0, 0.2), (2, 4, 0, 0.05)],
    )
    network, lost = with_remote_control(network, {2: 4}), Outage((3,))
    (swept,) = CaseStudy(network, backend).contingencies([lost])
    alone = CaseStudy(network, backend, outage=lost).margin()
    assert [alone.lambda_max, swept.lambda_max] == pytest.approx([1.6310] * 2, abs=1e-4)


def test_an_outage_that_sinks_a_yielding_load_is_the_worst_and_a_harmless_one_the_best(backend):
    network = network_of(
        [(1, SLACK, 0, 0), (2, LOAD, 100, 50), (3, LOAD, 5, 0)],
        [(1, 0, 0, 0, 1)],
        [(1, 2, 0, 0.1), (1, 2, 0, 0.8), (1, 3, 0, 0.1)],
    )
    outages = [Outage((row,)) for row in (3, 2, 1)]
    yielding = CaseStudy(network, backend, MarginSettings(zip=ZipShares(impedance=1)))
    assert [
        (each.outage.branches, each.ranking_percent) for each in worst_first(yielding.contingencies(outages))
    ][:2] == [((1,), -np.inf), ((3,), np.inf)]


def test_an_outage_that_leaves_no_solution_raises_the_n1_alarm(nosepoint, test_data):
    folder = test_data / "faults/n1-no-solution"
    last = nosepoint(
        "replay", folder / "site.yaml", folder / "recording.c37", "--contingencies", "--json"
    ).lines[-1]
    assert last["n1_alarm"]
    assert last["worst_outage"]["lambda_max"] is None


def test_an_outage_has_no_solution_where_too_little_of_the_load_can_fall(native):
    study = CaseStudy(load_case("case39"), native, MarginSettings(grow=[4, 9]))
    worst, _ = worst_first(study.contingencies([Outage((1,)), Outage(generators=(10,))]))
    assert (worst.outage.generators, worst.ranking_percent) == ((10,), -np.inf)


def test_the_nordic_outages_have_their_noses_in_a_narrow_range_of_load(native, test_data):
    study = CaseStudy(load_case(test_data / "nordic/cases/nordic_A.m"), native)
    results = study.contingencies([Outage(generators=(15,)), Outage(generators=(16,)), Outage((67,))])
    assert [each.margin_percent for each in results] == pytest.approx([-15.4, -10.7, -15.4], abs=0.1)


@pytest.mark.parametrize(
    ("name", "arguments", "lambda_max"),
    [
        ("shift150.m", {}, 2.165626),
        ("shift150.raw", {}, 2.165626),
        ("shift150pv.m", {}, 4.331253),
        ("shift180.m", {}, 2.165626),
        ("pp_four_flat.mat", {}, 2.9677),
        ("stored_kv.m", {}, 2.165626),
        ("cut_off.raw", {"outage": "branch 3"}, 1.6310),
        ("behind_slack.raw", {"outage": "branch 3"}, 1.66538),
    ],
)
def test_the_cases_that_got_a_wrong_answer(test_data, name, arguments, lambda_max):
    assert api.margin(test_data / "faults" / name, **arguments).lambda_max == pytest.approx(
        lambda_max, abs=5e-5
    )


def test_a_site_on_a_flat_start_across_a_shift_has_the_right_margin(nosepoint, tmp_path):
    (tmp_path / "case.m").write_text(
        "mpc.baseMVA = 100;\nmpc.gen = [1 0 0 999 -999 1 100 1 999 0; 2 40 0 999 -999 1 100 1 999 0];\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 69 1 2 0; 2 2 0 0 0 0 1 1 0 69 1 2 0; 3 1 80 30 0 0 1 1 0 69 1 2 0];\n"
        "mpc.branch = [1 2 0 0.1 0 0 0 0 1 150 1; 2 3 0 0.1 0 0 0 0 0 0 1];\n"
    )
    (tmp_path / "steady.yaml").write_text("network: case.m\nduration_s: 1\n")
    nosepoint("simulate", tmp_path / "steady.yaml", "--record", tmp_path / "out")
    recorded = tmp_path / "out/site.yaml", tmp_path / "out/recording.c37"
    last = nosepoint("replay", *recorded, "--json").lines[-1]
    assert last["lambda_max"] == pytest.approx(nose_behind(0.1), abs=0.05)
    assert nosepoint("check", *recorded).status == 0
