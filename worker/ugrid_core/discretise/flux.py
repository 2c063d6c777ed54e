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


class Flux:
    """Along one axis."""

    def __init__(self, system: Discrete, u: Array, axis: int) -> None:
        self.system, self.axis = system, axis
        self._through, self._touched = _through_faces(system, u, axis)

    def on_faces(self) -> Array:
        """On the user's grid of cells, and one entry longer than that along the axis."""
        return np.array(self._through[self.system.grid.users_faces(self.axis)], order="C")

    def at_nodes(self) -> Array:
        """On the user's grid: at each node, the mean over those of its two faces that a free node touches."""
        low, high = along(self.axis, slice(None, -1)), along(self.axis, slice(1, None))
        total, faces = self._through.copy(), self._touched.astype(np.int8)
        total[high] += self._through[low]
        faces[high] += self._touched[low]
        total /= np.maximum(faces, 1)
        total[self.system.operator.kind == WALL] = 0
        return self.system.grid.crop(total)
