"""All levels of a hierarchy, as one table of integers.

A return to Python between two kernels costs more than a small level does, because the kernel has pushed the
interpreter out of the caches. With this table, one call builds all levels and one call runs a cycle.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from ugrid_protocol.arrays import Array

from ...native.tracing import Matrix, Operand, Row, Value
from ...native.tracing.arrays import row_at
from ...native.tracing.values import INT32
from .bands import Bands
from .layout import BLOCK_MARGIN, CROSS, OWN, PAIR_MARGIN, SQUARE, Table, slots_shape, vector_shape
from .steps import RING_PAIRS

# The table's columns. A level's shape, and where its parts start in the arrays that all levels share:
ROWS, COLUMNS, SLOTS_AT, WORK_AT = range(4)
# What set-up adds: the number of slots, and addresses in arrays that the hierarchy keeps alive.
COUNT, SLOTS, STENCIL, INTERPOLATION, RESTRICTION = range(4, 9)

_RINGS = 4  # the most that a kernel uses
E, SMOOTHED, R = range(3)  # a level's vectors. Level 0's r is the iterate's.


class Outline(NamedTuple):
    """What follows from the shape alone."""

    table: Array
    slots: int  # of all coarse levels, with their margins
    entries: int  # the most that each kind of their tables can have
    vectors: int  # the numbers in the vectors of all levels
    rings: int  # and those in one thread's ring buffers


@lru_cache(64)
def outline(shape: tuple[int, int], depth: int) -> Outline:
    table, slots, entries, vectors = np.zeros((depth + 1, RESTRICTION + 1), np.int64), 0, 0, 0
    rings = _RINGS * RING_PAIRS * 2 * vector_shape(shape)[1]
    for index, row in enumerate(table):
        row[:COUNT] = *shape, slots, vectors
        if index:
            pairs, blocks = slots_shape(shape)
            slots += pairs * blocks
            entries += (pairs - 2 * PAIR_MARGIN) * (blocks - 2 * BLOCK_MARGIN) + OWN
        vectors += math.prod(vector_shape(shape)) * (R + 1 if index else R)
        shape = (shape[0] + 1) // 2, (shape[1] + 1) // 2
    return Outline(table, slots, entries, vectors, rings)


class Level:
    """A row of the table, as a kernel sees it. `threads` is the most that it may use."""

    def __init__(self, row: Row, element: ir.Type, finest: bool, threads: Value) -> None:
        self.row, self.element, self.finest = row, element, finest
        self.shape = self.rows, self.columns = row.item(ROWS), row.item(COLUMNS)
        self.slots = Matrix(row_at(row.item(SLOTS), INT32), *slots_shape(self.shape))
        self.stencil = self.table(row.item(STENCIL), stencil=True)
        self.interpolation, self.restriction = (self.table(row.item(k), False) for k in (INTERPOLATION, RESTRICTION))
        self.bands = Bands(self.rows, self.columns, threads)

    def table(self, address: Value, stencil: bool) -> Table:
        offsets = CROSS if stencil and self.finest else SQUARE
        return Table(self.slots, row_at(address, self.element), offsets, has_inverse=stencil)


@dataclass(frozen=True, eq=False)
class Work:
    """The work space of a cycle, which is apart from the levels so that cached ones hold only their operators."""

    vectors: Row
    rings: Matrix  # a row for each thread
    finest_r: Matrix

    def _vector(self, level: Level, index: Operand) -> Matrix:
        rows, columns = vector_shape(level.shape)
        return Matrix(self.vectors.since(level.row.item(WORK_AT) + rows * columns * index), rows, columns)

    def e(self, level: Level) -> Matrix:
        return self._vector(level, E)

    def smoothed(self, level: Level) -> Matrix:
        """e between the two halves of the cycle."""
        return self._vector(level, SMOOTHED)

    def r(self, level: Level) -> Matrix:
        return self.finest_r if level.finest else self._vector(level, R)

    def spare(self, level: Level) -> Matrix:
        """Lies after the rings, and exists only for line relaxation."""
        return Matrix(self.rings[self.rings.rows], *vector_shape(level.shape))
