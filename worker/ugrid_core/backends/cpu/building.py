"""Builds the coarse levels of a table, one after the other, in the room that it is given."""

from functools import reduce
from operator import or_

from ...native.tracing import FLOAT64, Matrix, Row, Value, Variable, either, integer, kernel, loop, when
from ...native.tracing.simd import where
from .coarsen import blend_transpose, coarsen
from .layout import (
    EMPTY,
    OWN,
    SQUARE,
    UNIFORM,
    block_count,
    entry_size,
    pair_count,
    slots_of,
)
from .levels import COUNT, INTERPOLATION, RESTRICTION, SLOTS, SLOTS_AT, STENCIL, Level


def _plan(fine: Matrix, coarse: Matrix) -> Value:
    """Gives the coarse blocks their slots, and returns how many there are.

    A block over no unknown stays EMPTY. One that sees only uniform stencils within two nodes is UNIFORM.
    """
    count = Variable(integer(OWN))
    for pair in loop(0, pair_count(coarse)):
        for b in loop(0, block_count(coarse)):
            under = {(y, x): slots_of(fine, 2 * pair + y).item(2 * b + x) for y in range(-1, 3) for x in range(-1, 3)}
            with when((under[0, 0] | under[0, 1] | under[1, 0] | under[1, 1]) != EMPTY):
                plain = reduce(or_, (slot - UNIFORM for slot in under.values())) == 0
                slots_of(coarse, pair).set_item(b, where(plain, UNIFORM, count.get()))
                count.set(where(plain, count.get(), count.get() + 1))
    return count.get()


def _build_level(fine: Level, coarse: Level, blended: Row) -> None:
    """With room in `blended`, R first follows Aᵀ, and then P follows (A + Aᵀ)/2. Else R is P, and follows A."""
    upwinded, a = blended.size != 0, fine.stencil
    guide = fine.table(where(upwinded, blended.address, a.entries.address), stencil=True)
    for turn in loop(where(upwinded, integer(0), 1), 2):
        with when(upwinded):
            blend_transpose(a, where(turn == 0, Value(FLOAT64(1)), 0.5), guide)
        p = coarse.table(coarse.row.item(where(turn == 0, integer(RESTRICTION), INTERPOLATION)), stencil=False)
        coarsen(a, guide, coarse.restriction, p, coarse.stencil, turn == 1, fine.bands)


@kernel
def build(
    table: Matrix, finest_slots: Matrix, finest: Row, slots: Row, room: Row, blended: Row, threads: Value
) -> Value:
    """Builds as many more levels as `room` holds. Returns the size of the next one, or 0 if none is left."""
    table[0].set_item(SLOTS, finest_slots.flat.address)
    table[0].set_item(STENCIL, finest.address)
    used, needed = Variable(integer(0)), Variable(integer(0))

    def level(depth: Value, is_finest: bool = False) -> Level:
        return Level(table[depth], room.element, is_finest, threads)

    for depth in loop(1, table.rows):
        row = table[depth]
        with when((row.item(STENCIL) == 0) & (needed.get() == 0)):
            with when(row.item(COUNT) == 0):
                row.set_item(SLOTS, slots.since(row.item(SLOTS_AT)).address)
                row.set_item(COUNT, _plan(level(depth - 1).slots, level(depth).slots))
            stencils, weights = (row.item(COUNT) * entry_size(SQUARE, has_inverse) for has_inverse in (True, False))
            apart = where(blended.size != 0, weights, 0)
            size = stencils + weights + apart
            for fits in either(used.get() + size <= room.size):
                if not fits:
                    needed.set(size)
                    continue
                for column, start in ((STENCIL, 0), (INTERPOLATION, stencils), (RESTRICTION, stencils + apart)):
                    row.set_item(column, room.since(used.get() + start).address)
                used.add(size)
                for is_finest in either(depth == 1):
                    _build_level(level(depth - 1, is_finest), level(depth), blended)
    return needed.get()
