"""Gives a frame the interpreter to itself, from its snapshot to its outputs.

A frame lets go of the GIL hundreds of times, and beside a busy thread it waits each time to get it back.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT_S = 0.1  # a frame that hangs must not stop the journal


class FramePriority:
    def __init__(self) -> None:
        self._free = threading.Event()
        self._free.set()

    @contextmanager
    def held(self) -> Iterator[None]:
        self._free.clear()
        try:
            yield
        finally:
            self._free.set()

    def give_way(self) -> None:
        """For other threads to call between their steps in Python."""
        if not self._free.is_set():
            self._free.wait(_LONGEST_WAIT_S)
