"""A level with the work space that the CPU kernels need."""

import numba

from ugrid_protocol.arrays import Array

from ..base import Level
from . import memory
from .layout import Blocks, new_vector, split_rows


class CpuLevel(Level):
    def __init__(self, depth: int, shape: tuple[int, int], stencil: Blocks, bounds: Array | None = None) -> None:
        super().__init__(depth, shape, stencil)
        self.dtype = dtype = stencil.table.dtype
        self.bounds = thread_bounds(stencil.slots) if bounds is None else bounds
        self.coarse_bounds = (self.bounds + 1) // 2
        self.e = new_vector(shape, dtype)
        self.r = new_vector(shape, dtype) if depth else None
        self.rings = memory.empty((len(self.bounds) - 1, 3, 4, self.e.shape[1]), dtype)
        self.rings.fill(0)


def thread_bounds(slots: Array) -> Array:
    bounds: Array = split_rows(slots, numba.get_num_threads())
    return bounds
