"""A grid in cells of two nodes a side, as kernels see it. Along an axis that is not `halved`, a cell is one node long.

Both the grid and its cells are flat arrays with a layer of ghosts all round. A *place* counts from the first node or
cell inside those, along each axis but x, and so names a row. Kernels take a row 32 nodes at a time, as two vectors:
its even nodes and its odd ones.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from .tracing import LANES, Row, Value, either, integer, loop
from .tracing.simd import evens, first, odds, smaller, zip_high, zip_low
from .tracing.values import INT16

STRIDE = 2 * LANES

# A node's role. The main nodes of a cell share one coarse value, and a stray has its own. The others take no part.
# Beyond a periodic side, a ghost has the role of the node that it repeats, with REPEATED added.
MAIN, STRAY, REPEATED = 1, 2, 4
# Added for a main node whose cell has main nodes at both ends of the first axis; twice this for the next, and so on.
SPANS = 8
# At the ends of a periodic axis of odd length, nodes of one colour are neighbours, and are relaxed at once. That can
# diverge where their link is heavy. Such a node has SEAM added, and takes only a share of its step.
SEAM, SEAM_SHARE = 64, 0.5

Place = Sequence[Value]
Pair = Sequence[Value]  # of the even nodes, and of the odd ones


class Box:
    """The nodes of a grid, or its cells."""

    def __init__(self, lengths: Sequence[Value]) -> None:
        self.lengths, self.columns = lengths, lengths[-1]  # inside the ghosts
        self.strides = [integer(1)]
        for length in lengths[:0:-1]:
            self.strides.insert(0, self.strides[0] * (length + 2))
        self.size = self.strides[0] * (lengths[0] + 2)
        self.offsets = [offset for stride in self.strides for offset in (-stride, stride)]  # for each face

    def start(self, place: Place) -> Value:
        """The flat index of a row's first node."""
        return sum(((index + 1) * stride for index, stride in zip(place, self.strides, strict=False)), integer(1))

    def row_number(self, place: Place) -> Value:
        """Counting the rows of ghosts too."""
        return place[0] + 1 if len(place) == 1 else (place[0] + 1) * (self.lengths[1] + 2) + place[1] + 1

    def along_row(self) -> Iterator[Value]:
        return loop(0, self.columns, STRIDE)

    def within(self, x: Value, odd: Value | int) -> Value:
        """Which of the even or the odd nodes from x on lie inside the row."""
        return first((self.columns - x - odd + 1) >> 1)

    def store(self, row: Row, x: Value, pair: Pair) -> None:
        for begin, merge in ((x, zip_low), (x + LANES, zip_high)):
            row.store(begin, merge(*pair), self.columns - begin)


def pair_at(row: Row, x: Value) -> Pair:
    return [pick(row[x], row[x + LANES]) for pick in (evens, odds)]


def roles_at(roles: Row, node: Value) -> Pair:
    both = roles.since(node).view(INT16)[0]
    return [both & 0xFF, both >> 8]


def is_main(role: Any) -> Any:
    """Ghosts are not. It takes arrays too."""
    return (role & (MAIN | REPEATED)) == MAIN


def places_between(begins: Place, ends: Place) -> Iterator[list[Value]]:
    for index in loop(begins[0], ends[0]):
        for others in places_between(begins[1:], ends[1:]) if begins[1:] else [[]]:
            yield [index, *others]


class Halving:
    """`shape` is the grid's, with its ghosts. `halved` is 1 or 0 for each axis."""

    def __init__(self, shape: tuple[Value, ...], halved: tuple[Value, ...]) -> None:
        self.halved, self.fine = halved, Box([n - 2 for n in shape])
        self.coarse = Box([(n + shift) >> shift for n, shift in zip(self.fine.lengths, halved, strict=True)])

    def cell_of(self, place: Place) -> Place:
        return [index >> shift for index, shift in zip(place, self.halved, strict=False)]

    def rows_of(self, cell: Place) -> tuple[Place, Place]:
        """The first row of nodes in a row of cells, and where they end."""
        axes = list(zip(cell, self.halved, self.fine.lengths, strict=False))
        return [index << shift for index, shift, _ in axes], [smaller((i + 1) << shift, n) for i, shift, n in axes]

    def onto_cells(self, x: Value, pair: Pair) -> Iterator[tuple[Value, Value, Value]]:
        """The sums over the cells of 32 nodes from x on. For each vector: its first cell, itself, and its length."""
        for halved in either(self.halved[-1] != 0):
            if halved:
                yield x >> 1, pair[0] + pair[1], self.coarse.columns - (x >> 1)
            else:
                for begin, merge in ((x, zip_low), (x + LANES, zip_high)):
                    yield begin, merge(*pair), self.coarse.columns - begin

    def from_cells(self, row: Row, x: Value) -> Iterator[Pair]:
        """What a row of cells holds for 32 nodes from x on."""
        for halved in either(self.halved[-1] != 0):
            yield [row[x >> 1]] * 2 if halved else pair_at(row, x)
