"""The field −κ∇u, from the same links and contacts as the equations."""

import numpy as np

from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.grid import along

from . import Discrete
from .system import WALL


def _through_faces(system: Discrete, u: Array, axis: int) -> tuple[Array, Mask]:
    """The flux on each node's face towards the next one, and whether a free node touches that face."""
    grid, operator = system.grid, system.operator
    low, high = along(axis, slice(None, -1)), along(axis, slice(1, None))
    free, wall = operator.free, operator.kind == WALL
    touched, through = np.zeros(u.shape, bool), np.zeros(u.shape)
    touched[low] = free[low] | free[high]
    with np.errstate(all="ignore"):
        between = operator.conductance[axis].dense(u.shape)[low] * (u[low] - u[high])
    through[low] = np.where(touched[low] & ~wall[low] & ~wall[high], between, 0)
    for each in (each for each in system.boundaries.kept_contacts if each.face // 2 == axis):
        forward = each.face % 2
        through.reshape(-1)[each.nodes + grid.offsets[each.face] * (1 - forward)] = each.diffused(u) * (1 - 2 * forward)
    if grid.periodic[axis]:  # the first face and the last are one, which only the end with a free node has seen
        first, last = along(axis, 0), along(axis, -2)
        through[first] = through[last] = np.where(touched[first], through[first], through[last])
        touched[first] = touched[last] = touched[first] | touched[last]
    if (radius := grid.radius(axis)) is not None:
        through /= np.where(radius > 0, radius, 1)
    through *= system.scale * grid.spacing[axis]
    return through, touched


def on_faces(system: Discrete, u: Array, axis: int) -> Array:
    """On the user's grid of cells, and one entry longer than that along the axis."""
    return np.ascontiguousarray(_through_faces(system, u, axis)[0][system.grid.users_faces(axis)])


def at_nodes(system: Discrete, u: Array, axis: int) -> Array:
    """On the user's grid: at each node, the mean over those of its two faces that a free node touches."""
    total, touched = _through_faces(system, u, axis)
    low, high, faces = along(axis, slice(None, -1)), along(axis, slice(1, None)), touched.astype(np.int8)
    total[high] += total[low].copy()
    faces[high] += touched[low]
    return system.grid.crop(np.where(system.operator.kind == WALL, 0, total / np.maximum(faces, 1)))
