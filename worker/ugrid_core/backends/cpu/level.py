"""A level, and the work space that the CPU kernels need on it."""

from typing import Any, NamedTuple

from ugrid_protocol.arrays import Array

from ..base import Level
from . import memory
from .bands import split
from .layout import Table, vector_shape
from .learned import RINGS
from .steps import RING_PAIRS


class CpuLevel(Level):
    def __init__(self, depth: int, shape: tuple[int, int], threads: int, stencil: Table, *weights: Table) -> None:
        """`weights` are those of the interpolation, then those of the restriction if they differ."""
        super().__init__(depth, shape, stencil, *weights[:1], *weights[-1:])
        self.dtype, self.threads, self.bands = stencil.entries.dtype, threads, split(shape, threads)
        self.form = depth, shape, self.dtype.char, self.bands.shape[1] // 2

    @property
    def nbytes(self) -> int:
        return super().nbytes + int(self.stencil.slots.nbytes)


class Work(NamedTuple):
    r: Array  # empty on level 0, where it is the iterate's
    smoothed: Array  # e between the two halves of the cycle
    e: Array
    rings: Array  # a row for each thread


class Workspace(dict[Any, Work]):
    """By a level's `form`. It is apart from the levels, so that those in the cache hold only their operators."""

    def __missing__(self, form: Any) -> Work:
        depth, shape, dtype, threads = form
        vector = vector_shape(shape)
        shapes = [vector if depth else (0, 0), vector, vector, (threads, RINGS * RING_PAIRS * 2 * vector[1])]
        return self.setdefault(form, Work(*memory.several(shapes, dtype)))
