"""Shapes, spacings and axes. Arrays are indexed [y, x] or [z, y, x]."""

import math
from typing import Any

import numpy as np

from .arrays import MAX_NODES, Array, Mask
from .errors import InvalidProblem

Shape = tuple[int, ...]
Index = tuple[Any, ...]

# Far more than any machine solves. What really binds is a service's setting, and the worker's memory.
_MOST_VOXELS = 2**31 - 2**24


def axis_names(dimensions: int) -> str:
    return "zyx"[-dimensions:]


def along(axis: int, where: int | slice) -> Index:
    """An index that picks `where` on one axis, and everything on the others."""
    return (slice(None),) * axis + (where,)


def face_axis(key: str, dimensions: int) -> int | None:
    """For an array that may lie on faces, such as velocity_x, the axis along which it is then one entry longer."""
    stem, _, name = key.rpartition("_")
    names = list(axis_names(dimensions))
    return names.index(name) if name in names and stem.endswith(("velocity", "face_flux")) else None


def on_faces(shape: Shape, axis: int | None) -> Shape:
    return tuple(n + (each == axis) for each, n in enumerate(shape))


def times(shape: Shape) -> str:
    return "×".join(map(str, shape))


def beside(mask: Mask, periodic: tuple[bool, ...] = ()) -> Mask:
    """True at the nearest neighbours of every true node."""
    near = np.zeros_like(mask)
    for axis in range(mask.ndim):
        pairs: list[tuple[Any, Any]] = [(slice(1, None), slice(None, -1))]
        for one, other in pairs + [(0, -1)] * any(periodic[axis : axis + 1]):
            near[along(axis, one)] |= mask[along(axis, other)]
            near[along(axis, other)] |= mask[along(axis, one)]
    return near


def as_number(value: Any) -> Any:
    """Unwraps a NumPy or torch scalar, and refuses what pydantic would quietly turn into a number."""
    if type(value) in (int, float):
        return value
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("is not a number")
    return value


def _one_per_axis(value: Any) -> list[Any]:
    if not (isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1) or len(value) not in (2, 3):
        raise ValueError("is not a pair or a triple of numbers")
    return [as_number(number) for number in value]


def as_spacing(value: Any) -> tuple[float, ...]:
    """A number becomes a tuple of one, until the number of axes is known."""
    many = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    steps = _one_per_axis(value) if many else [as_number(value)]
    if [h for h in steps if not 1e-50 <= h <= 1e50]:
        raise ValueError("must lie between 1e-50 and 1e50")
    return tuple(map(float, steps))


def spacing_for(shape: Shape, spacing: tuple[float, ...]) -> tuple[float, ...]:
    if len(spacing) == len(shape):
        return spacing
    if len(spacing) != 1:
        fix = f"Give one number, or [{', '.join(f'd{name}' for name in axis_names(len(shape)))}]."
        raise InvalidProblem("spacing", f"has {len(spacing)} numbers, but the grid has {len(shape)} axes", fix)
    return spacing * len(shape)


def as_shape(value: Any) -> Shape | None:
    if value is None:
        return None
    sizes = _one_per_axis(value)
    if not all(abs(n) < 2**62 and n == int(n) for n in sizes):
        raise ValueError("is not made of whole numbers")
    return tuple(map(int, sizes))


def check_size(
    key: str, shape: Shape, max_nodes: int = MAX_NODES, max_voxels: int = _MOST_VOXELS, least: int = 3
) -> None:
    """`least` is 3 for a grid of nodes, whose outer ring is fixed, and 1 for a grid of cells."""
    if min(shape) < least:
        fix = "Use at least 3 nodes along each axis, or give sides." if least > 1 else "No axis can be empty."
        raise InvalidProblem(key, f"the grid is {times(shape)}", fix)
    if math.prod(shape) > (limit := max_voxels if len(shape) == 3 else max_nodes):
        fix = "Use a coarser grid" + ", or raise UGRID_MAX_VOXELS" * (len(shape) == 3 and limit < _MOST_VOXELS)
        raise InvalidProblem(key, f"{times(shape)} nodes are over the limit of {limit:,}", f"{fix}.")


def grid_shape(given: Shape | None, arrays: dict[str, Array], cells: bool) -> Shape:
    shapes = ({"shape": given} if given else {}) | {key: array.shape for key, array in arrays.items()}
    if not shapes:
        raise InvalidProblem("shape", "is missing, and no array gives it", "Set it to [rows, columns].")
    source, *_ = shapes
    if {*shapes.values()} != {shapes[source]}:
        return _shape_among_several(shapes, cells)
    check_size(source, shapes[source], least=1 if cells else 3)
    return shapes[source]


def _shape_among_several(shapes: dict[str, Shape], cells: bool) -> Shape:
    """On a grid of cells, a velocity may lie on faces, so the other arrays are asked first."""
    sure = [key for key, other in shapes.items() if face_axis(key, len(other)) is None]
    source = sure[0] if sure else next(iter(shapes))
    shape = shapes[source]
    if cells and not sure:
        smallest = tuple(map(min, zip(*shapes.values(), shape, strict=False)))
        shape = smallest if shape == on_faces(smallest, face_axis(source, len(shape))) else shape
    check_size(source, shape, least=1 if cells else 3)
    for key, other in shapes.items():
        longer = on_faces(shape, face_axis(key, len(shape)))
        if other != shape and not (cells and other == longer):
            fix = "Transpose it." if other[::-1] in (shape, longer) else "Give every array the grid's shape."
            if longer != shape:
                fix += f" On faces it has shape {list(longer)}{'' if cells else ', and needs sides'}."
            raise InvalidProblem(key, f"has shape {list(other)}, but {source} gives {list(shape)}", fix)
    return shape
