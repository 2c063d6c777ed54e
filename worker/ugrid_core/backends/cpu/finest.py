"""The set-up of level 0: which blocks hold unknowns, and their stencils."""

from functools import reduce
from operator import and_

from ...discretise.system import FREE, PINNED
from ...native.tracing import LANES, Matrix, Row, Value, Variable, either, integer, kernel, loop, when
from ...native.tracing.simd import bits, smaller, spread, where
from .equation import SINK, Equation, NodeBlock, Packed, kinds_around
from .layout import (
    CENTRE,
    CROSS,
    EAST,
    NORTH,
    OWN,
    SOUTH,
    TOP,
    UNIFORM,
    WEST,
    Offset,
    Table,
    block_count,
    pair_count,
    slots_of,
)


@kernel
def classify(packed: Packed, given: Matrix, counts: Matrix) -> None:
    """Fills `kind` from the user's grid of kinds, and marks the slots. Counts each band's occupied and OWN blocks."""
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
                near = kinds_around(kind, pair, b * LANES)
                with when(bits(((near[0, 0] | near[1, 0]) & FREE) != 0) != 0):
                    plain = bits(reduce(and_, (kinds == FREE for kinds in near.values()))) == -1
                    slots_of(slots, pair).set_item(b, where(plain, UNIFORM, integer(OWN)))
                    found[0].add(1)
                    found[1].add(where(plain, 0, integer(1)))
        for k, count in enumerate(found):
            counts[index].set_item(k, count.get())


def _number(marks: Row, lowest: Value, slots: Row) -> None:
    """Gives a slot of its own to each block marked `lowest` or more."""
    count = Variable(integer(OWN))
    for k in loop(0, marks.size):
        own = marks.item(k) >= lowest
        slots.set_item(k, where(own, count.get(), marks.item(k)))
        count.set(where(own, count.get() + 1, count.get()))


def _stencil(nodes: NodeBlock, weights: dict[Offset, Value], c: Value, half: int) -> dict[Offset, Value]:
    d = (weights[NORTH] + weights[SOUTH]) + (weights[WEST] + weights[EAST]) + c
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
                        nodes = NodeBlock(equation, pair, j, plain)
                        for half, parts in enumerate(zip(nodes.weights(), nodes.term(SINK), strict=True)):
                            taps = _stencil(nodes, *parts, half)
                            block.set_taps(half, {at: spread(tap, out.entries.element) for at, tap in taps.items()})
