"""The keys of a Stokes problem."""

from typing import Any

import numpy as np

from .errors import InvalidProblem
from .grid import axis_names

OWN_KEYS = ("equation", "pores", "shape", "spacing", "axis", "periodic", "tolerance", "max_iterations", "outputs")
OUTPUTS = ("permeability", "solution", "face_flux")
ALL = "all"
_GREATEST_ASPECT = 1000  # of a cell. float32 has to hold the viscous terms along both axes, which go with its square.


def is_all(axis: Any) -> bool:
    return isinstance(axis, str) and axis == ALL


def axes_of(axis: Any, dimensions: int) -> list[int]:
    """For a number, "x", "y", "z" or "all"."""
    names = list(axis_names(dimensions))
    if is_all(axis):
        return list(range(dimensions))
    if isinstance(axis, int | np.integer) and not isinstance(axis, bool) and -dimensions <= axis < dimensions:
        return [int(axis) % dimensions]
    if isinstance(axis, str) and axis in names:
        return [names.index(axis)]
    fix = f"Use 0 to {dimensions - 1}, which are {', '.join(names)}; or all."
    raise InvalidProblem("axis", f"is not an axis of a {dimensions}D grid", fix)


def as_axis(value: Any) -> int | str:
    if isinstance(value, str) or (isinstance(value, int | np.integer) and not isinstance(value, bool)):
        return value if isinstance(value, str) else int(value)
    raise InvalidProblem("axis", "is neither a whole number nor a name", "Use 0, 1 or 2; x, y or z; or all.")


def check_stokes(problem: Any) -> None:
    if problem.pores is None:
        raise InvalidProblem("pores", "is missing", "Give a mask that is true in the pores.")
    axes_of(problem.axis, len(problem.shape))
    if problem.pores.all():
        cause = "is true everywhere. With no solid, nothing holds the flow back, and the permeability is infinite"
        raise InvalidProblem("pores", cause, "Give a mask that is false in the solid. For a duct, add its walls.")
    if (aspect := max(problem.spacing) / min(problem.spacing)) > _GREATEST_ASPECT:
        raise InvalidProblem("spacing", f"stretches the cells by {aspect:.3g}", f"Keep that to {_GREATEST_ASPECT}.")
    for name in (name for name in problem.outputs if name not in OUTPUTS):
        raise InvalidProblem("outputs", f"lists {name}, which stokes does not have", f"Use: {', '.join(OUTPUTS)}.")
    if is_all(problem.axis) and {*problem.outputs} - {"permeability"}:
        raise InvalidProblem("axis", "is all, but a result holds one flow", "Name one axis, or ask for no field.")
