"""The staggered system K, on one grid with ghosts that the pressure and all components of the velocity share.

A component's entry at a cell is that of the face *before* the cell. It is unknown if both cells beside that face are
pores. Along an axis, its neighbour on a face that touches solid is 0, one cell away; and if that face has solid on both
sides, the wall is half a cell away. Vectors are 0 wherever they have no unknown, so K needs only each row's diagonal.

An image that is not periodic stands for itself mirrored across every side, which makes these conditions:

    at the two ends of the flow's axis   p = 0, no flow along the end, and the faces on the end count half
    at the other sides                   no flow through the side, and no shear on it

The flow's axis then has one more layer, for the faces of its far end.
"""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.grid import Index, Shape, along

from ..discretise.system import wrap
from ..native import memory
from ..native.scalar import each

# A face's byte. Below these bits, it has three for each other axis: the diagonal's share from that axis, in 1/h².
UNKNOWN, ON_END, BITS = 128, 64, 3


class StokesSystem(NamedTuple):
    pores: Array  # a byte for each cell: 1 where the pressure is unknown
    faces: tuple[Array, ...]  # for each axis, the bytes of its faces
    spacing: tuple[float, ...]
    open_axis: int | None  # the one whose ends are at fixed pressures; None if all are periodic

    @property
    def shape(self) -> Shape:
        return self.pores.shape

    @property
    def periodic(self) -> tuple[bool, ...]:
        return (self.open_axis is None,) * self.pores.ndim

    def cells(self) -> Index:
        """The index of the user's."""
        return tuple(slice(1, -2 if axis == self.open_axis else -1) for axis in range(self.pores.ndim))


def others(axis: int, dimensions: int) -> list[int]:
    """In the order of their bits."""
    return [other for other in range(dimensions) if other != axis]


def inside(dimensions: int, axis: int = 0, step: int = 0) -> Index:
    """The index of all but the ghosts; or of their neighbours along an axis."""
    return tuple(slice(1 + step, step - 1 or None) if each == axis else slice(1, -1) for each in range(dimensions))


def stokes_system(pores: Mask, spacing: tuple[float, ...], open_axis: int | None) -> StokesSystem:
    widths = [(1, 1 + (axis == open_axis)) for axis in range(pores.ndim)]
    beyond = np.pad(pores.view(np.uint8), widths, "wrap" if open_axis is None else "edge")
    faces = tuple(memory.zeros(beyond.shape, np.uint8) for _ in spacing)
    system = StokesSystem(memory.zeros(beyond.shape, np.uint8), faces, spacing, open_axis)
    system.pores[system.cells()] = pores
    each(lambda axis: _fill_faces(system, beyond, axis), range(pores.ndim))
    return system


def _fill_faces(system: StokesSystem, pores: Array, axis: int) -> None:
    """`pores` goes on beyond the sides."""
    dimensions, open_axis, out = pores.ndim, system.open_axis, system.faces[axis]
    beside = pores + np.roll(pores, 1, axis)
    weights, within = np.uint8(1) + (beside == 0), inside(dimensions)  # of a link to each face
    for other in () if open_axis is None else others(axis, dimensions):
        weights[along(other, 0)] = weights[along(other, system.cells()[other].stop)] = 2 * (other == open_axis)
    code = np.full(out[within].shape, UNKNOWN, np.uint8)
    for place, other in enumerate(others(axis, dimensions)):
        shares = weights[inside(dimensions, other, -1)] + weights[inside(dimensions, other, 1)]
        code += shares * np.uint8(1 << BITS * place)
    np.multiply(code, beside[within] == 2, out[within])
    if axis == open_axis:
        for end in (out[along(axis, 1)], out[along(axis, -2)]):
            end[end != 0] |= ON_END
    elif open_axis is not None:
        out[along(axis, 1)] = out[along(open_axis, -2)] = 0


def unknowns(system: StokesSystem, axis: int) -> Array:
    """A byte for each face: 1 at the unknowns, and at their images."""
    wrap(found := (system.faces[axis] != 0).view(np.uint8), system.periodic)
    return found
