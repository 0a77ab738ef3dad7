"""A queue between threads whose producer never waits."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class DroppingQueue(Generic[Item]):
    """Iterate over it on your own thread. A consumer that falls behind loses the oldest, and can tell."""

    def __init__(self, capacity: int) -> None:
        self.dropped = 0
        self.waiting: deque[Item] = deque()
        self._capacity = capacity
        self._changed = threading.Condition()
        self._closed = False

    def put(self, item: Item) -> None:
        with self._changed:
            if not self._closed:
                self.waiting.append(item)
                if len(self.waiting) > self._capacity:
                    self.dropped += 1
                    self._drop_oldest()
                self._changed.notify()

    def get(self, timeout_s: float | None = None) -> Item | None:
        """None when the time runs out, or when it is closed and nothing is left."""
        with self._changed:
            self._changed.wait_for(lambda: self.waiting or self._closed, timeout_s)
            return self.waiting.popleft() if self.waiting else None

    def __iter__(self) -> Iterator[Item]:
        return iter(self.get, None)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _drop_oldest(self) -> None:
        self.waiting.popleft()
