"""The console when the data, the appliance or the console itself fails."""

import os
import re
import signal
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path

import pytest

from tests.console.support import PATIENCE_S, eventually, request, serving
from tools.appliance_rig import TRIP, Run

GRID_VIEWS = [
    "/api/buses",
    "/api/reserves",
    "/api/curve",
    "/api/boundary",
    "/api/shedding",
    "/figures/network",
]

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="looks at processes through /proc")


def state_and_parent(process_id):
    try:
        state, parent = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "Z", 0
    return state, int(parent)


def children_of(process_id):
    every = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [each for each in every if state_and_parent(each)[1] == process_id]


def solver_of(served):
    return children_of(served.console.process.pid)[0]


def has_ended(process_id):
    return state_and_parent(process_id)[0] == "Z"


def test_what_is_unknown_or_stale_is_never_served_as_a_number(rig):
    def has_a_margin_metric():
        return b"\nnosepoint_margin_percent " in served.get("/metrics").body

    with serving(rig, rig.write_site(live=False, console={"stale_s": 1})) as served:
        eventually(has_a_margin_metric)
        served.change = lambda snapshot: replace(snapshot, samples=())
        blind = served.fetch("/api/status", lambda line: line["sps"] == "blocked" and line["reason"])
        assert (blind["lambda_max"], len(blind["failed_pmus"])) == (None, 39)
        for path in GRID_VIEWS:
            eventually(lambda path=path: served.get(path).json == {"error": blind["reason"]})
        assert served.what_if(outage="branch 3").status == 503
        eventually(lambda: not has_a_margin_metric())
        served.fetch("/healthz")  # the appliance itself is well

        served.change = lambda snapshot: snapshot
        eventually(has_a_margin_metric)
        served.feeding.clear()
        eventually(lambda: not has_a_margin_metric() and served.get("/api/status").json["stale"])
        eventually(lambda: (served.get("/healthz").status, served.get("/api/buses").status) == (503, 503))


@linux_only
def test_protection_outlives_a_console_that_freezes_and_dies(rig):
    with serving(rig, rig.write_site(live=False)) as served:
        served.fetch("/api/status")
        solver, server = solver_of(served), served.console.process.pid
        os.kill(server, signal.SIGSTOP)
        rig.target = TRIP
        eventually(lambda: served.appliance.status.instant.decision.state == "tripped")
        os.kill(server, signal.SIGKILL)
        assert served.fetch("/api/status")["sps"] == "tripped"
        assert served.console.process.pid != server
        eventually(lambda: has_ended(solver))
        solver, server = solver_of(served), served.console.process.pid
    eventually(lambda: has_ended(server) and has_ended(solver))


@linux_only
def test_what_ifs_wait_for_an_idle_core_and_hold_nothing_else_up(rig):
    with serving(rig, rig.write_site(live=False), low_priority=True) as served, ThreadPoolExecutor(5) as pool:
        solver = solver_of(served)
        eventually(lambda: os.sched_getscheduler(solver) == os.SCHED_IDLE)
        os.kill(solver, signal.SIGSTOP)
        try:
            assert len(served.fetch("/api/buses")["rows"]) == 39
            asked = [pool.submit(served.what_if, outage="branch 3") for _ in range(5)]
            assert next(as_completed(asked, PATIENCE_S)).result().status == 429
        finally:
            os.kill(solver, signal.SIGKILL)


def test_it_follows_a_reload(rig):
    with serving(rig, rig.write_site()) as served:
        assert served.fetch("/api/shedding")["rows"] == []
        rig.write_site(sps={"alarm_below_percent": 15})
        served.appliance.reload()
        served.fetch("/api/summary", lambda summary: summary["site"]["alarm_below_percent"] == 15)
        advice = served.fetch("/api/shedding", lambda table: table["rows"])
        assert advice["margin_percent"] == pytest.approx(16, abs=0.02)


@linux_only
def test_run_serves_it_and_takes_it_along_when_killed(rig):
    rig.write_site(console={"enabled": True, "port": 0})
    rig.start_streaming()
    run = Run(rig.site_path)
    try:
        url = eventually(lambda: re.search(r"console is at (http://127\.0\.0\.1:\d+/)", str(run.log)))[1]
        status = eventually(lambda: (line := request(url, "/api/status").json).get("lambda_max") and line)
        printed = eventually(lambda: [line for line in run.lines if line["time"] == status["time"]])
        assert status.items() >= printed[0].items()
        eventually(
            lambda: [row["state"] for row in request(url, "/api/streams").json.get("rows", ())] == ["good"]
        )
        (server,) = children_of(run.process.pid)
    finally:
        run.kill()
    eventually(lambda: has_ended(server))
