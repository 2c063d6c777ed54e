"""The outcome of a solve."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, WithJsonSchema

from . import schemas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

StopReason = Literal["converged", "max_iterations", "stalled", "diverged", "rounding_floor", "singular"]
PlotKind = Literal["summary", "solution", "residuals", "surface"]

Solution = Annotated[
    Any,
    PlainValidator(lambda value: None if value is None else np.asarray(value, np.float64)),
    PlainSerializer(lambda value: None if value is None else value.tolist(), when_used="json"),
    WithJsonSchema(schemas.SOLUTION),
]


class Timings(BaseModel):
    """Seconds. `setup_s + solve_s` covers everything from decoded arrays to the finished solution."""

    queue_s: float = 0.0
    setup_s: float = 0.0
    solve_s: float = 0.0


class Attempt(BaseModel):
    """One strategy that ran, why it was chosen and how it ended."""

    strategy: str
    reason: str
    iterations: int
    outcome: StopReason


class Result(BaseModel):
    """A solution and the evidence for it."""

    solution: Solution = Field(default=None, description="Inline up to 257×257 nodes, else null.")
    solution_url: str | None = None
    shape: tuple[int, int]
    spacing: tuple[float, float]
    converged: bool
    stop_reason: StopReason
    message: str = Field(description="How the solve ended and, if it failed, what to try.")
    iterations: int
    relative_residual: float
    residual_history: list[float] = Field(description="True relative residuals, from the initial guess on.")
    error_estimate: float | None = Field(description="Estimated max |u − u*|; null if it cannot be told.")
    method: str
    model: str | None
    attempts: list[Attempt] = []
    levels_reused: bool = Field(default=False, description="Whether the levels came from the worker's cache.")
    device: str
    backend: str
    timings: Timings
    warnings: list[str] = []

    def plot(self, kind: PlotKind = "summary", path: str | PathLike[str] | None = None) -> Figure:
        """Draws the solution, the residual history, both or the 2.5D surface. Needs the `plot` extra."""
        from .plots import plot

        return plot(self, kind, path)

    def save(self, path: str | PathLike[str]) -> None:
        """Writes the solution as .npy, .npz, .csv, .mat, .png or .vti, by the path's suffix."""
        from .export import save

        save(self, path)

    def __repr__(self) -> str:
        warned = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return (
            f"<Result {self.shape[0]}×{self.shape[1]}: {self.stop_reason} after {self.iterations} iterations "
            f"of {self.method}, residual {self.relative_residual:.1e}{warned}>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from .notebook import as_html

        return as_html(self)
