from dataclasses import replace

import numpy as np

from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.reports.grid_tables import reserve_table, weakness_of
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.case_study import CaseStudy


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
