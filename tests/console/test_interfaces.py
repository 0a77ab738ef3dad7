"""The JSON interface and the metrics, on a grid whose true margin is known."""

import csv
import io
import json
import urllib.request
from dataclasses import replace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from nosepoint.grid.operating_point import stored_point
from nosepoint.journal.bundle import Bundle
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.shedding import shed
from nosepoint.stability.solver import MarginSolver
from tools.appliance_rig import ALARM, loaded_points

MARGIN_PERCENT = 7.25
NOSE_MW = 1.299182 * 6254.23  # λ_max of case39 by an independent continuation, times its load
LOAD_MW = NOSE_MW / (1 + MARGIN_PERCENT / 100)


def traced_percent(point):
    return MarginSolver(point.network, choose_backend("numpy")).margin(point).margin_percent


def test_the_status_is_the_replay_line(in_alarm):
    status = in_alarm.fetch("/api/status")
    assert status.keys() == in_alarm.appliance.status.line().keys() | {"age_s", "stale"}
    assert status["margin_percent"] == pytest.approx(MARGIN_PERCENT, abs=0.01)
    assert status["margin_mw"] == pytest.approx(NOSE_MW - LOAD_MW, abs=1)
    assert (status["sps"], status["stale"]) == ("alarm", False)
    assert in_alarm.get("/healthz").json["status"] == "ok"


def test_the_stream_sends_one_summary_after_another(in_alarm):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(in_alarm.url + "api/stream") as stream:
        summaries = (json.loads(line[6:]) for line in stream if line.startswith(b"data: "))
        first = next(summaries)
        later = next(each for each in summaries if each["status"]["time"] > first["status"]["time"])
    assert (later["pmu_count"], later["worst_equipment"]) == (39, "unit at 39")
    assert later["site"]["mode"] == "shadow"


def test_the_curve_runs_from_the_present_load_to_the_nose(in_alarm):
    curve, truth = in_alarm.fetch("/api/curve"), loaded_points("case39")[1][ALARM]
    assert [curve["load_mw"][0], curve["load_mw"][-1]] == pytest.approx([LOAD_MW, NOSE_MW], abs=1)
    for bus in curve["buses"]:
        true_pu = abs(truth.voltage_pu[bus["bus"] - 1])
        assert [bus["present_pu"], bus["voltage_pu"][0]] == pytest.approx([true_pu] * 2, abs=1e-4)
    at_limit = {row["bus"] for row in in_alarm.fetch("/api/reserves")["rows"] if row["note"] == "at Qmax"}
    assert at_limit == set(truth.network.buses.number[truth.limit == 1])
    assert {limit["bus"] for limit in curve["generator_limits"]} >= {33, 36}


def test_the_boundary_surrounds_the_present_load(in_alarm):
    boundary = in_alarm.fetch("/api/boundary")
    active, *_, reactive = boundary["exact"]
    assert boundary["load_mw"] == pytest.approx(LOAD_MW, abs=1)
    assert active["p_mw"] > NOSE_MW
    assert (reactive["p_mw"], active["q_mvar"]) == pytest.approx((boundary["load_mw"], boundary["load_mvar"]))


def test_tables_come_as_json_and_as_csv(in_alarm):
    buses = in_alarm.fetch("/api/buses")["rows"]
    saved = list(csv.DictReader(io.StringIO(in_alarm.get("/api/buses.csv").body.decode())))
    assert sorted(int(row["bus"]) for row in saved) == list(range(1, 40))
    assert sum(row["load_mw"] for row in buses) == pytest.approx(LOAD_MW, abs=1)
    assert [row["bus"] for row in buses[:5]] == in_alarm.fetch("/api/status")["critical_buses"]
    ranking = in_alarm.fetch("/api/contingencies?limit=3")
    assert (len(ranking["rows"]), ranking["outages"], ranking["rows"][0]["outage"]) == (3, 56, "generator 10")
    assert {row["state"] for row in in_alarm.fetch("/api/pmus")["rows"]} == {"good"}
    moments = in_alarm.fetch("/api/history?seconds=5")["moments"]
    assert moments[-1]["margin_percent"] == pytest.approx(MARGIN_PERCENT, abs=0.01)


def test_the_advised_shedding_clears_the_alarm(in_alarm):
    advice, point = in_alarm.fetch("/api/shedding"), loaded_points("case39")[1][ALARM]
    shares = np.zeros(39)
    for row in advice["rows"]:
        shares[row["bus"] - 1] = row["shed_mw"] / row["load_mw"]
    assert advice["target_percent"] == 11
    assert traced_percent(shed(point, shares)) == pytest.approx(11, abs=0.03)


def test_a_step_along_the_growth_uses_up_as_much_margin(in_alarm):
    for step_mw in (200, -300, 1000):
        after = in_alarm.what_if(load={"mw": step_mw}).json["after"]
        assert after["margin_mw"] == pytest.approx(NOSE_MW - LOAD_MW - step_mw, abs=1)


def test_an_outage_with_a_step_agrees_with_a_case_edited_by_hand(in_alarm):
    answer = in_alarm.what_if(outage="branch 3", load={"bus": 7, "mw": 50, "mvar": 30}).json
    network = in_alarm.rig.network
    edited = replace(network, branches=replace(network.branches, in_service=np.arange(46) != 2))
    point, scale = stored_point(edited), LOAD_MW / 6254.23
    point = replace(
        point,
        load_pu=point.load_pu * scale + (0.5 + 0.3j) * (np.arange(39) == 6),
        generation_pu=point.generation_pu * (LOAD_MW + 50) / 6254.23,
    )
    assert answer["after"]["margin_percent"] == pytest.approx(traced_percent(point), abs=0.02)
    assert (answer["equipment"], answer["islanding"]) == ("line 2-3", False)
    assert in_alarm.what_if(outage="branch 14").json["load_lost_mw"] == pytest.approx(9.2 * scale, abs=0.01)
    assert in_alarm.fetch("/api/status")["margin_percent"] == pytest.approx(MARGIN_PERCENT, abs=0.01)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({}, "Give an outage"),
        ({"outage": "branch 47"}, "Rows run from 1 to 46"),
        ({"outage": "line 3"}, "is not an outage"),
        ({"outtage": "branch 3"}, "Did you mean 'outage'"),
        ({"load": {"bus": 99, "mw": 1}}, "has no bus 99"),
        ({"load": {"mw": float("nan")}}, "load.mw"),
        ({"load": {"mw": -9000}}, "more than all the load"),
    ],
)
def test_a_bad_what_if_is_explained(in_alarm, question, message):
    answer = in_alarm.what_if(**question)
    assert answer.status == 400
    assert message in answer.json["error"]


def test_other_bad_requests_are_explained(in_alarm):
    assert in_alarm.get("/api/what-if", method="POST", body="[" * 3000).status == 400
    assert in_alarm.get("/api/what-if", method="POST", body=" " * 5000).status == 413
    assert "whole number" in in_alarm.get("/api/buses?limit=-1").json["error"]
    assert in_alarm.get("/api/events/1/bundle").status == 404
    assert in_alarm.get("/static/../access.py").status == 404


def test_an_alarms_bundle_downloads_whole(in_alarm, tmp_path):
    events = in_alarm.fetch("/api/events", lambda table: any(row["bundle_url"] for row in table["rows"]))
    (alarm,) = (row for row in events["rows"] if row["bundle_url"])
    (tmp_path / "alarm.zip").write_bytes(in_alarm.get(alarm["bundle_url"]).body)
    assert Bundle(tmp_path / "alarm.zip").manifest["event"]["time"] == alarm["time"]


def test_prometheus_reads_the_metrics(in_alarm):
    families = text_string_to_metric_families(in_alarm.get("/metrics").body.decode())
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert all(name.startswith("nosepoint_") for name, *_ in values)
    assert values["nosepoint_margin_percent",] == pytest.approx(MARGIN_PERCENT, abs=0.01)
    assert (values["nosepoint_sps_state", "alarm"], values["nosepoint_sps_state", "normal"]) == (1, 0)
    assert values["nosepoint_pmu_up", "BUS 7"] == 1
    assert 0 < values["nosepoint_frame_seconds_count",] <= in_alarm.rig.frame
