"""Stores the latch ahead of each trip, without letting a disk that hangs hold the trip back."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait

from nosepoint.journal.latch import Latch, Latched

LOOK_EVERY_S = 1.0
ALARM_HOLD_S = 30.0

_LONGEST_WAIT_S = 0.1


class LatchKeeper:
    """With no `Latch` it only remembers, which is all that a site without a journal can have."""

    def __init__(self, latch: Latch | None) -> None:
        self.latched = latch.latched if latch else None
        self._latch = latch
        self._failure: str | None = None
        self._file_lock = threading.Lock()
        self._next_look_s = 0.0
        self._loss, self._loss_shown_until_s = "", -math.inf
        if latch and latch.was_rebuilt:
            self._report_loss("the latch file was missing, and has been rebuilt from the events")
        # Two threads, so that a write never queues behind the sync of an earlier one.
        self._writer = ThreadPoolExecutor(1, "nosepoint-latch")
        self._syncer = ThreadPoolExecutor(1, "nosepoint-latch-sync")
        self._storing = self._syncer.submit(self._writer.submit(lambda: None).result)  # starts both early

    def store(self, latched: Latched | None) -> None:
        """Returns at once."""
        self.latched, latch = latched, self._latch
        if latched is None:
            self._loss_shown_until_s = -math.inf
        if latch is None:
            return

        def write() -> None:
            with self._file_lock:
                latch.write(latched)

        def sync_once_written() -> None:
            written.result()
            latch.sync()
            self._keep_in_place(latch)

        written = self._writer.submit(write)
        self._storing = self._syncer.submit(sync_once_written)

    def store_before_trip(self, latched: Latched) -> None:
        """Returns once the latch would survive a power cut, or the disk has failed or takes too long.

        If the process dies before the trip has gone out, the next one finds it undelivered, and sends it.
        """
        self.store(latched)
        wait([self._storing], _LONGEST_WAIT_S)

    def upkeep(self) -> str | None:
        """Stores the latch again if the last attempt failed or its file has gone, and says what is wrong."""
        now_s = time.monotonic()
        if self._storing.done():
            self._failure = None
            if error := self._storing.exception():
                self._failure = f"the latch could not be stored, so a restart could repeat a trip: {error}"
                self.store(self.latched)
            elif self._latch and now_s >= self._next_look_s:
                self._next_look_s = now_s + LOOK_EVERY_S
                self._storing = self._syncer.submit(self._keep_in_place, self._latch)
        return self._failure or (self._loss if now_s < self._loss_shown_until_s else None)

    def close(self) -> None:
        if self._latch is not None:
            self._syncer.submit(self._keep_in_place, self._latch)
            wait([self._syncer.submit(self._latch.close)], 5)
        self._writer.shutdown(wait=False)
        self._syncer.shutdown(wait=False)

    def _keep_in_place(self, latch: Latch) -> None:
        if not latch.is_in_place():
            with self._file_lock:
                latch.put_back()
            self._report_loss("the latch file was deleted or replaced, and has been written again")

    def _report_loss(self, message: str) -> None:
        """Until the reset, if a trip is latched."""
        self._loss = message
        self._loss_shown_until_s = math.inf if self.latched else time.monotonic() + ALARM_HOLD_S
