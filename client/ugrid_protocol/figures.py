"""The parts of a result that are figures, and not fields."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, WithJsonSchema

from . import schemas

Matrix = Annotated[
    Any,
    PlainValidator(lambda value: np.where(np.isnan(values := np.asarray(value, np.float64)), np.inf, values)),
    PlainSerializer(lambda value: np.where(np.isinf(value), None, value).tolist(), when_used="json"),
    WithJsonSchema(schemas.MATRIX),
]


class _Figures(BaseModel):
    """They can be read as attributes, or by name as in JSON."""

    def __getitem__(self, name: str) -> Any:
        return self.__dict__[name]


class TransportFigures(_Figures):
    """How well the grid conducts between its two sides that have values."""

    axis: int
    effective_conductivity: float = Field(description="Flow × length / (whole cross-section × Δu).")
    tortuosity: float | None = Field(description="Mean κ over the effective conductivity; null if nothing passes.")
    volume_fraction: float = Field(description="The share of the cells that conduct, closed pores included.")
    percolates: bool
    error: float = Field(description="The estimated relative error of the effective conductivity.")


class PermeabilityFigures(_Figures):
    """Along one axis."""

    axis: int
    permeability: float = Field(description="Viscosity × mean velocity / pressure gradient, in spacing's unit squared.")
    porosity: float = Field(description="The share of the cells that are pores, closed ones included.")
    percolates: bool
    error: float = Field(description="The estimated relative error of the permeability, apart from the grid's own.")
    throat_width: float | None = Field(description="In cells: that of a slit which resolves the flow as well.")
    tensor: list[list[float]] | None = Field(default=None, description="If periodic, and along all axes.")


class Terminal(_Figures):
    value: float
    flow: float = Field(description="What it puts into the domain.")


class TerminalHistory(_Figures):
    """At each of a run's times."""

    value: list[float]
    flow: list[float]


class TerminalMatrix(_Figures):
    """With no source, and all else that is fixed at 0."""

    labels: list[int]
    conductance: Matrix = Field(description="[i][j]: the flow through i when j is at 1, and the others at 0.")
    resistance: Matrix = Field(
        description="[i][j]: between the two, with the others floating; null if no path joins them."
    )
    error: float = Field(description="The largest estimated relative error among them.")
