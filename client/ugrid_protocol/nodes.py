"""Which nodes are free, fixed and wall, and so where each field is read."""

from functools import cached_property, reduce
from operator import and_, or_
from typing import Any

import numpy as np

from . import sides
from .arrays import FieldValue, Mask
from .grid import along, axis_names, beside, face_axis, on_faces
from .keys import CONDUCTIVITY_KEYS, DISTANCE_KEYS, WALL_KEYS
from .materials import insulating

Stated = Any  # a Problem. It is validated with the help of this module, which therefore cannot import it.


def conductivity_keys(problem: Stated) -> list[str]:
    """The key that holds κ along each axis."""
    names = axis_names(len(problem.shape))
    if problem.equation == "convection_diffusion":
        return ["alpha"] * len(names)
    return [key if getattr(problem, key := f"conductivity_{name}") is not None else "conductivity" for name in names]


def _union(*masks: Mask | None) -> Mask | None:
    present = [mask for mask in masks if mask is not None]
    return reduce(or_, present) if present else None


def _inside(distance: FieldValue | None) -> Mask | None:
    return None if distance is None else np.asarray(distance <= 0)


class Nodes:
    """Masks on the user's grid, each worked out once and only if it is needed. None stands for no node."""

    def __init__(self, problem: Stated) -> None:
        self.problem, self.shape = problem, problem.shape
        self.cells = problem.sides is not None
        self.faces = sides.resolve(problem.sides, self.shape, problem.axisymmetric) if self.cells else []
        self.periodic = tuple(face == sides.PERIODIC for face in self.faces[::2]) or (False,) * len(self.shape)

    @cached_property
    def held(self) -> Mask | None:
        """Fixed by a key, as opposed to by lying on the outer ring."""
        return _union(self.problem.boundary_mask, self.within_contour)

    @cached_property
    def within_contour(self) -> Mask | None:
        """Fixed by `boundary_distance`. The medium ends at the contour, so κ is not read beyond it."""
        return _inside(self.problem.boundary_distance)

    @cached_property
    def stated_wall(self) -> Mask | None:
        return _union(self.problem.wall_mask, _inside(self.problem.wall_distance))

    @cached_property
    def insulating(self) -> Mask | None:
        """Where κ is 0 along every axis."""
        problem, zeros = self.problem, []
        for key in set(conductivity_keys(problem)) - {"alpha"}:
            values = getattr(problem, key)
            if isinstance(values, float) and values:
                return None
            labelled = key == "conductivity" and problem.materials
            zeros.append(insulating(values, problem.materials) if labelled else values == 0)
        found = np.broadcast_to(reduce(and_, zeros), self.shape) if zeros else None
        return found if found is not None and found.any() else None

    @cached_property
    def wall(self) -> Mask | None:
        """κ = 0 makes a wall, unless all such nodes lie deep within fixed ones, where κ is never read."""
        wall, zero = self.stated_wall, self.insulating
        if zero is not None:
            zero = zero if self.held is None else zero & ~self.held
            if self.cells or (zero & self._near(self._neither(self.held, wall))).any():
                wall = _union(wall, zero)
        return wall if wall is not None and wall.any() else None

    @cached_property
    def free(self) -> Mask:
        """Where u is unknown."""
        return self._neither(self.held, self.wall)

    @cached_property
    def fixed(self) -> Mask:
        return ~self.free if self.wall is None else ~self.free & ~self.wall

    def mark_free(self, out: Mask) -> Mask:
        """As `free`, into an array of the caller's."""
        return self._neither(self.held, self.wall, out)

    def _neither(self, held: Mask | None, wall: Mask | None, out: Mask | None = None) -> Mask:
        taken, free = _union(held, wall), np.empty(self.shape, bool) if out is None else out
        if taken is None:
            free.fill(True)
        else:
            np.logical_not(taken, free)
        for axis in range(0 if self.cells else len(self.shape)):
            free[along(axis, 0)] = free[along(axis, -1)] = False
        return free

    def _near(self, mask: Mask) -> Mask:
        return mask | beside(mask, self.periodic)

    def either_side(self, mask: Mask, axis: int) -> Mask:
        """For each face across an axis of a grid of cells, whether the mask is true on either side of it."""
        widths = [(each == axis,) * 2 for each in range(mask.ndim)]
        padded = np.pad(mask, np.array(widths, int), "wrap" if self.periodic[axis] else "constant")
        return np.asarray(padded[along(axis, slice(1, None))] | padded[along(axis, slice(None, -1))])

    def open_faces(self, axis: int) -> Mask:
        """Those that a flow can cross: they touch a free cell, and no wall."""
        touched = self.either_side(self.free, axis)
        return touched if self.wall is None else touched & ~self.either_side(self.wall, axis)

    def read(self, key: str) -> Mask:
        """True where the value of a field enters the discrete system or the answer."""
        axis = face_axis(key, len(self.shape))
        if axis is not None and np.shape(getattr(self.problem, key)) == on_faces(self.shape, axis):
            return self.open_faces(axis)
        if key in DISTANCE_KEYS:
            return np.ones(self.shape, bool)
        if key == "boundary_values":
            return self.fixed
        if key in WALL_KEYS:
            return np.zeros(self.shape, bool) if self.wall is None else self.wall & self._near(self.free)
        if key in (*CONDUCTIVITY_KEYS, "alpha"):
            unread = _union(self.wall, self.within_contour)
            return self._near(self.free) if unread is None else self._near(self.free) & ~unread
        return self.free


def free_nodes(problem: Stated) -> Mask:
    """True where u is unknown."""
    return Nodes(problem).free


def nodes_read(problem: Stated, key: str) -> Mask:
    return Nodes(problem).read(key)
