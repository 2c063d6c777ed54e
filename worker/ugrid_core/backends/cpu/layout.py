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
from typing import Any, TypeVar

from ugrid_protocol.arrays import Array

from ...native import memory
from ...native.tracing import LANES, Matrix, Operand, Row, Value, loop, when
from ...native.tracing.simd import where

TOP = 2
PAIR_MARGIN, BLOCK_MARGIN = 6, 3  # of empty slots, on each side
EMPTY, UNIFORM, OWN = 0, 1, 2

Size = TypeVar("Size", int, Value)  # in Python, or in a kernel
Offset = tuple[int, int]  # rows down, columns to the right
CENTRE, NORTH, WEST, EAST, SOUTH = CROSS = (0, 0), (-1, 0), (0, -1), (0, 1), (1, 0)
SQUARE = (*CROSS, (-1, -1), (-1, 1), (1, -1), (1, 1))


def entry_size(offsets: tuple[Offset, ...], has_inverse: bool) -> int:
    return (len(offsets) + has_inverse) * 2 * LANES


@dataclass(frozen=True, eq=False)
class Table:
    """Stencils or weights. After a stencil's taps comes 1/D, which is quicker to read than to compute."""

    slots: Matrix  # int32 [pair, block]
    entries: Row  # [slot, tap, row of the pair, lane]
    offsets: tuple[Offset, ...]
    has_inverse: bool

    @property
    def entry_size(self) -> int:
        return entry_size(self.offsets, self.has_inverse)

    def block(self, pair: Operand, b: Operand) -> "Block":
        return self.in_slot(slots_of(self.slots, pair).item(b))

    def in_slot(self, slot: Operand) -> "Block":
        return Block(slot, self.entries.since(slot * self.entry_size), self.offsets, self.has_inverse)

    def blocks(self, pair: Value) -> Iterator[tuple[Value, "Block"]]:
        """Loops over the blocks of a pair that are not empty, with the first column of each."""
        for j, slot in occupied(self.slots, pair):
            yield j, self.in_slot(slot)


@dataclass(frozen=True, eq=False)
class Block:
    """One entry of a table. `half` is the row of the pair."""

    slot: Any
    values: Row
    offsets: tuple[Offset, ...]
    has_inverse: bool

    def _place(self, half: Operand, k: int) -> Operand:
        return (half + 2 * k) * LANES

    def tap(self, half: Operand, offset: Offset) -> Value:
        return self.values[self._place(half, self.offsets.index(offset))]

    def lane(self, half: Operand, offset: Offset, lane: Value) -> Value:
        return self.values.item(lane + self._place(half, self.offsets.index(offset)))

    def inverse(self, half: Operand) -> Value:
        return self.values[self._place(half, len(self.offsets))]

    def set_taps(self, half: Operand, taps: dict[Offset, Value]) -> None:
        for k, offset in enumerate(self.offsets):
            self.values[self._place(half, k)] = taps[offset]
        if self.has_inverse:
            self.values[self._place(half, len(self.offsets))] = reciprocal(taps[CENTRE])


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


def slots_shape(shape: tuple[Size, Size]) -> tuple[Size, Size]:
    return (shape[0] + 1) // 2 + 2 * PAIR_MARGIN, (shape[1] + (LANES - 1)) // LANES + 2 * BLOCK_MARGIN


def vector_shape(shape: tuple[Size, Size]) -> tuple[Size, Size]:
    """Room for whole pairs and whole blocks; beside them, one block to the left and two to the right."""
    return (shape[0] + 1) // 2 * 2 + 2 * TOP, ((shape[1] + (LANES - 1)) // LANES + 3) * LANES


def new_vector(shape: tuple[int, int], dtype: object, count: int = 1) -> Array:
    """`count` vectors, one below the other."""
    rows, columns = vector_shape(shape)
    return memory.empty((count * rows, columns), dtype)


def inside(shape: tuple[int, int], v: Array) -> Array:
    """The view of a vector without its margin."""
    return v[TOP : TOP + shape[0], LANES : LANES + shape[1]]


def slots_inside(slots: Array) -> Array:
    return slots[PAIR_MARGIN:-PAIR_MARGIN, BLOCK_MARGIN:-BLOCK_MARGIN]
