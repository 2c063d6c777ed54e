"""A planar system, evaluated in float64 straight from its terms.

No float64 stencil is stored: a term that varies costs 4 or 8 bytes a node to read, a stencil 40.
"""

from collections.abc import Iterator
from typing import Any

from ...discretise.system import FREE, WALL
from ...native.fields import read_field
from ...native.tracing import FLOAT64, Matrix, Row, Value, Variable, either, when
from ...native.tracing.simd import spread, where
from .bands import Bands
from .layout import (
    CENTRE,
    CROSS,
    EAST,
    NORTH,
    SOUTH,
    UNIFORM,
    WEST,
    Offset,
    occupied,
)
from .steps import whole

# The places of the terms: a conductance for each axis, what is carried through each face, the sink and the source.
# Among the numbers, one more says whether there is any flow.
CONDUCTANCE, CARRIED, SINK, SOURCE, FLOW = 0, 2, 6, 7, 8
SIDES = (NORTH, SOUTH, WEST, EAST)  # in the order of the faces

Packed = tuple[Any, ...]  # the arguments of `Equation`, as they are passed to a kernel


def kinds_around(kind: Matrix, pair: Value, j: Value) -> dict[Offset, Value]:
    """Of a block's nodes and their neighbours."""
    near = sorted({(half + down, right) for half in (0, 1) for down, right in CROSS})
    return {(down, right): whole(kind)(pair, down)[j + right] for down, right in near}


class NodeBlock:
    """One block of the user's grid. Near a boundary, only what its free nodes need is read."""

    def __init__(self, equation: "Equation", pair: Value, j: Value, plain: bool) -> None:
        self.equation, self.pair, self.j, self.plain = equation, pair, j, plain
        self.kind = {} if plain else kinds_around(equation.kind, pair, j)

    def free(self, down: int, right: int = 0) -> Value:
        return (self.kind[down, right] & FREE) != 0

    def mask(self, half: int) -> Value | None:
        return None if self.plain else self.free(half)

    def index(self, down: int, right: int = 0) -> Value:
        return (2 * self.pair + (1 + down)) * self.equation.columns + (1 + right) + self.j

    def term(self, which: int, offset: Offset = CENTRE) -> list[Value]:
        places = [(self.index(half + offset[0], offset[1]), self.mask(half)) for half in (0, 1)]
        return read_field(self.equation.fields[which], self.equation.nodes, places, self.equation.numbers[which])

    def weights(self, steady: bool = False) -> list[dict[Offset, Value]]:
        """wₖ on each side, for both rows. `steady` promises constant conductances and no flow."""
        numbers = self.equation.numbers
        if steady:
            return [{side: spread(numbers[CONDUCTANCE + face // 2], FLOAT64) for face, side in enumerate(SIDES)}] * 2
        w = {
            (half, side): Variable(weight)
            for face, side in enumerate(SIDES)
            for half, weight in enumerate(self.term(CONDUCTANCE + face // 2, CENTRE if face % 2 else side))
        }
        with when(numbers[FLOW] != 0):
            for face, side in enumerate(SIDES):
                for half, weight in enumerate(self.term(CARRIED + face)):
                    w[half, side].add(weight)

        def finished(half: int, y: int, x: int) -> Value:
            weight = w[half, (y, x)].get()
            return weight if self.plain else where(self.kind[half + y, x] == WALL, 0, weight)

        return [{side: finished(half, *side) for side in SIDES} for half in (0, 1)]


class Equation:
    """`fields` holds the raw bytes of each term's array, or none if it is a number; the length tells the precision.

    `numbers` holds what each term is multiplied by, or its value. `kind` is a vector
    of node kinds, and `slots` says UNIFORM where a block and all its neighbours are free. The size is the user's.
    """

    def __init__(
        self,
        fields: tuple[Row, ...],
        numbers: Row,
        kind: Matrix,
        slots: Matrix,
        rows: Value,
        columns: Value,
        threads: Value,
    ) -> None:
        self.fields, self.kind, self.slots, self.rows, self.columns = fields, kind, slots, rows, columns
        self.numbers, self.nodes = [numbers.item(k) for k in range(FLOW + 1)], rows * columns
        self.bands = Bands(rows - 2, columns - 2, threads)

    def blocks(self, pair: Value) -> Iterator[tuple[NodeBlock, list[dict[Offset, Value]]]]:
        """Loops over a pair's blocks, with their weights. The commonest kinds of block get code of their own."""
        steady = (self.numbers[FLOW] == 0) & (self.fields[CONDUCTANCE].size + self.fields[CONDUCTANCE + 1].size == 0)
        for j, slot in occupied(self.slots, pair):
            for plain in either(slot == UNIFORM):
                for simple in either(steady) if plain else (False,):
                    nodes = NodeBlock(self, pair, j, plain)
                    yield nodes, nodes.weights(simple)
