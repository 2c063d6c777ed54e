"""The time that counts against a job's time limit."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class SharedClock:
    """Solves that run side by side share the cores. While there are n of them, this clock runs n times as slowly."""

    def __init__(self, wall: Callable[[], float] = time.monotonic) -> None:
        self._wall, self._lock = wall, threading.Lock()
        self._last_change = (wall(), 0.0, 0)  # when, the reading then, and the solves since. Read without the lock.

    def now(self) -> float:
        when, reading, solves = self._last_change
        return reading + (self._wall() - when) / max(solves, 1)

    @contextmanager
    def solving(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, more: int) -> None:
        with self._lock:
            self._last_change = (self._wall(), self.now(), self._last_change[2] + more)
