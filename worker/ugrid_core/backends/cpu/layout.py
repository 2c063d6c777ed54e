"""How the CPU back end lays out a level.

A row is cut into blocks of 16 nodes. A vector is a matrix with a margin all round, so that kernels need no
bounds checks: node (i, j) is at [TOP + i, LANES + j], and block b starts at column LANES·b, counting from 1.

Stencils and interpolation weights are `Blocks`: each block of nodes names a slot in a table. Blocks with no
unknown name EMPTY, and kernels skip them. Blocks away from boundaries, under constant coefficients, all name
UNIFORM, which stays in the first-level cache. Only the rest costs memory, bandwidth and set-up.

Vectors hold garbage in empty blocks. Kernels never read those, and every weight towards a node that takes no
part is 0, so the stale but finite values in their row buffers do no harm.
"""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from . import memory
from .jit import inline, kernel
from .simd import LANES, Vec, bits, load, where

TOP, BOTTOM = 4, 6
EMPTY, UNIFORM, OWN = 0, 1, 2

# Taps in the order they are stored. Five-point stencils stop before the corners.
CENTRE, NORTH, WEST, EAST, SOUTH, NORTH_WEST, NORTH_EAST, SOUTH_WEST, SOUTH_EAST = range(9)
TAP = np.array([[NORTH_WEST, NORTH, NORTH_EAST], [WEST, CENTRE, EAST], [SOUTH_WEST, SOUTH, SOUTH_EAST]])


class Blocks(NamedTuple):
    slots: Array  # int32 [row, block]
    table: Array  # [slot, tap · LANES + lane]

    @property
    def nbytes(self) -> int:
        return self.slots.nbytes + self.table.nbytes


def slots_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """An even number of blocks, one of margin before them and three after."""
    return TOP + shape[0] + BOTTOM, 2 * -(-shape[1] // (2 * LANES)) + 4


def new_vector(shape: tuple[int, int], dtype: object, *count: int) -> Array:
    rows, blocks = slots_shape(shape)
    return memory.empty((*count, rows, blocks * LANES), dtype)


def new_blocks(slots: Array, taps: int, dtype: object) -> Blocks:
    """Gives every block marked OWN a slot, in place, and allocates their table."""
    table = memory.empty((_number(slots), taps * LANES), dtype)
    table[:OWN] = 0
    return Blocks(slots, table)


@kernel
def _number(slots: Array) -> int:
    count = OWN
    for i in range(slots.shape[0]):
        for b in range(slots.shape[1]):
            if slots[i, b] >= OWN:
                slots[i, b] = count
                count += 1
    return count


def inside(shape: tuple[int, int], v: Array) -> Array:
    """The view of a vector without its margin."""
    return v[TOP : TOP + shape[0], LANES : LANES + shape[1]]


@kernel
def _unpack(slots: Array, table: Array, out: Array) -> None:
    for y in range(3):
        for x in range(3):
            for i in range(out.shape[2] if TAP[y, x] * LANES < table.shape[1] else 0):
                for j in range(out.shape[3]):
                    out[y, x, i, j] = table[slots[TOP + i, 1 + j // LANES], TAP[y, x] * LANES + j % LANES]


def unpack(shape: tuple[int, int], blocks: Blocks) -> Array:
    """Stencils or weights as an array [3, 3, rows, columns]."""
    _unpack(*blocks, out := np.zeros((3, 3, *shape), blocks.table.dtype))
    return out


@inline
def tap(table: Array, slot: int, k: int) -> Vec:
    return load(table, slot, k * LANES)


@inline
def has_corners(table: Array) -> bool:
    return table.shape[1] > 5 * LANES


@inline
def reciprocal(d: Vec) -> Vec:
    """1/d, and 0 at nodes that take no part."""
    return where(d != 0, 1 / d, 0)


@inline
def share_if_uniform(slots: Array, table: Array, i: int, b: int) -> None:
    """Points a block at UNIFORM if it came out equal to that, which keeps boundary layers thin."""
    for k in range(table.shape[1] // LANES):
        if bits(tap(table, slots[i, b], k) != tap(table, UNIFORM, k)):
            return
    slots[i, b] = UNIFORM


@kernel
def split_rows(slots: Array, parts: int) -> Array:
    """Row bounds that give each of `parts` threads about the same number of non-empty blocks."""
    rows = slots.shape[0] - TOP - BOTTOM
    work = np.zeros(rows + 1, np.int64)
    for i in range(rows):
        count = 1
        for b in range(slots.shape[1]):
            count += min(slots[TOP + i, b], UNIFORM)
        work[i + 1] = work[i] + count
    parts = max(1, min(parts, work[rows] // 400, rows // 8))  # waking a thread costs about 400 blocks
    bounds = np.zeros(parts + 1, np.int64)
    i = 0
    for part in range(1, parts + 1):
        while work[i] * parts < work[rows] * part:
            i += 1
        bounds[part] = i
    return bounds
