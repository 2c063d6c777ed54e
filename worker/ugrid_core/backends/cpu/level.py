"""A level with the work space that the CPU kernels need."""

import numba

from ugrid_protocol.arrays import Array

from ..base import Level
from . import memory
from .layout import Blocks, split_rows
from .simd import LANES


class CpuLevel(Level):
    def __init__(self, depth: int, shape: tuple[int, int], stencil: Blocks, bounds: Array | None = None) -> None:
        super().__init__(depth, shape, stencil)
        self.dtype = stencil.table.dtype
        self.bounds = thread_bounds(stencil.slots) if bounds is None else bounds
        self.coarse_bounds = (self.bounds + 1) // 2
        # One allocation for e, r and each thread's three rings of four rows. Level 0's r is the iterate's.
        rows, ring_rows = len(stencil.slots), 12 * (len(self.bounds) - 1)
        work = memory.empty((ring_rows + rows * (2 if depth else 1), stencil.slots.shape[1] * LANES), self.dtype)
        self.rings = work[:ring_rows].reshape(-1, 3, 4, work.shape[1])
        self.rings.fill(0)
        self.e, self.r = work[ring_rows : ring_rows + rows], work[ring_rows + rows :]


def thread_bounds(slots: Array) -> Array:
    bounds: Array = split_rows(slots, numba.get_num_threads())
    return bounds
