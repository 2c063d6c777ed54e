"""The system of system.py, evaluated in float64 straight from the user's arrays.

No float64 stencil is stored: a coefficient field costs 4 or 8 bytes a node to read, a stencil 40.
"""

from collections.abc import Iterator
from typing import Any

from ...system import FREE, WALL
from .bands import Bands
from .layout import (
    CENTRE,
    CROSS,
    UNIFORM,
    Offset,
    occupied,
)
from .steps import whole
from .tracing import FLOAT32, FLOAT64, Matrix, Row, Value, Variable, either, when
from .tracing.simd import larger, spread, where

CONDUCTIVITY, VELOCITY_Y, VELOCITY_X, REACTION, SOURCE, DIFFUSION_Y, DIFFUSION_X, FLOW = range(8)
STILL, CENTRAL, UPWIND = range(3)
SIDES = CROSS[1:]

Packed = tuple[Any, ...]  # the arguments of `Equation`, as they are passed to a kernel


def read_field(raw: Row, nodes: Value, places: list[tuple[Value, Value | None]], number: Value) -> list[Value]:
    """`number` times the field, at each index and under each mask. A field with no bytes is 1."""
    found = [Variable(spread(number, FLOAT64)) for _ in places]
    with when(raw.size != 0):
        for single in either(raw.size == 4 * nodes):
            for variable, place in zip(found, places, strict=True):
                variable.set(variable.get() * raw.view(FLOAT32 if single else FLOAT64).load(*place))
    return [variable.get() for variable in found]


def kinds_around(kind: Matrix, pair: Value, j: Value) -> dict[Offset, Value]:
    """Of a block's nodes and their neighbours."""
    near = sorted({(half + down, right) for half in (0, 1) for down, right in CROSS})
    return {(down, right): whole(kind)(pair, down)[j + right] for down, right in near}


class Nodes:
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
        """wₖ on each side, for both rows. `steady` promises a constant conductivity and no flow."""
        numbers = self.equation.numbers
        diffusion = {side: spread(numbers[DIFFUSION_Y if side[0] else DIFFUSION_X], FLOAT64) for side in SIDES}
        if steady:
            return [diffusion] * 2
        w = {(half, side): Variable(diffusion[side]) for half in (0, 1) for side in SIDES}
        with when(self.equation.fields[CONDUCTIVITY].size != 0):
            own = self.term(CONDUCTIVITY)
            for side in SIDES:
                for half, (here, there) in enumerate(zip(own, self.term(CONDUCTIVITY, side), strict=True)):
                    w[half, side].set(diffusion[side] * (2 * here * (there / (here + there))))  # the harmonic mean
        with when(numbers[FLOW] != STILL):
            vy, vx = self.term(VELOCITY_Y), self.term(VELOCITY_X)
            for upwind in either(numbers[FLOW] == UPWIND):
                for (half, (y, x)), weight in w.items():
                    v, sign = (vy if y else vx)[half], -(y + x)
                    weight.add(larger(v * sign, 0) if upwind else v * (sign / 2))

        def finished(half: int, y: int, x: int) -> Value:
            weight = w[half, (y, x)].get()
            return weight if self.plain else where(self.kind[half + y, x] == WALL, 0, weight)

        return [{side: finished(half, *side) for side in SIDES} for half in (0, 1)]


class Equation:
    """`fields` holds the raw bytes of each term's array, or none if it is a number; the length tells the precision.

    `numbers` holds what each term is multiplied by, or its value; then the operator's own numbers. `kind` is a vector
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

    def blocks(self, pair: Value) -> Iterator[tuple[Nodes, list[dict[Offset, Value]]]]:
        """Loops over a pair's blocks, with their weights. The commonest kinds of block get code of their own."""
        steady = (self.numbers[FLOW] == STILL) & (self.fields[CONDUCTIVITY].size == 0)
        for j, slot in occupied(self.slots, pair):
            for plain in either(slot == UNIFORM):
                for simple in either(steady) if plain else (False,):
                    nodes = Nodes(self, pair, j, plain)
                    yield nodes, nodes.weights(simple)
