"""Turns a solver's callbacks into events."""

from collections.abc import Callable
from typing import Any

from .job import Event


class Tracker:
    """There is one event for each iteration, and one more whenever a run reaches a later time or a terminal is done."""

    def __init__(self, emit: Callable[[Event], object]) -> None:
        self.emit, self.iteration, self.residual = emit, 0, 1.0
        self._progress: dict[str, Any] = {}

    def callbacks(self) -> dict[str, Any]:
        """As keywords for `Solver.solve`."""
        return {"on_iteration": self.on_iteration, "on_time": self.on_time, "on_terminal": self.on_terminal}

    def on_iteration(self, iteration: int, residual: float) -> None:
        self.iteration, self.residual = iteration, residual
        self.emit(Event(type="residual", iteration=iteration, relative_residual=residual, **self._progress))

    def on_time(self, time: float, done: float) -> None:
        is_later, self._progress = time > self._progress.get("time", 0), {"time": time, "done": done}
        if is_later:
            self.on_iteration(self.iteration, self.residual)

    def on_terminal(self, count: int, total: int) -> None:
        self._progress = {"terminal": count, "terminals": total, "done": count / total}
        self.on_iteration(self.iteration, self.residual)
