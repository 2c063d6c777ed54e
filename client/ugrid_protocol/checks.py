"""Checks that need the whole grid: shapes that agree, and usable values wherever they are read."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import MAX_NODES, Array, Mask, first_index
from .errors import InvalidProblem

if TYPE_CHECKING:
    from .problem import Problem

# Products of three such numbers still fit in float64.
LARGEST = 1e100


def as_number(value: Any) -> Any:
    """Unwraps a NumPy or torch scalar, and refuses what pydantic would quietly turn into a number."""
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("is not a number")
    return value


def _pair(value: Any) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError("is not a pair of numbers")
    return as_number(value[0]), as_number(value[1])


def as_spacing(value: Any) -> tuple[float, float]:
    many = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    dy, dx = _pair(value if many else (value, value))
    if not (1e-50 <= dy <= 1e50 and 1e-50 <= dx <= 1e50):
        raise ValueError("must lie between 1e-50 and 1e50")
    return float(dy), float(dx)


def as_shape(value: Any) -> tuple[int, int] | None:
    if value is None:
        return None
    if getattr(value, "ndim", None) == 0:
        raise ValueError("is not a pair of numbers")
    rows, columns = _pair(value)
    if not all(abs(n) < 2**62 and n == int(n) for n in (rows, columns)):
        raise ValueError("is not a pair of whole numbers")
    return int(rows), int(columns)


def check_size(key: str, shape: tuple[int, ...], max_nodes: int = MAX_NODES) -> None:
    rows, columns = shape
    if min(rows, columns) < 3:
        raise InvalidProblem(key, f"the grid is {rows}×{columns}", "Use at least 3 rows and 3 columns.")
    if rows * columns > max_nodes:
        raise InvalidProblem(key, f"{rows}×{columns} nodes are over the limit of {max_nodes:,}", "Use a coarser grid.")


def grid_shape(given: tuple[int, int] | None, arrays: dict[str, Array]) -> tuple[int, ...]:
    shapes = ({"shape": given} if given else {}) | {key: array.shape for key, array in arrays.items()}
    if not shapes:
        raise InvalidProblem("shape", "is missing, and no array gives it", "Set it to [rows, columns].")
    source, shape = next(iter(shapes.items()))
    check_size(source, shape)
    for key, other in shapes.items():
        if other != shape:
            fix = "Transpose it." if other == shape[::-1] else "Give every array the grid's shape."
            raise InvalidProblem(key, f"has shape {list(other)}, but {source} gives {list(shape)}", fix)
    return shape


def free_nodes(problem: Problem) -> Mask:
    """True where u is unknown."""
    mask = problem.boundary_mask
    free = np.ones(problem.shape, bool) if mask is None else ~mask
    free[0] = free[-1] = free[:, 0] = free[:, -1] = False
    if problem.wall_mask is not None:
        free &= ~problem.wall_mask
    return free


def beside(mask: Mask) -> Mask:
    """True at the four neighbours of every true node."""
    near = np.zeros_like(mask)
    near[1:] |= mask[:-1]
    near[:-1] |= mask[1:]
    near[:, 1:] |= mask[:, :-1]
    near[:, :-1] |= mask[:, 1:]
    return near


def nodes_read(problem: Problem, key: str) -> Mask:
    """True where the value of a field enters the discrete system or the answer."""
    free = free_nodes(problem)
    wall = np.zeros_like(free) if problem.wall_mask is None else problem.wall_mask
    match key:
        case "boundary_values":
            return ~free & ~wall
        case "wall_flux":
            return wall & beside(free)
        case "conductivity":
            return (free | beside(free)) & ~wall
        case _:
            return free


def check_values(problem: Problem) -> None:
    from .problem import FIELD_KEYS

    if problem.wall_mask is None:
        if np.any(np.abs(problem.wall_flux) > 0):
            raise InvalidProblem("wall_flux", "is set, but there is no wall", "Set wall_mask, or remove it.")
    elif problem.boundary_mask is not None and (both := problem.wall_mask & problem.boundary_mask).any():
        raise InvalidProblem(
            "wall_mask",
            f"node {list(first_index(both))} is both wall and fixed",
            "Clear it in wall_mask or in boundary_mask.",
        )
    ranges: dict[int, tuple[float, float]] = {}  # by the array's id, as one array may serve several keys
    for key in FIELD_KEYS:
        if key in problem.__dict__:
            _check_field(problem, key, ranges)


def _check_field(problem: Problem, key: str, ranges: dict[int, tuple[float, float]]) -> None:
    value = getattr(problem, key)
    positive = key == "conductivity"
    lowest = 1 / LARGEST if positive else -LARGEST
    wanted = "a positive, finite number" if positive else "a finite number"
    if isinstance(value, float):
        if not lowest <= value <= LARGEST:
            raise InvalidProblem(key, f"is {value}", f"Give {wanted}, of size at most 1e100.")
        return
    if id(value) not in ranges:
        ranges[id(value)] = float(value.min()), float(value.max())
    if lowest <= ranges[id(value)][0] and ranges[id(value)][1] <= LARGEST:
        return
    with np.errstate(invalid="ignore"):
        bad = ~((value >= np.float64(lowest)) & (value <= np.float64(LARGEST))) & nodes_read(problem, key)
    if bad.any():
        index = first_index(bad)
        raise InvalidProblem(
            key,
            f"holds {value[index]} at {list(index)}, where it is read",
            f"Put {wanted} there, of size at most 1e100.",
        )
