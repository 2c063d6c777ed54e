"""What a solve gives back, as data. result.py adds pictures and files."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, WithJsonSchema

from . import schemas
from .arrays import Array
from .errors import InvalidProblem, UGridError
from .grid import axis_names

StopReason = Literal["converged", "max_iterations", "stalled", "diverged", "rounding_floor", "singular"]

# The arrays that a result can have, in the order in which they are stored and sent.
ARRAYS = {"solution": "float64", "flux_x": "float64", "flux_y": "float64", "flux_z": "float64", "wall_mask": "bool"}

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


class TransportFigures(BaseModel):
    """How well the grid conducts between its two sides that have values."""

    axis: int
    effective_conductivity: float = Field(description="Flow × length / (whole cross-section × Δu).")
    tortuosity: float | None = Field(description="Mean κ over the effective conductivity; null if nothing passes.")
    volume_fraction: float = Field(description="The share of the cells that conduct, closed pores included.")
    percolates: bool
    error: float = Field(description="The estimated relative error of the effective conductivity.")


class Outcome(BaseModel):
    solution: Solution = Field(default=None, description="Inline up to 257×257 nodes, else null.")
    solution_url: str | None = None
    flux_x: Solution = Field(default=None, description="−κ ∂u/∂x, if `outputs` has flux; inline as the solution.")
    flux_y: Solution = None
    flux_z: Solution = None
    wall_mask: Any = Field(default=None, exclude=True)  # comes with the other arrays, if there are walls
    arrays: list[str] = Field(default=["solution"], description="The arrays that this result has.")
    flows: dict[str, float] | None = Field(default=None, description="What enters where, if `outputs` has flows.")
    transport: TransportFigures | None = None
    shape: tuple[int, ...]
    spacing: tuple[float, ...]
    cells: bool = Field(default=False, description="Whether entries are cells, as with `sides`, or nodes.")
    converged: bool
    stop_reason: StopReason
    message: str = Field(description="How the solve ended and, if it failed, what to try.")
    iterations: int
    relative_residual: float
    residual_history: list[float] = Field(description="True relative residuals, from the initial guess on.")
    error_estimate: float | None = Field(description="Estimated max |u − u*|; null if it cannot be told.")
    accuracy_warning: str | None = Field(default=None, description="The warning, if the error goal was missed.")
    method: str
    model: str | None
    attempts: list[Attempt] = []
    levels_reused: bool = Field(default=False, description="Whether the levels came from the worker's cache.")
    device: str
    backend: str
    timings: Timings
    warnings: list[str] = []

    def need(self, name: str) -> Array:
        """One of the arrays, or an error that says how to get it."""
        if (values := getattr(self, name)) is not None:
            return np.asarray(values)
        if name in self.arrays:
            raise UGridError(f"This result was read without its {name}. Fetch it with job.result().")
        wanted = name.partition("_")[0]
        raise InvalidProblem("outputs", f"did not list {wanted}", f'Solve again with "{wanted}" among the outputs.')

    def masked(self) -> np.ma.MaskedArray:
        """The solution, with walls masked."""
        return np.ma.array(self.need("solution"), mask=np.ma.nomask if self.wall_mask is None else self.wall_mask)

    def coordinates(self) -> list[Array]:
        """Where the entries lie along each axis. 0 is the first node, or the outer face of the first cell."""
        return [(np.arange(n) + self.cells / 2) * h for n, h in zip(self.shape, self.spacing, strict=True)]

    def at(self, x: float, y: float, z: float | None = None) -> float:
        """u at a point, to second order. On a grid of cells it reaches out to the surface. NaN within a wall."""
        point = (y, x) if z is None else (z, y, x)
        if len(point) != len(self.shape):
            raise InvalidProblem("at", f"has {len(point)} coordinates", f"Give {len(self.shape)}: x first.")
        patch, weights = [], np.ones(())
        for name, where, n, h in zip(axis_names(len(point)), point, self.shape, self.spacing, strict=True):
            length = (n - 1 + self.cells) * h
            if not -1e-9 * length <= where <= (1 + 1e-9) * length:
                raise InvalidProblem("at", f"{name} = {where:g} is outside the grid", f"Use 0 to {length:g}.")
            index = where / h - self.cells / 2
            first = max(0, min(math.floor(index), n - 2))
            patch.append(slice(first, first + 2))
            weights = np.multiply.outer(weights, [1 + first - index, index - first] if n > 1 else [1.0])
        values = self.masked()[tuple(patch)]
        weights = np.where(np.ma.getmaskarray(values), 0, weights)
        return float((weights * values.data).sum() / weights.sum()) if weights.sum() > 0.2 else math.nan
