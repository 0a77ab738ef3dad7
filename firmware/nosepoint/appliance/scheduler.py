"""Slow work on threads of low priority. The compiled kernels release the GIL, so it runs beside frames."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic

from nosepoint.appliance.cores import leave_frame_cores
from nosepoint.appliance.frame_priority import FramePriority
from nosepoint.stability.slow_work import Job, Result

# Not the lowest priority: a starved thread that happens to hold the GIL would hold up the decision too.
_NICENESS = 5


def lower_thread_priority() -> None:
    leave_frame_cores()
    if sys.platform == "linux":  # where niceness belongs to the thread
        with suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _NICENESS)


@dataclass(frozen=True)
class _ThreadJob(Generic[Result]):
    future: Future[Result]
    paced: bool
    on_miss: Callable[[], None]

    def collect(self, time_s: float) -> Result | None:
        if self.future.done() or not self.paced:
            return self.future.result()
        self.on_miss()
        return None


class ThreadScheduler:
    """One thread to a job name, so that a long sweep never holds back a confirming trace.

    Unless `paced`, a frame waits for the work that is due, and nothing is ever missed.
    """

    def __init__(self, paced: bool = True, priority: FramePriority | None = None) -> None:
        self._paced, self._priority = paced, priority
        self._workers: dict[str, ThreadPoolExecutor] = {}
        self._latest: dict[str, threading.Event] = {}  # set when the pipeline abandons that job
        self._running = threading.local()
        self._missed: list[str] = []

    def start(self, name: str, work: Callable[[], Result]) -> Job[Result]:
        if name in self._workers:
            self._latest[name].set()
        else:
            self._workers[name] = ThreadPoolExecutor(1, f"nosepoint-{name}", lower_thread_priority)
        self._latest[name] = threading.Event()
        future = self._workers[name].submit(self._run, work, self._latest[name])
        return _ThreadJob(future, self._paced, lambda: self._missed.append(name))

    def give_way(self) -> None:
        self._end_if_abandoned()
        if self._priority and self._paced:  # otherwise the frame is waiting for the work
            self._priority.give_way()

    def take_missed(self) -> tuple[str, ...]:
        """The jobs that were due and not ready since the last call. A replay needs them as an input."""
        missed, self._missed = tuple(self._missed), []
        return missed

    def close(self) -> None:
        for worker in self._workers.values():
            worker.shutdown(wait=False, cancel_futures=True)

    def _run(self, work: Callable[[], Result], abandoned: threading.Event) -> Result:
        self._running.abandoned = abandoned
        self._end_if_abandoned()
        return work()

    def _end_if_abandoned(self) -> None:
        """It would keep its successor waiting."""
        if (abandoned := getattr(self._running, "abandoned", None)) and abandoned.is_set():
            raise CancelledError
