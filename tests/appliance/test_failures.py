import json
import shutil
import subprocess
import sys
import threading

import pytest

from nosepoint.appliance.appliance import Appliance
from nosepoint.journal.ring import Ring
from nosepoint.methods.advisor import Advisor
from nosepoint.pdc.snapshot import Snapshot
from nosepoint.stability.assessor import Assessor
from nosepoint.stability.backends import choose_backend
from tests.appliance.support import feed, feed_until, start, trip
from tools.appliance_rig import ALARM, NORMAL, TRIP
from tools.waiting import wait_until


class FailingGpu:
    """The CPU's back end under the GPU's name, until it is told to fail."""

    name, gpu_failure = "cuda", None

    def __init__(self, failed=False):
        self.failed = failed
        self._cpu = choose_backend()
        self.bind = self._cpu.bind  # as in `RoutedBackend`, a frame's passes never reach the GPU

    def __getattr__(self, name):
        if self.failed:
            raise RuntimeError("cudaErrorLaunchFailure")
        return getattr(self._cpu, name)


def test_a_gpu_that_fails_at_the_start_hands_over_with_an_alarm(rig):
    with Appliance(rig.write_site(live=False), FailingGpu(failed=True)) as appliance:
        (status,) = feed(appliance, rig, NORMAL, 1)
    assert status.instant.margin.margin_percent == pytest.approx(13.25, abs=0.01)
    assert status.instant.backend != "cuda"
    assert "cudaErrorLaunchFailure" in status.alarms["gpu"]


def test_a_gpu_that_fails_while_timing_costs_no_frame_and_does_not_delay_the_trip(rig, nosepoint):
    gpu = FailingGpu()
    rig.position = ALARM + 3
    with Appliance(rig.write_site(live=False), gpu, paced=False) as appliance:
        statuses = feed(appliance, rig, TRIP, 5)
        gpu.failed = True
        statuses += feed(appliance, rig, TRIP, 4)
        feed_until(appliance, rig, lambda status: "gpu" in status.alarms)
    states = [status.instant.decision.state for status in statuses]
    assert states == ["alarm"] * 3 + ["timing"] * 3 + ["tripped"] * 3
    assert [status.instant.backend == "cuda" for status in statuses] == [True] * 6 + [False] * 3
    assert nosepoint("replay", *rig.journal.glob("bundles/*-trip.zip")).status == 0


def test_a_method_that_fails_costs_no_decision(rig, monkeypatch):
    monkeypatch.setattr(Advisor, "advise", lambda *_: 1 / 0)
    with start(rig.write_site(live=False)) as appliance:
        statuses = trip(appliance, rig)
        later = feed_until(appliance, rig, lambda status: "pipeline" in status.alarms)
    assert [status.instant.decision.state for status in statuses[:7]] == ["alarm"] * 3 + ["timing"] * 3 + [
        "tripped"
    ]
    assert later.instant.line()["weakest_bus"] is None


def test_a_frame_that_breaks_the_pipeline_blocks_with_an_alarm_and_the_next_is_judged(
    rig, monkeypatch, nosepoint
):
    assess = Assessor.assess
    rig.position = ALARM
    with start(rig.write_site(live=False)) as appliance:
        feed(appliance, rig, ALARM, 2)
        with monkeypatch.context() as broken:
            broken.setattr(
                Assessor,
                "assess",
                lambda self, state, *more: 1 / 0 if state.point else assess(self, state, *more),
            )
            (failed,) = feed(appliance, rig, ALARM, 1)
        later = feed_until(appliance, rig, lambda status: "pipeline" in status.alarms)
    assert (failed.instant.decision.state, failed.instant.margin) == ("blocked", None)
    assert later.instant.margin.margin_percent == pytest.approx(7.25, abs=0.01)
    assert "ZeroDivisionError" in later.alarms["pipeline"]
    replay = nosepoint("replay", *rig.journal.glob("bundles/*-alarm.zip"), "--json")
    assert (replay.status, replay.lines[2]["sps"]) == (0, "blocked")


def test_a_journal_that_hangs_and_a_listener_that_never_reads_cost_no_decision(rig, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(Ring, "append", lambda *_: released.wait(60))
    monkeypatch.setattr("nosepoint.journal.recorder._WAITING_FRAMES", 4)
    with start(rig.write_armed_site(live=False)) as appliance:
        listener = appliance.subscribe(capacity=3)
        statuses = trip(appliance, rig)
        assert listener.dropped == 9
        assert [listener.get(0) for _ in range(4)] == [*statuses[-3:], None]
        assert len(wait_until(lambda: rig.trips)) == 1
        feed_until(appliance, rig, lambda status: "too slow" in status.alarms.get("journal", ""))
        released.set()


def test_an_armed_appliance_that_falls_behind_skips_old_frames_and_says_so(rig, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.input_watch.GRACE_S", 0)
    monkeypatch.setattr("nosepoint.appliance.input_watch.HEALTH_EVERY_S", 0)
    rig.start_streaming()
    with start(rig.write_armed_site()) as appliance:  # which receives, and is never run
        wait_until(lambda: appliance.process(Snapshot(0, ())).health.dropped_snapshots, poll_s=0.1)
        status = appliance.status
    assert status.health.backlog == 30
    assert "went undecided" in status.alarms["overload"]


def test_a_full_disk_raises_an_alarm_and_loses_no_trip_and_no_event_of_one(tmp_path):
    isolated = ["unshare", "--map-root-user", "--mount"]
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "none", tmp_path]
    if not shutil.which("unshare") or subprocess.run([*isolated, *mount], capture_output=True).returncode:
        pytest.skip("cannot mount a small file system in a namespace here")
    script = 'mount -t tmpfs -o size=4m none "$1" && exec "$0" -m tests.appliance.on_a_full_disk "$1"'
    finished = subprocess.run([*isolated, "sh", "-c", script, sys.executable, tmp_path], capture_output=True)
    assert finished.returncode == 0, finished.stderr.decode()
    assert json.loads(finished.stdout) == {
        "trips": 2,
        "latched": [1, 2],
        "while_full": [[[1], False], [[2], False]],
        "afterwards": [[[1], True], [[2], True]],
    }
