import threading
from concurrent.futures import wait
from contextlib import closing

import pytest

from nosepoint.appliance.frame_priority import FramePriority
from nosepoint.appliance.scheduler import ThreadScheduler
from tools.waiting import wait_until


def test_slow_work_that_is_not_ready_is_recorded_as_missed():
    scheduler, released = ThreadScheduler(), threading.Event()
    job = scheduler.start("sweep", lambda: released.wait(60) and "ranking")
    assert job.collect(1.0) is None
    assert [scheduler.take_missed(), scheduler.take_missed()] == [("sweep",), ()]
    other = scheduler.start("confirm", lambda: "nose")
    assert wait_until(lambda: other.collect(1.0)) == "nose"
    released.set()
    assert wait_until(lambda: job.collect(2.0)) == "ranking"
    scheduler.close()


def test_work_that_is_abandoned_ends_at_its_next_step():
    with closing(ThreadScheduler()) as scheduler:
        running = threading.Event()

        def endless():
            running.set()
            while True:
                scheduler.give_way()

        scheduler.start("sweep", endless)
        assert running.wait(60)
        assert scheduler.start("sweep", lambda: "next").future.result(60) == "next"


@pytest.mark.parametrize("paced", [True, False])
def test_slow_work_gives_way_to_a_frame_unless_the_frame_would_wait_for_it(paced, monkeypatch):
    monkeypatch.setattr("nosepoint.appliance.frame_priority._LONGEST_WAIT_S", 600)
    priority = FramePriority()
    with closing(ThreadScheduler(paced, priority)) as scheduler:
        with priority.held():
            job = scheduler.start("sweep", lambda: scheduler.give_way() or "done")
            wait([job.future], 0.2 if paced else 60)
            assert job.future.done() is not paced
        wait([job.future], 60)
        assert job.collect(0) == "done"


def test_a_frame_that_hangs_does_not_stop_other_work_for_good():
    priority = FramePriority()
    with closing(ThreadScheduler(True, priority)) as scheduler, priority.held():
        assert scheduler.start("sweep", lambda: scheduler.give_way() or "done").future.result(60) == "done"
