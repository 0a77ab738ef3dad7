"""Stores the latch ahead of each trip, without letting a disk that hangs hold the trip back."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from nosepoint.journal.latch import Latch, Latched

_LONGEST_WAIT_S = 0.1


class LatchKeeper:
    """With no `Latch` it only remembers, which is all that a site without a journal can have."""

    def __init__(self, latch: Latch | None) -> None:
        self.latched = latch.latched if latch else None
        self._latch = latch
        self._failure: str | None = None
        # Two threads, so that a trip never queues behind the sync of an earlier write.
        self._writer = ThreadPoolExecutor(1, "nosepoint-latch")
        self._syncer = ThreadPoolExecutor(1, "nosepoint-latch-sync")
        self._storing = self._syncer.submit(self._writer.submit(lambda: None).result)  # starts both early

    def store(self, latched: Latched | None) -> None:
        self._start_storing(latched, then=lambda: None)

    def store_first(self, latched: Latched, send: Callable[[], None]) -> None:
        """Has `send` called once: when the kernel has the latch, or the write has failed or takes too long.

        A process that dies between the two loses the trip. So the thread that writes the latch sends too,
        and the wait for the disk begins only after that.
        """
        send_once = _Once(send)
        if written := self._start_storing(latched, then=send_once):
            wait([written], _LONGEST_WAIT_S)
        send_once()

    def retry(self) -> str | None:
        """Stores the latch again if the last attempt failed, and says why until one has succeeded."""
        if not self._storing.done():
            return self._failure
        self._failure = None
        if error := self._storing.exception():
            self._failure = f"the latch could not be stored, so a restart could repeat a trip: {error}"
            self.store(self.latched)
        return self._failure

    def close(self) -> None:
        if self._latch is not None:
            wait([self._syncer.submit(self._latch.close)], 5)
        self._writer.shutdown(wait=False)
        self._syncer.shutdown(wait=False)

    def _start_storing(self, latched: Latched | None, then: Callable[[], None]) -> Future[None] | None:
        self.latched, latch = latched, self._latch
        if latch is None:
            return None

        def write() -> None:
            latch.write(latched)
            then()

        def sync_once_written() -> None:
            written.result()
            latch.sync()

        written = self._writer.submit(write)
        self._storing = self._syncer.submit(sync_once_written)
        return written


class _Once:
    """The first call does the work. Any other waits until it is done."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work, self._is_done = work, False
        self._turn = threading.Lock()

    def __call__(self) -> None:
        with self._turn:
            if not self._is_done:
                self._work()
                self._is_done = True
