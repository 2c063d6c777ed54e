"""How easily a fluid creeps through the pores of an image or a volume."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .problem import Problem, Stokes
from .result import Result
from .stokes import is_all


@dataclass(frozen=True)
class Permeability:
    """Viscosity × mean velocity / pressure gradient, with the mean over the whole box. It is in spacing's unit squared.

    The fields are those of a viscosity of 1 and a pressure that falls by 1 a length, if `solution` was asked for.
    """

    axis: int
    permeability: float
    porosity: float  # closed pores included
    percolates: bool
    error: float  # as a share of the permeability
    throat_width: float | None  # in cells
    tensor: Array | None  # [axis of the flow, axis of the gradient], if periodic and along all axes
    result: Result

    @property
    def pressure(self) -> Array:
        return self.result.need("solution")

    @property
    def velocities(self) -> dict[str, Array]:
        """On the faces, as keys for `ConvectionDiffusion`."""
        return {f"velocity_{name}": self.result.need(f"face_flux_{name}") for name in "xyz"[: len(self.result.shape)]}


class Permeabilities(list[Permeability]):
    """One for each axis."""

    @property
    def tensor(self) -> Array | None:
        return self[0].tensor


def permeability_problems(pores: Any, axis: int | str = 0, *, solution: bool = False, **keys: Any) -> list[Problem]:
    """`keys` are those of `Stokes`: `spacing`, `periodic`, `tolerance` and `max_iterations`."""
    keys = {"outputs": ["permeability", *["solution", "face_flux"] * solution]} | keys
    keys = {key: value for key, value in keys.items() if value is not None}
    if not (is_all(axis) and solution):
        return [Stokes(pores=pores, axis=axis, **keys)]
    first = Stokes(pores=pores, **keys)
    return [first.replace(axis=each) for each in range(len(first.shape))]


def permeabilities_of(result: Result) -> list[Permeability]:
    assert result.permeability
    found = result.permeability if isinstance(result.permeability, list) else [result.permeability]
    tensor = None if found[0].tensor is None else np.array(found[0].tensor)
    return [Permeability(**figures.model_dump(exclude={"tensor"}), tensor=tensor, result=result) for figures in found]


def permeabilities(results: list[Result], axis: int | str) -> Any:
    """A Permeability; or, for all axes, a list of them."""
    found = Permeabilities(each for result in results for each in permeabilities_of(result))
    return found if is_all(axis) else found[0]
