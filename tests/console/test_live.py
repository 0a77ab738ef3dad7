from dataclasses import replace
from types import SimpleNamespace

from nosepoint.console.host import RANKED_OUTAGES, _facts_of, _update_of
from nosepoint.console.live import Live
from nosepoint.console.messages import StationFacts
from nosepoint.console.site_tables import pmu_table
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.pdc.health import PmuHealth
from nosepoint.pdc.quality import Quality
from nosepoint.stability.results import Contingency


def live_after(status):
    live = Live(status.site.settings.console, _facts_of(status.site))
    live.take(_update_of([status], None))
    return live


def test_the_last_frame_keeps_its_own_network_across_a_reload(in_alarm):
    live = live_after(in_alarm.appliance.status)
    live.site = replace(live.site, network=load_case("case9"))
    assert live.summary()["worst_equipment"] == "unit at 39"


def test_a_pmus_figures_are_found_by_its_name_in_the_data(in_alarm):
    def heard(name, stream_id, quality=Quality.GOOD):
        counts = {"good": 9, "missing": 1, "invalid": 0, "unsynchronised": 0}
        return PmuHealth(name, 900 + stream_id, stream_id, quality, 20.0, **counts)

    live = live_after(in_alarm.appliance.status)
    stations = live.site.stations | {
        "BUS 2": StationFacts("North", None, 2),
        "BUS 4": StationFacts("Twin", 906, 4),
    }
    pmus = [heard("bus 1 ", 1), heard("NORTH", 2), heard("BUS 3", 3), heard("BUS 3", 4, Quality.MISSING)]
    health = SimpleNamespace(pmus=[*pmus, heard("Twin", 5), heard("Twin", 6)])
    rows = pmu_table(live.update, health, stations).rows
    assert [(row["bus"], row["stream"]) for row in rows[:4]] == [(1, 1), (2, 2), (3, 3), (4, 6)]


def test_an_outage_with_no_answer_is_owned_up_to_however_long_the_ranking(in_alarm):
    status = in_alarm.appliance.status
    assert live_after(status).summary()["has_unanswered_outages"] is False
    assessment = status.instant.assessment
    ranking = (*assessment.sweep.ranking * RANKED_OUTAGES, Contingency(Outage((1, 2)), None, "stalled"))
    assessment = replace(assessment, sweep=replace(assessment.sweep, ranking=ranking))
    status = replace(status, instant=replace(status.instant, assessment=assessment))
    assert live_after(status).summary()["has_unanswered_outages"] is True
