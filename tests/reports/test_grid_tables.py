from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.reports.grid_tables import reserve_table
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.case_study import CaseStudy


def test_the_unit_that_stands_in_for_a_lost_slack_is_shown_as_unlimited():
    study = CaseStudy(load_case("case9"), choose_backend(), outage=Outage(generators=(1,)))
    rows = {row["bus"]: row for row in reserve_table(study.solved, study.margin()).rows}
    assert (rows[2]["note"], rows[2]["reserve_mvar"]) == ("slack, taken as unlimited", None)
    assert rows[3]["reserve_mvar"] > 0
