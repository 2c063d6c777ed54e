"""The system of system.py, evaluated in float64 straight from the user's arrays, and level 0's set-up from it.

No float64 stencil is stored: a coefficient field costs 4 or 8 bytes a node to read, a stencil 40.
"""

from collections.abc import Iterator
from functools import reduce
from operator import and_
from typing import Any

from ...system import FREE, PINNED, WALL
from .bands import Bands
from .layout import (
    CENTRE,
    CROSS,
    OWN,
    TOP,
    UNIFORM,
    Offset,
    Table,
    block_count,
    occupied,
    pair_count,
    slots_of,
)
from .steps import whole
from .tracing import FLOAT32, FLOAT64, LANES, Matrix, Row, Value, Variable, either, integer, kernel, loop, when
from .tracing.simd import bits, larger, smaller, spread, where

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


def _kinds(kind: Matrix, pair: Value, j: Value) -> dict[Offset, Value]:
    """Of a block's nodes and their neighbours."""
    near = sorted({(half + down, right) for half in (0, 1) for down, right in CROSS})
    return {(down, right): whole(kind)(pair, down)[j + right] for down, right in near}


class Nodes:
    """One block of the user's grid. Near a boundary, only what its free nodes need is read."""

    def __init__(self, equation: "Equation", pair: Value, j: Value, plain: bool) -> None:
        self.equation, self.pair, self.j, self.plain = equation, pair, j, plain
        self.kind = {} if plain else _kinds(equation.kind, pair, j)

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


@kernel
def classify(packed: Packed, given: Matrix, counts: Row) -> None:
    """Fills `kind` from the user's grid of kinds, and marks the slots. Counts the blocks not EMPTY, and those OWN."""
    equation = Equation(*packed)
    kind, slots = equation.kind, equation.slots
    for _, index, begin, end in equation.bands.shared():
        # Bands overlap by two rows, where they write the same values.
        for i in loop(2 * begin, smaller(2 * end + 2, kind.rows - (TOP - 1))):
            row, length = kind[i + (TOP - 1)], where(i < given.rows, given.columns, 0)
            row.clear(LANES - 1)
            row.since(LANES - 1).copy(given[i], length)
            row.since(LANES - 1 + length).clear(kind.columns - (LANES - 1) - length)
        found = [Variable(integer(0)) for _ in range(2)]
        for pair in loop(begin, smaller(end, pair_count(slots))):
            for b in loop(0, block_count(slots)):
                near = _kinds(kind, pair, b * LANES)
                with when(bits(((near[0, 0] | near[1, 0]) & FREE) != 0) != 0):
                    plain = bits(reduce(and_, (kinds == FREE for kinds in near.values()))) == -1
                    slots_of(slots, pair).set_item(b, where(plain, UNIFORM, integer(OWN)))
                    found[0].add(1)
                    found[1].add(where(plain, 0, integer(1)))
        for k, count in enumerate(found):
            counts.set_item(2 * index + k, count.get())


def _number(marks: Row, lowest: Value, slots: Row) -> None:
    """Gives a slot of its own to each block marked `lowest` or more."""
    count = Variable(integer(OWN))
    for k in loop(0, marks.size):
        own = marks.item(k) >= lowest
        slots.set_item(k, where(own, count.get(), marks.item(k)))
        count.set(where(own, count.get() + 1, count.get()))


def _stencil(nodes: Nodes, weights: dict[Offset, Value], c: Value, half: int) -> dict[Offset, Value]:
    d = (weights[SIDES[0]] + weights[SIDES[3]]) + (weights[SIDES[1]] + weights[SIDES[2]]) + c
    if nodes.plain:
        return {CENTRE: d} | {side: -w for side, w in weights.items()}
    d = where(nodes.kind[half, 0] == PINNED, where(d != 0, 2 * d, 1), d)
    free = nodes.free(half)
    return {CENTRE: where(free, d, 0)} | {
        (y, x): where(free & nodes.free(half + y, x), -w, 0) for (y, x), w in weights.items()
    }


@kernel
def stencils(packed: Packed, lowest: Value, slots: Matrix, entries: Row) -> None:
    """Level 0: the operator among free nodes. Each band fills the UNIFORM entry from its first such block."""
    equation, out = Equation(*packed), Table(slots, entries, CROSS, has_inverse=True)
    _number(equation.slots.flat, lowest, slots.flat)
    entries.clear(OWN * out.entry_size)
    for _, _, begin, end in equation.bands.shared():
        filled = Variable(integer(0))
        for pair in loop(begin, end):
            for j, block in out.blocks(pair):
                with when((block.slot != UNIFORM) | (filled.get() == 0)):
                    filled.set(where(block.slot == UNIFORM, 1, filled.get()))
                    for plain in either(slots_of(equation.slots, pair).item(j >> 4) == UNIFORM):
                        nodes = Nodes(equation, pair, j, plain)
                        for half, parts in enumerate(zip(nodes.weights(), nodes.term(REACTION), strict=True)):
                            taps = _stencil(nodes, *parts, half)
                            block.set_taps(half, {at: spread(tap, out.entries.element) for at, tap in taps.items()})
