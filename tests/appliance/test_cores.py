import os
import sys
import threading

import pytest

from tests.appliance.support import feed, start, trip
from tools.appliance_rig import NORMAL

ALLOWED = os.sched_getaffinity(0) if sys.platform == "linux" else set()
pytestmark = pytest.mark.skipif(len(ALLOWED) < 2, reason="needs Linux and two cores")


def site_with_frames_on(rig, cores):
    rig.site_path.with_name("board.yaml").write_text(f"frame_cores: {cores}")
    return rig.write_site(live=False, board="board.yaml", contingencies={"enabled": True})


def test_frames_and_slow_work_keep_to_their_own_cores(rig):
    earlier = set(threading.enumerate())
    with start(site_with_frames_on(rig, [max(ALLOWED)])) as appliance:
        feed(appliance, rig, NORMAL, 20)
        cores = {t.name: os.sched_getaffinity(t.native_id) for t in set(threading.enumerate()) - earlier}
        assert os.sched_getaffinity(0) == {max(ALLOWED)}
        assert cores["nosepoint-journal"] == ALLOWED
        assert cores["nosepoint-sweep_0"] == ALLOWED - {max(ALLOWED)}
    assert os.sched_getaffinity(0) == ALLOWED


def test_a_core_that_is_offline_raises_an_alarm_and_protection_carries_on(rig):
    with start(site_with_frames_on(rig, [1023])) as appliance:
        assert "not pinned" in appliance.alarms.active["board"]
        assert os.sched_getaffinity(0) == ALLOWED
        assert trip(appliance, rig)[-1].instant.decision.state == "tripped"
