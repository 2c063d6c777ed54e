"""How well an image or a volume conducts from one side to the opposite one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array, as_real, require_grid
from .grid import axis_names
from .materials import sample_of
from .problem import Poisson, Problem
from .result import Result
from .stokes import axes_of, is_all

_FEW = 15  # materials; with up to this many, κ is sent as labels


@dataclass(frozen=True)
class Transport:
    """Effective conductivity is flow × length / (whole cross-section × Δu), and tortuosity is mean κ over that."""

    axis: int
    effective_conductivity: float
    tortuosity: float  # infinite if nothing gets through
    volume_fraction: float  # the share of the cells that conduct, closed pores included
    percolates: bool
    error: float  # of the effective conductivity, as a share of it
    result: Result

    @classmethod
    def of(cls, result: Result) -> "Transport":
        assert result.transport
        figures = dict(result.transport)
        figures["tortuosity"] = figures["tortuosity"] or math.inf
        return cls(**figures, result=result)


def transport_problems(
    conductivity: Any,
    axis: int | str = 0,
    *,
    materials: Any = None,
    periodic: bool = False,
    tolerance: float | None = None,
    solution: bool = False,
    **keys: Any,
) -> list[Problem]:
    """One problem for each axis asked for: a number, "x", "y", "z" or "all". `keys` go to each problem."""
    values = as_real("conductivity", conductivity)
    require_grid("conductivity", values)
    chosen = [axis_names(values.ndim)[each] for each in axes_of(axis, values.ndim)]
    if materials is None:
        values, materials = _as_labels(values)
    keys = {"outputs": ["transport", *["solution"] * solution], "transport_tol": tolerance} | keys
    others = "periodic" if periodic else "insulated"
    return [
        Poisson(
            conductivity=values,
            materials=materials,
            sides={f"{name}-": {"value": 1.0}, f"{name}+": {"value": 0.0}, "*": others},
            **keys,
        )
        for name in chosen
    ]


def _as_labels(values: Array) -> tuple[Array, dict[int, float] | None]:
    """κ at a byte a cell, if it takes few values."""
    if values.dtype == np.bool_:
        return values, {1: 1.0}
    found = sample_of(values)
    if len(found) > _FEW or not (found.any() and np.isfinite(found).all() and (found >= 0).all()):
        return values, None
    labels = np.zeros(values.shape, np.uint8)
    for label, kappa in enumerate(found, 1):
        labels += (values == kappa).view(np.uint8) * np.uint8(label)
    materials = {label: float(kappa) for label, kappa in enumerate(found, 1)}
    return (labels, materials) if labels.all() else (values, None)


def transports(results: list[Result], axis: int | str) -> Any:
    """A Transport; or, for all axes, a list of them."""
    found = [Transport.of(result) for result in results]
    return found if is_all(axis) else found[0]
