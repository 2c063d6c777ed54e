"""A level with the work space that the CPU kernels need."""

from typing import Any

from ugrid_protocol.arrays import Array

from ..base import Level
from . import memory
from .bands import split
from .layout import FivePoint, NinePoint, Table, vector_shape
from .learned import RINGS
from .steps import RING_PAIRS


class CpuLevel(Level):
    """All its arrays share one allocation. `smoothed` keeps e between the two halves of the cycle."""

    def __init__(
        self, shape: tuple[int, int], slots: Array, count: int, dtype: Any, threads: int, fine: Any, transfers: int = 0
    ) -> None:
        """`count` is the number of slots, and `transfers` that of distinct tables of weights from `fine`."""
        self.depth, self.shape, self.dtype = fine.depth + 1 if fine else 0, shape, dtype
        self.threads, self.bands = threads, split(shape, threads)
        vector, kind = vector_shape(shape), NinePoint if fine else FivePoint
        shapes = [kind.entries_shape(count), vector, vector]
        if fine:
            shapes += [vector, *[Table.entries_shape(count)] * transfers]
        else:  # its r is the iterate's, and all levels use its ring buffers
            shapes.append((self.bands.shape[1] // 2, RINGS * RING_PAIRS * 2 * vector[1]))
        self.arrays = entries, self.e, self.smoothed, other, *weights = memory.several(shapes, dtype)
        self.stencil = kind(slots, entries)
        if fine:
            self.r, self.space = other, fine.space
            self.interpolation, self.restriction = Table(slots, weights[0]), Table(slots, weights[-1])
        else:
            self.space = other

    @property
    def nbytes(self) -> int:
        return int(self.stencil.slots.nbytes + sum(array.nbytes for array in self.arrays))
