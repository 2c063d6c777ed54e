"""Turns a solver's two callbacks into events."""

from collections.abc import Callable

from .job import Event


class Tracker:
    """There is one event for each iteration, and one more whenever a run reaches a later time."""

    def __init__(self, emit: Callable[[Event], object]) -> None:
        self.emit, self.iteration, self.residual = emit, 0, 1.0
        self.time: float | None = None
        self.done: float | None = None

    def on_iteration(self, iteration: int, residual: float) -> None:
        self.iteration, self.residual = iteration, residual
        self.emit(
            Event(type="residual", iteration=iteration, relative_residual=residual, time=self.time, done=self.done)
        )

    def on_time(self, time: float, done: float) -> None:
        is_later, self.time, self.done = time > (self.time or 0), time, done
        if is_later:
            self.on_iteration(self.iteration, self.residual)
