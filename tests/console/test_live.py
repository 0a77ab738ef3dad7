from dataclasses import replace

from nosepoint.console.host import RANKED_OUTAGES, _facts_of, _update_of
from nosepoint.console.live import Live
from nosepoint.grid.cases import load_case
from nosepoint.stability.results import Contingency, Outage


def live_after(status):
    live = Live(status.site.settings.console, _facts_of(status.site))
    live.take(_update_of([status], None))
    return live


def test_the_last_frame_keeps_its_own_network_across_a_reload(in_alarm):
    live = live_after(in_alarm.appliance.status)
    live.site = replace(live.site, network=load_case("case9"))
    assert live.summary()["worst_equipment"] == "unit at 39"


def test_an_outage_with_no_answer_is_owned_up_to_however_long_the_ranking(in_alarm):
    status = in_alarm.appliance.status
    assert live_after(status).summary()["has_unanswered_outages"] is False
    assessment = status.instant.assessment
    ranking = (*assessment.sweep.ranking * RANKED_OUTAGES, Contingency(Outage((1, 2)), None, "stalled"))
    assessment = replace(assessment, sweep=replace(assessment.sweep, ranking=ranking))
    status = replace(status, instant=replace(status.instant, assessment=assessment))
    assert live_after(status).summary()["has_unanswered_outages"] is True
