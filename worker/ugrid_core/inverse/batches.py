"""Which inputs of a differentiable solve have a batch dimension: as the caller says, or else as their shapes suggest.

Inputs are a problem's keys, with each value of a side under a key of its own, such as sides.x-.value.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.errors import printable
from ugrid_protocol.grid import Shape, as_shape, times
from ugrid_protocol.keys import FIELD_KEYS, MASK_KEYS, VELOCITY_KEYS
from ugrid_protocol.sides import deciding_names, face_names


class Batch(NamedTuple):
    keys: tuple[str, ...]  # those with a leading batch dimension
    size: int  # the number of problems, which is 1 if there are no such keys
    with_channel: tuple[str, ...]  # those among them that are N×1×H×W, for N problems in 2D
    doubts: tuple[str, ...]  # one for each guess that could have gone another way

    def member(self, inputs: Mapping[str, Any], index: int) -> dict[str, Any]:
        """The inputs of one problem."""
        # Plain indexing of a pandas object would pick a column or a label.
        own = {key: getattr(inputs[key], "iloc", inputs[key])[index] for key in self.keys}
        return {**inputs, **own, **{key: own[key][0] for key in self.with_channel}}

    @property
    def leading(self) -> Shape:
        """The dimensions that the solution has before the grid's."""
        if self.with_channel:
            return self.size, 1
        return (self.size,) if self.keys else ()


def find_batch(inputs: Mapping[str, Any], batched: Any) -> Batch:
    """`batched` is the caller's list of the keys that have a batch dimension, or None to have them guessed."""
    shapes = {
        key: _shape_of(value)
        for key, value in inputs.items()
        if value is not None and (key in (*FIELD_KEYS, *MASK_KEYS) or _is_side(key))
    }
    grids = {key: shape for key, shape in shapes.items() if len(shape) > 1 and not _is_side(key)}
    if batched is None:
        axes = _stated_axes(inputs) or min([3, *map(len, grids.values())])
        grid = _grid_shape(inputs, grids, axes)
        keys = [key for key, shape in shapes.items() if _looks_batched(inputs, key, shape, grid, axes)]
        size = _common_size(keys, shapes)
        doubts = _doubts_on_sides(shapes, keys, size) + _doubts_on_volumes(inputs, shapes, grids, grid)
    else:
        keys = _named_keys(batched, shapes)
        axes = _stated_axes(inputs) or min([3, *(len(shape) - (key in keys) for key, shape in grids.items())])
        size, doubts = _common_size(keys, shapes), []
    with_channel = [key for key in keys if key in grids and _has_channel(grids[key], axes)]
    return Batch(tuple(keys), size, tuple(with_channel), tuple(doubts))


def _is_side(key: str) -> bool:
    return key.startswith("sides.")


def _has_channel(shape: Shape, axes: int) -> bool:
    return axes == 2 and len(shape) == 4 and shape[1] == 1


def _shape_of(value: Any) -> Shape:
    try:
        return tuple(np.shape(value))
    except ValueError:  # ragged rows, which the problem's own checks explain
        return ()


def _stated_axes(inputs: Mapping[str, Any]) -> int | None:
    """How many axes the grid has, if `shape` or `spacing` says so."""
    for value in (inputs.get("shape"), inputs.get("spacing")):
        if value is not None and (isinstance(value, list | tuple) or _shape_of(value)):
            return len(value)
    return None


def _grid_shape(inputs: Mapping[str, Any], grids: dict[str, Shape], axes: int) -> Shape:
    """Empty if nothing gives it. Velocities come last, because one on faces is longer along its own axis."""
    with suppress(ValueError):  # the problem's own checks explain a bad `shape`
        if stated := as_shape(inputs.get("shape")):
            return stated
    for key, shape in grids.items():
        if key not in VELOCITY_KEYS:
            return shape[-axes:]
    return tuple(map(min, zip(*(shape[-axes:] for shape in grids.values()), strict=False)))


def _fits_its_side(inputs: Mapping[str, Any], key: str, shape: Shape, grid: Shape) -> bool:
    """Whether a side's value has one entry for each cell, on every face that it applies to."""
    if len(grid) not in (2, 3):
        return False
    names = [*(inputs.get("sides") or ()), *(other.split(".")[1] for other in inputs if _is_side(other))]
    deciders = deciding_names(dict.fromkeys(names, ""), len(grid), bool(inputs.get("axisymmetric")))
    faces = {face: grid[: at // 2] + grid[at // 2 + 1 :] for at, face in enumerate(face_names(len(grid)))}
    own = {faces[face] for face, decider in deciders.items() if decider == key.split(".")[1]}
    if not own:  # more specific names have taken all of its faces
        return shape in faces.values()
    return own == {shape}


def _looks_batched(inputs: Mapping[str, Any], key: str, shape: Shape, grid: Shape, axes: int) -> bool:
    """A batch holds a number for each problem, or an array for each."""
    if _is_side(key):
        return len(shape) == axes or (len(shape) == 1 and not _fits_its_side(inputs, key, shape, grid))
    return len(shape) in (1, axes + 1) or _has_channel(shape, axes)


def _named_keys(batched: Any, shapes: dict[str, Shape]) -> list[str]:
    if not isinstance(batched, list | tuple | set | frozenset):
        raise InvalidProblem("batched", "is not a list of keys", 'Write it like ["rhs", "sides.x-.value"].')
    for key in batched:
        if not isinstance(key, str) or key not in shapes:
            cause = f"holds '{printable(str(key))}', which is not a field, a mask or a side's value of this call"
            arrays = ", ".join(name for name, shape in shapes.items() if shape)
            raise InvalidProblem("batched", cause, f"Choose among: {arrays}." if arrays else "Leave it out.")
        if not shapes[key]:
            fix = "Take it off the list, or give one for each problem."
            raise InvalidProblem("batched", f"holds '{key}', which is a single value", fix)
        if len(shapes[key]) == 2 and not _is_side(key):
            cause = f"holds '{key}', which is {times(shapes[key])} and so a batch of neither numbers nor grids"
            raise InvalidProblem("batched", cause, "Take it off the list, or give it a leading batch dimension.")
    return [key for key in shapes if key in batched]


def _common_size(keys: list[str], shapes: dict[str, Shape]) -> int:
    if not keys:
        return 1
    size = shapes[keys[0]][0]
    if not size:
        raise InvalidProblem(keys[0], "is a batch of 0", "Give at least one problem.")
    for key in keys:
        if shapes[key][0] != size:
            cause = f"is a batch of {shapes[key][0]}, and {keys[0]} one of {size}"
            raise InvalidProblem(key, cause, "Make them one size.")
    return size


def _doubts_on_sides(shapes: dict[str, Shape], keys: list[str], size: int) -> list[str]:
    """For each value that is as long as its side and as the batch. With one entry, both readings are the same."""
    return [
        f"{key} has {size} entries, and is read as a profile along the side that all problems share. It could also "
        f"be one number for each of the {size} problems. Pass batched={keys} for the first, or "
        f"batched={[*keys, key]} for the second."
        for key, shape in shapes.items()
        if _is_side(key) and key not in keys and size > 1 and shape == (size,)
    ]


def _doubts_on_volumes(
    inputs: Mapping[str, Any], shapes: dict[str, Shape], grids: dict[str, Shape], grid: Shape
) -> list[str]:
    """Where arrays are read as volumes only because nothing says otherwise, and something suggests 2D problems."""
    names = [key for key, value in inputs.items() if value is not None]
    names += [f"sides.{name}" for name in inputs.get("sides") or ()]
    names_z = any(name.endswith("_z") or name.startswith("sides.z") for name in names)
    if len(grid) != 3 or _stated_axes(inputs) or names_z:
        return []
    key, shape = next(iter(grids.items()))
    read = f"{key} is {times(shape)}, and is read as {'volumes' if len(shape) > 3 else 'a volume'} of {times(grid)}"
    if 1 in grid:
        thin = grid.index(1)
        plane = grid[:thin] + grid[thin + 1 :]
        squeeze = " and squeeze out the axis of length 1" if thin else ""
        return [
            f"{read}, one cell thick. It could also hold 2D problems of {times(plane)}. "
            f"Pass shape={grid} for the first, or shape={plane}{squeeze} for the second."
        ]
    if any(len(each) > 3 for each in grids.values()):
        return []
    count, plane = grid[0], grid[1:]
    for other, each in shapes.items():
        if each == (count,) or (_is_side(other) and _fits_its_side(inputs, other, each, plane)):
            return [
                f"{read}, which is solved once for each of the {each[0]} entries of {other}. It could also be a batch "
                f"of {count} 2D problems. Pass shape={grid} for the first, or shape={plane} for the second."
            ]
    return []
