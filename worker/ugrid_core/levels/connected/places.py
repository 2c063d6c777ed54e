"""Where the nodes of graphs lie on the grid above them, and which of them share a cell."""

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape

from ...native import memory
from ...native.scalar import bounds_of_bands, in_bands, scalar_kernel


@scalar_kernel
def _in_bits(begin: int, end: int, nodes: Array, shape: Array, shifts: Array, places: Array) -> None:
    for i in range(begin, end):
        rest, place = np.uint32(nodes[i]), 0
        for axis in range(len(shape) - 1, 0, -1):
            place |= (np.intp(rest % np.uint32(shape[axis])) - 1) << shifts[axis]
            rest = np.uint32(rest // np.uint32(shape[axis]))
        places[i] = place | (np.intp(rest) - 1) << shifts[0]


class Places:
    """A place has a node's index along each axis in the bits of one number. A cell ignores the low bits of each."""

    def __init__(self, shape: Shape, halved: tuple[int, ...]) -> None:
        self.shape, self.widths = shape, np.array([n.bit_length() for n in shape])
        self.shifts = np.array([self.widths[axis + 1 :].sum() for axis in range(len(shape))])
        self.ignored = np.array(halved)

    def of(self, nodes: Array) -> Array:
        """For flat indices."""
        places = memory.empty(nodes.shape, np.intp)
        in_bands(_in_bits, bounds_of_bands(len(places)), nodes, np.array(self.shape), self.shifts, places)
        return places

    def grow(self, halved: tuple[int, ...]) -> None:
        """Makes the cells twice as long along some axes."""
        self.ignored = np.minimum(self.ignored + halved, self.widths)

    def axes(self) -> Array:
        """For each axis, the bits that tell cells apart along it."""
        return np.asarray(((1 << self.widths) - (1 << self.ignored)) << self.shifts)
