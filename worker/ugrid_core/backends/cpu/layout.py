"""How the CPU back end lays out a level.

Rows come in pairs, and a pair is cut into blocks of 2×16 nodes. A vector is a matrix with a margin all round, so
that kernels need no bounds checks: node (i, j) is at [TOP + i, LANES + j].

Each block names a slot in the tables of its level: stencils, and interpolation weights. Blocks with no unknown
name EMPTY, and kernels skip them. Blocks away from boundaries, under constant coefficients, all name UNIFORM, which
stays in the first-level cache. Only the rest costs memory, bandwidth and set-up.

Vectors hold garbage in empty blocks. Kernels never compute with that, and every weight towards a node that takes no
part is 0, so the stale but finite values in their row buffers do no harm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from . import memory
from .tracing import LANES, Matrix, Operand, Row, Value, loop, when
from .tracing.simd import where

TOP = 2
PAIR_MARGIN, BLOCK_MARGIN = 6, 3  # of empty slots, on each side
EMPTY, UNIFORM, OWN = 0, 1, 2

Offset = tuple[int, int]  # rows down, columns to the right
CENTRE, NORTH, WEST, EAST, SOUTH = CROSS = (0, 0), (-1, 0), (0, -1), (0, 1), (1, 0)
SQUARE = (*CROSS, (-1, -1), (-1, 1), (1, -1), (1, 1))


class _Table(NamedTuple):
    """In Python these are arrays, and in a kernel, matrices."""

    slots: Any  # int32 [pair, block]
    entries: Any  # [slot, (tap, row of the pair, lane)]


class Table(_Table):
    """Nine weights a node. Kernels are compiled for each subclass."""

    offsets: tuple[Offset, ...] = SQUARE
    taps = len(SQUARE)

    @classmethod
    def entries_shape(cls, slots: int) -> tuple[int, int]:
        return slots, cls.taps * 2 * LANES

    @property
    def nbytes(self) -> int:
        return int(self.entries.nbytes)

    def block(self, pair: Operand, b: Operand) -> "Block":
        return self.in_slot(slots_of(self.slots, pair).item(b))

    def in_slot(self, slot: Operand) -> "Block":
        values = self.entries.flat.since(slot * (self.taps * 2 * LANES))
        return Block(slot, values, self.offsets, self.taps > len(self.offsets))

    def blocks(self, pair: Value) -> Iterator[tuple[Value, "Block"]]:
        """Loops over the blocks of a pair that are not empty, with the first column of each."""
        for j, slot in occupied(self.slots, pair):
            yield j, self.in_slot(slot)


class NinePoint(Table):
    """Stencils. After their taps comes 1/D, which is quicker to read than to compute."""

    taps = len(SQUARE) + 1


class FivePoint(Table):
    offsets = CROSS
    taps = len(CROSS) + 1


@dataclass(frozen=True, eq=False)
class Block:
    """One entry of a table. `half` is the row of the pair."""

    slot: Any
    values: Row
    offsets: tuple[Offset, ...]
    has_inverse: bool

    def place(self, half: Operand, k: int) -> Operand:
        return (half + 2 * k) * LANES

    def tap(self, half: Operand, offset: Offset) -> Value:
        return self.values[self.place(half, self.offsets.index(offset))]

    def lane(self, half: Operand, offset: Offset, lane: Value) -> Value:
        return self.values.item(lane + self.place(half, self.offsets.index(offset)))

    def inverse(self, half: Operand) -> Value:
        return self.values[self.place(half, len(self.offsets))]

    def set_taps(self, half: Operand, taps: dict[Offset, Value]) -> None:
        for k, offset in enumerate(self.offsets):
            self.values[self.place(half, k)] = taps[offset]
        if self.has_inverse:
            self.values[self.place(half, len(self.offsets))] = reciprocal(taps[CENTRE])


def reciprocal(d: Value) -> Value:
    """1/d, and 0 at nodes that take no part."""
    return where(d != 0, 1 / d, 0)


def slots_of(slots: Matrix, pair: Operand) -> Row:
    return slots[pair + PAIR_MARGIN].since(BLOCK_MARGIN)


def pair_count(slots: Matrix) -> Value:
    return slots.rows - 2 * PAIR_MARGIN


def block_count(slots: Matrix) -> Value:
    return slots.columns - 2 * BLOCK_MARGIN


def occupied(slots: Matrix, pair: Value) -> Iterator[tuple[Value, Value]]:
    """Loops over the blocks of a pair that are not empty, with the first column and the slot of each."""
    row = slots_of(slots, pair)
    for b in loop(0, block_count(slots)):
        with when((slot := row.item(b)) != EMPTY):
            yield b * LANES, slot


def new_slots(shape: tuple[int, int]) -> Array:
    return np.zeros(((shape[0] + 1) // 2 + 2 * PAIR_MARGIN, -(-shape[1] // LANES) + 2 * BLOCK_MARGIN), np.int32)


def vector_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """Room for whole pairs and whole blocks; beside them, one block to the left and two to the right."""
    return (shape[0] + 1) // 2 * 2 + 2 * TOP, (-(-shape[1] // LANES) + 3) * LANES


def new_vector(shape: tuple[int, int], dtype: object, count: int = 1) -> Array:
    """`count` vectors, one below the other."""
    rows, columns = vector_shape(shape)
    return memory.empty((count * rows, columns), dtype)


def inside(shape: tuple[int, int], v: Array) -> Array:
    """The view of a vector without its margin."""
    return v[TOP : TOP + shape[0], LANES : LANES + shape[1]]


def slots_inside(slots: Array) -> Array:
    return slots[PAIR_MARGIN:-PAIR_MARGIN, BLOCK_MARGIN:-BLOCK_MARGIN]


def unpack(shape: tuple[int, int], table: Table) -> Array:
    """Stencils or weights as an array [3, 3, rows, columns]."""
    slots, entries = slots_inside(table.slots), table.entries.reshape(-1, table.taps, 2, LANES)
    out = np.zeros((3, 3, *shape), entries.dtype)
    for k, (y, x) in enumerate(table.offsets):
        values = entries[slots, k].swapaxes(1, 2).reshape(2 * len(slots), -1)
        out[1 + y, 1 + x] = values[: shape[0], : shape[1]]
    return out
