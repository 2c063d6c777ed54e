"""u between the entries of a grid, as the medium and its boundaries shape it.

A straight line between two entries is wrong wherever u has a kink between them: where κ jumps, and at a boundary.
So u is first worked out on the faces, edges and corners between the entries, from the balance of heat there
(balance.py), and is interpolated from those. Curved boundaries then add their own corrections (contours.py).
"""

import numpy as np

from ..arrays import Array, Mask
from ..keys import CONDUCTIVITY_KEYS, DISTANCE_KEYS, MASK_KEYS, WALL_KEYS
from ..nodes import Nodes, Stated, grids_of
from . import balance, contours
from .patch import Patch, Surroundings

_CONDUCTIVITIES = (*CONDUCTIVITY_KEYS, "alpha")


class Interpolation:
    """At some positions, as points.py gives them. It is linear in u and the boundaries' drivers together."""

    def __init__(self, nodes: Nodes, positions: Array) -> None:
        self._wall = None if nodes.problem.wall_distance is None else contours.WallContour(nodes, positions)
        self.around = Surroundings(nodes, self._wall.outside_positions() if self._wall else positions)

    def of_entries(self, entries: Array) -> Array:
        """From u in the patch around each point. NaN within a wall."""
        around = self.around
        entries = np.where(around.connected, entries, 0)
        if around.problem.boundary_distance is not None:
            entries = contours.towards_fixed_contour(around, entries)
        found = np.where(around.in_domain, balance.interpolate(around, entries), np.nan)
        return self._wall.corrected(around, found) if self._wall else found

    def weights(self) -> Array:
        """Of each entry of each patch, if the problem has no drivers."""
        shape = self.around.weights.shape
        units = np.eye(2 ** (len(shape) - 1)).reshape(-1, *shape[1:])
        return np.stack([self.of_entries(np.broadcast_to(unit, shape)) for unit in units], 1).reshape(shape)


def values_at(nodes: Nodes, u: Array, positions: Array) -> Array:
    """For positions as points.py gives them. NaN within a wall."""
    interpolation = Interpolation(nodes, positions)
    return interpolation.of_entries(interpolation.around.take(u))


def plain_values_at(u: Array, wall: Mask | None, positions: Array) -> Array:
    """With no knowledge of the problem: linear between the entries that are not wall, and out to the surface."""
    patch = Patch(u.shape, positions, first=np.clip(np.floor(positions), 0, np.maximum(np.subtract(u.shape, 2), 0)))
    weights = patch.weights if wall is None else np.where(patch.take(wall), 0, patch.weights)
    total = patch.sum(weights)
    return np.asarray(patch.sum(weights * patch.take(u)) / np.where(total > 0.2, total, np.nan))


def is_plain(problem: Stated) -> bool:
    """Whether u has no kink between entries, so that `plain_values_at` is right."""
    stated = problem.model_fields_set & {*_CONDUCTIVITIES, *DISTANCE_KEYS, *WALL_KEYS}
    arrays = stated and stated & grids_of(problem).keys()
    if arrays and len({kappa for kappa in (vars(problem).get("materials") or {}).values() if kappa}) == 1:
        arrays.remove("conductivity")  # which then only says where the walls are
    return not (arrays or problem.wall_flux or problem.wall_h or vars(problem).get("contact_resistance"))


def medium_of(problem: Stated) -> Nodes | None:
    """The problem, cut down to what `values_at` reads. That is copied, as the caller may go on to change it.

    None for a uniform medium with no surface. A fixed entry counts like any other there, and `plain_values_at` will do.
    """
    needed = {*_CONDUCTIVITIES, *DISTANCE_KEYS, *MASK_KEYS, *WALL_KEYS, "terminals"}
    needed |= set() if problem.boundary_distance is None else {"boundary_values"}
    if problem.sides is None and needed & problem.model_fields_set <= {"boundary_mask", "terminals"}:
        return None
    kept = {key: _own(value) if key in needed else 0.0 for key, value in grids_of(problem).items()}
    return Nodes(problem.model_copy(update=kept))


def _own(values: Array) -> Array:
    return values if values.flags.owndata and not values.flags.writeable else values.copy()
