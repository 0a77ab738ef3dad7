import asyncio
import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from nosepoint.console.host import _facts_of, _update_of
from nosepoint.console.live import Live
from nosepoint.console.messages import StationFacts
from nosepoint.console.ranking import RankingSender
from nosepoint.console.site_tables import pmu_table
from nosepoint.console.views import Query, Views
from nosepoint.errors import NoSolutionError
from nosepoint.grid.cases import load_case
from nosepoint.grid.outage import Outage
from nosepoint.pdc.health import PmuStatistics
from nosepoint.pdc.quality import Quality
from nosepoint.stability.results import Contingency


def live_after(status):
    live = Live(status.site.settings.console, _facts_of(status.site))
    live.take(_update_of([status], None, RankingSender()))
    return live


def test_the_last_frame_keeps_its_own_network_across_a_reload(in_alarm):
    live = live_after(in_alarm.appliance.status)
    live.site = replace(live.site, network=load_case("case9"))
    assert live.summary()["worst_equipment"] == "unit at 39"


def test_a_pmus_figures_are_found_by_its_name_in_the_data(in_alarm):
    def heard(name, stream_id, quality=Quality.GOOD):
        counts = {"good": 9, "missing": 1, "invalid": 0, "unsynchronised": 0}
        return PmuStatistics(name, 900 + stream_id, stream_id, quality, 20.0, **counts)

    live = live_after(in_alarm.appliance.status)
    stations = live.site.stations | {
        "BUS 2": StationFacts("North", None, 2),
        "BUS 4": StationFacts("Twin", 906, 4),
    }
    pmus = [heard("bus 1 ", 1), heard("NORTH", 2), heard("BUS 3", 3), heard("BUS 3", 4, Quality.MISSING)]
    health = SimpleNamespace(pmus=[*pmus, heard("Twin", 5), heard("Twin", 6)])
    rows = pmu_table(live.update, health, stations).rows
    assert [(row["bus"], row["stream"]) for row in rows[:4]] == [(1, 1), (2, 2), (3, 3), (4, 6)]


def test_a_long_ranking_arrives_whole_and_its_csv_leaves_nothing_out(in_alarm):
    status, sender = in_alarm.appliance.status, RankingSender()
    live = live_after(status)
    assert live.summary()["has_unanswered_outages"] is False

    def send(ranking):
        assessment = status.instant.assessment
        assessment = replace(assessment, sweep=replace(assessment.sweep, ranking=ranking))
        update = _update_of(
            [replace(status, instant=replace(status.instant, assessment=assessment))], None, sender
        )
        live.take(pickle.loads(pickle.dumps(update)))
        return len(update.ranking.results)

    def table(**query):
        return asyncio.run(Views(live, None, None)._table("contingencies", Query(**query)))

    ranking = tuple(Contingency(Outage((1,)), 1 + place / 1000) for place in range(499))
    ranking += (Contingency(Outage((1, 2)), None, "no nose", holds_present_load=True),)
    assert send(ranking) == 300
    with pytest.raises(NoSolutionError, match="still receiving"):
        table(is_whole=True)
    assert send(ranking) == 200
    ranking = (Contingency(Outage((2,)), 0.9), *ranking[:7], *ranking[8:])
    assert send(ranking) == 1
    assert [row["lambda_max"] for row in table(is_whole=True).rows] == [each.lambda_max for each in ranking]
    assert (len(table().rows), "The CSV has all" in table().remark) == (201, True)
    assert live.summary()["has_unanswered_outages"] is True


def test_a_pmu_whose_channels_are_dropped_does_not_read_good(in_alarm):
    status = in_alarm.appliance.status
    station = status.instant.measurements.channels.station
    dropped = (*np.flatnonzero(station == 4).tolist(), int(np.flatnonzero(station == 6)[0]))
    instant = replace(status.instant, state=replace(status.instant.state, dropped_channels=dropped))
    live = live_after(replace(status, instant=instant))
    rows = pmu_table(live.update, None, live.site.stations).rows
    assert [(row["bus"], row["state"]) for row in rows[:3]] == [(5, "rejected"), (7, "degraded"), (1, "good")]
    assert live.status()["failed_pmus"] == {"BUS 5": "rejected"}
