"""A bound on the bytes that all requests together hold in this process."""

import threading

from ugrid_protocol import TooLarge

from .refusals import busy


class Budget:
    def __init__(self, limit: int) -> None:
        self.limit, self.held = limit, 0
        self.lock = threading.Lock()


class Reservation:
    """One request's share, returned when the `with` block ends. It refuses rather than waits."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._size = budget, 0

    def __enter__(self) -> "Reservation":
        return self

    def __exit__(self, *_: object) -> None:
        with self._budget.lock:
            self._budget.held -= self._size
            self._size = 0

    def check(self, size: int) -> None:
        budget = self._budget
        if self._size + size > budget.limit:
            cause = f"needs more than the {budget.limit:,} bytes that this service may hold in memory"
            raise TooLarge("body", cause, "Send binary float32 arrays, or raise UGRID_MAX_MEMORY.")
        if budget.held + size > budget.limit:
            raise busy(503, "overloaded", "Other requests fill the service's memory")

    def add(self, size: int) -> None:
        with self._budget.lock:
            self.check(size)
            self._budget.held += size
            self._size += size
