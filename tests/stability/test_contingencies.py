import numpy as np
import pytest

from nosepoint.errors import InputError
from nosepoint.grid.cases import load_case
from nosepoint.grid.islands import bridges_of, islands_of
from nosepoint.grid.outage import Outage, describe_outage, single_outages
from nosepoint.site.margin import MarginSettings
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import worst_first
from nosepoint.stability.outage_list import read_outage_list
from nosepoint.stability.post_contingency import post_contingency_of
from nosepoint_kernels import load_backend
from tests.stability.cases import GENERATOR, LOAD, SLACK, changed, network_of, published


def test_the_worst_outages_of_the_30_bus_system_are_the_published_ones(backend):
    network = load_case("case_ieee30")
    study = CaseStudy(network, backend, MarginSettings(q_limits=False))
    ranking = worst_first(study.contingencies(single_outages(network)))
    assert [describe_outage(result.outage, network) for result in ranking[:3]] == ["1-2", "28-27", "27-30"]


@pytest.mark.parametrize("q_limits", [True, False])
@pytest.mark.parametrize("name", ["case39", "case118", "case300", "case89pegase", "case_ACTIVSg200"])
def test_a_batch_equals_single_traces_of_the_plain_continuation(native, name, q_limits):
    network, settings = published(name), MarginSettings(q_limits=q_limits)
    singles = np.random.default_rng(7).permutation(single_outages(network))[:9].tolist()
    doubles = [
        Outage(a.branches + b.branches, a.generators + b.generators)
        for a, b in zip(singles[:2], singles[2:4], strict=True)
    ]
    for result in CaseStudy(network, native, settings).contingencies(singles[2:] + doubles):
        alone = CaseStudy(network, load_backend("numpy"), settings, result.outage)
        margin = alone.margin()
        assert (result.lambda_max, result.limit) == (pytest.approx(margin.lambda_max, abs=1e-6), margin.limit)
        least = alone.thevenin().impedance_margin.min() if margin.lambda_max > 1 else None
        assert result.impedance_margin == pytest.approx(least, abs=1e-4)


CHAIN = network_of(
    [(1, SLACK, 0, 0), (2, LOAD, 100, 0), (3, LOAD, 25, 0), (4, GENERATOR, 0, 0)],
    [(1, 100, 0, 0, 1), (4, 25, 0, 0, 1)],
    [(1, 2, 0, 0.2), (2, 3, 0, 0.1), (2, 4, 0, 0.1)],
)


def test_islanding_reports_the_load_lost_and_the_margin_of_what_remains(backend):
    (result,) = CaseStudy(CHAIN, backend).contingencies([Outage(branches=(2, 3))])
    assert (result.islanding, result.load_lost_mw, result.growing_load_mw) == (True, 25, 100)
    assert result.lambda_max == pytest.approx(2.5)


def test_the_largest_remaining_unit_takes_over_from_a_lost_slack(backend):
    (result,) = CaseStudy(CHAIN, backend).contingencies([Outage(branches=(2,), generators=(1,))])
    assert (result.lambda_max, result.reason) == (pytest.approx(5), None)


def test_an_outage_with_no_answer_is_unknown_and_ranks_first(backend):
    results = CaseStudy(CHAIN, backend).contingencies([Outage((1, 3)), Outage((2,))])
    unknown, known = worst_first(results)
    assert known.lambda_max > 1
    assert (unknown.lambda_max, unknown.margin_percent, unknown.islanding) == (None, None, True)
    assert "generat" in unknown.reason


def test_an_outage_with_no_answer_still_says_what_it_cuts_off(backend):
    twin_lines = network_of(
        [(1, SLACK, 30, 0), (2, LOAD, 100, 0)], [(1, 130, 0, 0, 1)], [(1, 2, 0, 0.2), (1, 2, 0, 0.2)]
    )
    (result,) = CaseStudy(twin_lines, backend).contingencies([Outage((1, 2))])
    assert (result.lambda_max, result.islanding, result.load_lost_mw) == (None, True, pytest.approx(30))


TWO_ISLANDS = network_of(
    [(1, SLACK, 80, 0), (2, LOAD, 100, 0), (3, GENERATOR, 0, 0), (6, SLACK, 0, 0), (7, GENERATOR, 120, 0)],
    [(1, 120, 0, 0, 1), (3, 60, 0, 0, 1), (6, 40, 0, 0, 1), (7, 80, -9, 9, 1)],
    [(1, 2, 0, 0.2), (2, 3, 0, 0.1), (6, 7, 0, 0.1)],
)


def test_a_unit_lost_in_another_island_leaves_the_main_one_as_it_was(backend):
    study = CaseStudy(TWO_ISLANDS, backend, MarginSettings(grow=[2]))
    (result,) = study.contingencies([Outage(generators=(4,))])
    assert result.lambda_max == pytest.approx(study.margin().lambda_max, abs=1e-6)


def test_the_margin_of_another_island_is_not_given_for_one_that_splits(backend):
    (result,) = CaseStudy(TWO_ISLANDS, backend).contingencies([Outage((1,))])
    assert (result.lambda_max, result.islanding) == (None, True)
    assert "splits the main island" in result.reason


@pytest.mark.parametrize("slack_deg", [0, 90, -120])
def test_a_flat_start_takes_the_angle_of_the_slack_and_not_of_a_dead_bus(backend, slack_deg):
    network = network_of(
        [(1, LOAD, 1, 0), (2, SLACK, 0, 0), (3, LOAD, 600, 0)],
        [(2, 0, 0, 0, 1)],
        [(1, 2, 0, 0.1), (2, 3, 0, 0.2)],
    )
    turned = changed(network, "buses", voltage_pu=np.full(3, np.exp(1j * np.radians(slack_deg))))
    (result,) = CaseStudy(turned, backend).contingencies([Outage((1,))])
    assert result.lambda_max == pytest.approx(2.5 / 6)


# The spur to bus 3 outweighs the rest of its island, and there is a second island.
RIVALS = network_of(
    [(1, SLACK, 0, 0), (2, LOAD, 50, 0), (3, GENERATOR, 60, 0), (6, SLACK, 0, 0), (7, LOAD, 9, 0)],
    [(1, 100, 0, 0, 1), (3, 10, 0, 0, 1), (6, 9, 0, 0, 1)],
    [(1, 2, 0, 0.1), (2, 3, 0, 0.1), (6, 7, 0, 0.1)],
)


@pytest.mark.parametrize("network", [CHAIN, RIVALS, load_case("case39"), load_case("case300")])
def test_the_islands_worked_out_for_an_outage_are_those_that_a_search_finds(network):
    rows = np.arange(1, len(network.branches) + 1)
    for outage in {*single_outages(network), *(Outage((row,)) for row in rows.tolist())}:
        left = post_contingency_of(network, outage)
        opened = changed(network, "branches", in_service=~np.isin(rows, outage.branches))
        assert left.cut_off.tolist() == (islands_of(network).main & ~islands_of(opened).main).tolist()
        for name in ("main", "slack", "live"):
            searched = getattr(islands_of(left.network), name)
            assert getattr(left.islands, name).tolist() == searched.tolist(), outage


def test_an_outage_with_no_solution_has_a_negative_margin(backend):
    (result,) = CaseStudy(load_case("case39"), backend).contingencies([Outage(generators=(10,))])
    assert (result.margin_percent, result.impedance_margin) == (pytest.approx(-10.4335, abs=1e-4), None)


@pytest.mark.parametrize("name", ["case57", "case118", "case300"])
def test_bridges_are_the_branches_whose_loss_makes_an_island(name):
    network = load_case(name)
    rows = np.arange(len(network.branches))
    splits = [not islands_of(changed(network, "branches", in_service=rows != row)).main.all() for row in rows]
    assert bridges_of(network).tolist() == splits


@pytest.mark.parametrize(
    "content",
    [
        b"branch 3\nbranch 4 + generator 2 # together\n",
        '\ufeffOutage;\r\n"Branch 3";\r\n;\r\nGENERATOR 2;branch 4\r\n'.encode(),
        "branch 3\n\nbranch4\tgenerator2".encode("utf-16"),
    ],
)
def test_a_list_of_outages_reads_as_people_save_it(tmp_path, content):
    (tmp_path / "list.csv").write_bytes(content)
    assert read_outage_list(tmp_path / "list.csv", load_case("case9")) == [Outage((3,)), Outage((4,), (2,))]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("branch 1\n4", "line 2: '4' is not an outage"),
        ("branch 10", "line 1: case9 has no branch row 10"),
        ("#", "no outage"),
    ],
)
def test_a_wrong_list_names_the_line(tmp_path, text, message):
    (tmp_path / "list.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_outage_list(tmp_path / "list.txt", load_case("case9"))
