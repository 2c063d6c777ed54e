"""The outcome of a solve, as a caller gets it."""

from __future__ import annotations

import warnings
from os import PathLike
from typing import TYPE_CHECKING, Self

from .errors import AccuracyWarning, InputWarning, UGridError
from .grid import times
from .outcome import Attempt, Outcome, Solution, StopReason, Timings
from .output import PlotKind
from .place import Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Attempt", "NotConverged", "PlotKind", "Result", "Solution", "StopReason", "Timings"]


class Result(Outcome):
    """A solution and the evidence for it."""

    def checked(self, stacklevel: int = 2) -> Self:
        """Raises NotConverged for a failure, and warns of a success that may be inaccurate or misstated."""
        if not self.converged:
            raise NotConverged(self)
        if self.accuracy_warning:
            warnings.warn(self.accuracy_warning, AccuracyWarning, stacklevel + 1)
        for warning in self.input_warnings:
            warnings.warn(warning, InputWarning, stacklevel + 1)
        return self

    def plot(self, kind: PlotKind = "summary", path: str | PathLike[str] | None = None) -> Figure:
        """Draws the solution, or three slices through a volume; or a run's "history". Needs the `plot` extra."""
        from .output.plots import plot

        return plot(self, kind, path)

    def save(self, path: str | PathLike[str], place: Place | None = None) -> None:
        """Writes the solution as .npy, .npz, .csv, .mat, .png, .tif or .vti, by the path's suffix.

        A run's snapshots go into an animated .gif, or a .pvd series for ParaView. With the `place` of a map that
        `read_file` has read, a .tif lies where that does.
        """
        from .output.export import save

        save(self, path, place)

    def __repr__(self) -> str:
        warned = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        if self.times:
            reached = f"{len(self.times):,} times up to {self.times[-1]:.6g}"
            return f"<Result {times(self.shape)}: {self.stop_reason} at {reached}, in {self.iterations} solves{warned}>"
        return (
            f"<Result {times(self.shape)}: {self.stop_reason} after {self.iterations} iterations "
            f"of {self.method}, residual {self.relative_residual:.1e}{warned}>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from .output.notebook import as_html

        return as_html(self)


class NotConverged(UGridError):
    """The solve missed its tolerance. `result` holds how far it got."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def _message(self) -> str:
        return self.result.message
