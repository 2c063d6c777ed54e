"""Which nodes are free, fixed and wall, and so where each field is read."""

from functools import cached_property, reduce
from operator import and_
from typing import Any

import numpy as np

from . import sides
from .arrays import Array, Mask
from .grid import along, beside, face_axis, on_faces
from .keys import CONDUCTIVITY_KEYS, DISTANCE_KEYS, WALL_KEYS
from .materials import insulating

Stated = Any  # a Problem. It is validated with the help of this module, which therefore cannot import it.
_RING = [along(axis, end) for axis in range(3) for end in (0, -1)]  # the index of each outer side


def grids_of(problem: Stated) -> dict[str, Array]:
    """The keys that hold a grid, in the order of the fields. No default does."""
    given = problem.model_fields_set
    return {key: value for key, value in problem.__dict__.items() if key in given and isinstance(value, np.ndarray)}


def conductivity_keys(problem: Stated) -> list[str]:
    """The key that holds κ along each axis."""
    if problem.equation == "convection_diffusion":
        return ["alpha"] * len(problem.shape)
    per_axis = ("conductivity_z", "conductivity_y", "conductivity_x")[-len(problem.shape) :]
    return ["conductivity" if problem.__dict__[key] is None else key for key in per_axis]


def _union(one: Mask | None, other: Mask | None) -> Mask | None:
    return other if one is None else one if other is None else one | other


class Nodes:
    """Masks on the user's grid. None stands for no node. Those that κ decides are worked out only if needed."""

    def __init__(self, problem: Stated) -> None:
        self.problem, self.shape = problem, problem.shape
        self.cells = problem.sides is not None
        self.faces: list[sides.Condition] = []
        self.periodic = (False,) * len(self.shape)
        if self.cells:
            self.faces = sides.resolve(problem.sides, self.shape, problem.axisymmetric)
            self.periodic = tuple(face == sides.PERIODIC for face in self.faces[::2])
        # Fixed by `boundary_distance`. The medium ends at the contour, so κ is not read beyond it.
        self.within_contour: Mask | None = None
        self.held: Mask | None = problem.boundary_mask  # fixed by a key, as opposed to by lying on the outer ring
        self.stated_wall: Mask | None = problem.wall_mask
        if problem.boundary_distance is not None:
            self.within_contour = problem.boundary_distance <= 0
            self.held = _union(self.held, self.within_contour)
        self.terminal: Mask | None = None
        if problem.terminals is not None:
            self.terminal = problem.terminals != 0
            self.held = _union(self.held, self.terminal)
        if problem.wall_distance is not None:
            self.stated_wall = _union(self.stated_wall, problem.wall_distance <= 0)

    @property
    def insulating(self) -> Mask | None:
        """Where κ is 0 along every axis."""
        return None if self.problem.model_fields_set.isdisjoint(CONDUCTIVITY_KEYS) else self._insulating

    @cached_property
    def _insulating(self) -> Mask | None:
        problem, zeros = self.problem, []
        for key in set(conductivity_keys(problem)):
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
        for side in () if self.cells else _RING[: 2 * free.ndim]:
            free[side] = False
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
            return self.fixed if self.terminal is None else self.fixed & ~self.terminal
        if key in WALL_KEYS:
            return np.zeros(self.shape, bool) if self.wall is None else self.wall & self._near(self.free)
        if key in (*CONDUCTIVITY_KEYS, "alpha"):
            unread = _union(self.wall, self.within_contour)
            near = self._near(self.free if self.terminal is None else self.free | self.terminal)
            return near if unread is None else near & ~unread
        return self.free


def free_nodes(problem: Stated) -> Mask:
    """True where u is unknown."""
    return Nodes(problem).free


def nodes_read(problem: Stated, key: str) -> Mask:
    return Nodes(problem).read(key)
