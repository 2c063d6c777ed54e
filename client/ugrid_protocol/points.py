"""Points on a grid. A user gives them as [x, y] or [x, y, z], while arrays are indexed the other way round."""

from os import PathLike
from typing import Any

import numpy as np

from .arrays import Array, as_real, first_index
from .errors import InvalidProblem
from .grid import Shape, axis_names
from .keys import MOST_PROBES

_SLACK = 1e-6  # the share of the grid's length by which float32's rounding may put a point on the surface outside it


def as_probes(value: Any) -> tuple[tuple[float, ...], ...] | None:
    return None if value is None else as_points("probes", value, MOST_PROBES, ", or take solution")


def as_points(key: str, value: Any, most: int, otherwise: str = "") -> tuple[tuple[float, ...], ...]:
    points = np.atleast_2d([] if isinstance(value, str | PathLike) else as_real(key, value)).astype(np.float64)
    if points.ndim > 2 or points.shape[1] not in (2, 3) or not len(points):
        raise InvalidProblem(key, "is not a list of points", "Write it like [[0.5, 0.2], [0.5, 0.4]], x first.")
    if len(points) > most:
        raise InvalidProblem(key, f"has {len(points):,} points", f"Give up to {most:,}{otherwise}.")
    return tuple(map(tuple, points.tolist()))


def positions(key: str, points: Array, shape: Shape, spacing: tuple[float, ...], cells: bool) -> Array:
    """From [point, coordinate], x first, to [point, axis] in entries: the centre of entry i is at i."""
    if points.shape[1] != len(shape):
        raise InvalidProblem(key, f"has {points.shape[1]} coordinates", f"Give {len(shape)}: x first.")
    points, lengths = points[:, ::-1], np.multiply(np.subtract(shape, not cells), spacing)
    outside = ~((points >= -_SLACK * lengths) & (points <= (1 + _SLACK) * lengths))
    if outside.any():
        point, axis = first_index(outside)
        cause = f"{axis_names(len(shape))[axis]} = {points[point, axis]:.8g} is outside the grid"
        raise InvalidProblem(key, cause + f" (point {point})" * (len(points) > 1), f"Use 0 to {lengths[axis]:.8g}.")
    return np.asarray(np.clip(points, 0, lengths) / spacing - cells / 2)
