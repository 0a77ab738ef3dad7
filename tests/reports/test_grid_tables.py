from dataclasses import replace

import numpy as np

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.reports.bars import outage_figure
from nosepoint.reports.drawing import PAPER
from nosepoint.reports.grid_tables import outage_table, reserve_table, weakness_of
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.results import Contingency


def test_the_unit_that_stands_in_for_a_lost_slack_is_shown_as_unlimited():
    study = CaseStudy(load_case("case9"), choose_backend(), outage=Outage(generators=(1,)))
    rows = {row["bus"]: row for row in reserve_table(study.solved, study.margin()).rows}
    assert (rows[2]["note"], rows[2]["reserve_mvar"]) == ("slack, taken as unlimited", None)
    assert rows[3]["reserve_mvar"] > 0


def test_beyond_collapse_the_weakest_buses_are_the_critical_ones_and_not_those_furthest_from_the_nose():
    study = CaseStudy(load_case("case39"), choose_backend(), outage=Outage(generators=(10,)))
    margin = study.margin()
    assert margin.lambda_max < 1
    raised = study.point.voltage_pu * np.where(np.arange(39) == 37, 1.5, 1)  # a unit above its limit
    weakest = int(weakness_of(replace(study.point, voltage_pu=raised), margin).argmax()) + 1
    assert weakest in margin.critical_buses


def test_an_outage_with_no_long_term_result_has_empty_cells_beside_those_with_one():
    """As in a live sweep of which one batch had no solution."""
    solved = Contingency(Outage((2,)), 1.5, long_term=Contingency(Outage((2,)), 1.25))
    table = outage_table([Contingency(Outage((3,)), None, "no solution"), solved], load_case("case9"), None)
    assert [row["long_term_margin_percent"] for row in table.rows] == [None, 25]
    assert table.csv().count(b"\n") == 3


def test_a_circuits_label_stays_text_on_a_chart():
    network = load_case("case118")
    network = replace(network, branches=replace(network.branches, label=("<b>",) * len(network.branches)))
    chart = outage_figure(outage_table([Contingency(Outage((66,)), 1.5)], network, None), PAPER)
    assert chart["layout"]["yaxis"]["ticktext"] == ["line 42-49 circuit &lt;B&gt; "]
