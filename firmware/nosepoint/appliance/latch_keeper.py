"""Stores the latch ahead of each trip, without letting a disk that hangs hold the trip back."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial

from nosepoint.journal.latch import Latch, Latched

_LONGEST_WAIT_S = 0.1


class LatchKeeper:
    """With no `Latch` it only remembers, which is all that a site without a journal can have."""

    def __init__(self, latch: Latch | None) -> None:
        self.latched = latch.latched if latch else None
        self._latch = latch
        # Two threads, so that a trip never queues behind the sync of an earlier write.
        self._writer = ThreadPoolExecutor(1, "nosepoint-latch")
        self._syncer = ThreadPoolExecutor(1, "nosepoint-latch-sync")
        self._storing = self._in_turn(lambda: None, lambda: None)[1]  # starts both ahead of need

    def store(self, latched: Latched | None) -> Future[None] | None:
        self.latched = latched
        if self._latch is None:
            return None
        written, self._storing = self._in_turn(partial(self._latch.write, latched), self._latch.sync)
        return written

    def store_first(self, latched: Latched) -> None:
        """Waits until the kernel has it, which takes microseconds, and not until the disk has."""
        if written := self.store(latched):
            wait([written], _LONGEST_WAIT_S)

    def retry(self) -> str | None:
        """Stores the latch again if the last attempt failed, and says why it did."""
        error = self._storing.exception() if self._storing.done() else None
        if error is None:
            return None
        self.store(self.latched)
        return f"the latch could not be stored, so a restart could repeat a trip: {error}"

    def close(self) -> None:
        if self._latch is not None:
            wait([self._syncer.submit(self._latch.close)], 5)
        self._writer.shutdown(wait=False)
        self._syncer.shutdown(wait=False)

    def _in_turn(
        self, write: Callable[[], None], sync: Callable[[], None]
    ) -> tuple[Future[None], Future[None]]:
        written = self._writer.submit(write)

        def sync_once_written() -> None:
            written.result()
            sync()

        return written, self._syncer.submit(sync_once_written)
