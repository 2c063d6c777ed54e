"""Set-up kernels: interpolation weights and coarse stencils, as backends/reference/levels.py defines them.

Each step works on 16 coarse nodes of one row. Coarse row I lies over fine pair I, and coarse block b over the fine
blocks 2b and 2b + 1; splitting those into even and odd lanes lines them up with the coarse nodes.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import or_

from ..constants import PROMOTE_BELOW, SINK_SHARE, TINY_COUPLING
from .bands import Bands
from .layout import (
    CENTRE,
    CROSS,
    EMPTY,
    OWN,
    SQUARE,
    UNIFORM,
    Block,
    Offset,
    Table,
    block_count,
    entry_size,
    occupied,
    pair_count,
    reciprocal,
    slots_of,
)
from .levels import COUNT, INTERPOLATION, RESTRICTION, SLOTS, SLOTS_AT, STENCIL, Level
from .steps import Step, pipeline
from .tracing import FLOAT64, LANES, Matrix, Operand, Row, Value, Variable, add_up, either, integer, kernel, loop, when
from .tracing.simd import absolute, bits, evens, from_east, from_west, larger, odds, smaller, spread, where

Blocks = Callable[[Operand, Operand], Block]  # by pair and block
Taps = dict[Offset, Value]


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


class _Under:
    """The fine stencils around 16 coarse nodes."""

    def __init__(self, blocks: Blocks, row: Value, b: Value) -> None:
        self.block = cache(lambda y, x: blocks(row + y, 2 * b + x))
        self.offsets = self.block(0, 0).offsets
        self.tap = cache(self._tap)

    def _tap(self, node: Offset, offset: Offset) -> Value:
        """A tap of the fine node that lies at `node` from each coarse one, up to two away."""
        y, x = node

        def part(k: int) -> Value:
            return self.block((y + 1) // 2, k).tap((y + 1) % 2, offset)

        if x in (-1, 0):
            return (evens if x else odds)(part(0), part(1))
        if x == -2:
            return from_west(part(-1), self.tap((y, 0), offset))
        return from_east(self.tap((y, x - 2), offset), part(2) if x == 1 else odds(part(2), part(2)))


def _edge_weight(fine: _Under, node: Offset, active: Value) -> Value:
    # The stencil, collapsed onto the line through both coarse nodes.
    sides = {
        side: add_up(fine.tap(node, (y, x)) for y, x in fine.offsets if y * node[0] + x * node[1] == side)
        for side in (-1, 0, 1)
    }
    d, beyond = fine.tap(node, CENTRE), fine.tap((2 * node[0], 2 * node[1]), CENTRE) != 0
    tiny = TINY_COUPLING * absolute(d)
    towards, away = where(active, larger(-sides[-1], tiny), 0), where(beyond, larger(-sides[1], tiny), 0)
    sink = larger(sides[-1] + sides[1] + sides[0], 0)
    lopsided = smaller(sink, absolute(towards - away))
    weight = towards * reciprocal(towards + away + lopsided + SINK_SHARE * (sink - lopsided))
    return where((towards + away == 0) & (sink < PROMOTE_BELOW * d), 1, weight) if sum(node) < 0 else weight


def _weights(fine: _Under) -> Taps:
    """Each coarse node's weights at the 3×3 fine nodes around it. A corner node solves its own equation."""
    centre = fine.tap(CENTRE, CENTRE)
    active = centre != 0
    weights = {CENTRE: where(active, spread(1, centre.type.element), 0)}
    weights |= {node: _edge_weight(fine, node, active) for node in CROSS[1:]}
    for y, x in SQUARE[5:]:
        inwards = [offset for offset in ((-y, -x), (-y, 0), (0, -x)) if offset in fine.offsets]
        pull = sum(fine.tap((y, x), (dy, dx)) * weights[y + dy, x + dx] for dy, dx in inwards)
        weights[y, x] = -pull * reciprocal(fine.tap((y, x), CENTRE))
    return weights


def _product(fine: _Under, r: Blocks, p: Blocks, row: Value, b: Value) -> Taps:
    """R·A·P in two steps: the 5×5 patch of R·A, row by row, against the weights of nine coarse nodes."""
    rows = {y: (row + y) >> 1 for y in (-1, 0, 1)}
    own, near = r(rows[0], b), cache(lambda y, x: p(rows[y], b + x))

    def weight(node: Offset, offset: Offset) -> Value:
        here, there = (near(node[0], x).tap((row + node[0]) & 1, offset) for x in (0, node[1]))
        return {0: here, -1: from_west(there, here), 1: from_east(here, there)}[node[1]]

    taps: Taps = {}
    for y, x in ((y, x) for y in range(-2, 3) for x in range(-2, 3)):
        sources = [(y - dy, x - dx, dy, dx) for dy, dx in fine.offsets if (y - dy, x - dx) in SQUARE]
        if not sources:
            continue
        entry = add_up(own.tap(row & 1, (ny, nx)) * fine.tap((ny, nx), (dy, dx)) for ny, nx, dy, dx in sources)
        for cy, cx in SQUARE:
            if (y - 2 * cy, x - 2 * cx) in SQUARE:
                taps[cy, cx] = entry * weight((cy, cx), (y - 2 * cy, x - 2 * cx)) + taps.get((cy, cx), 0)
    return taps


def _share_if_uniform(tables: tuple[Table, ...], pair: Value, b: Value, slot: Value) -> None:
    """Points a block at UNIFORM if it came out equal to that, which keeps boundary layers thin."""

    def differs(table: Table, count: int) -> Value:
        mine, common = table.in_slot(slot).values, table.in_slot(UNIFORM).values
        return reduce(or_, (mine[k * LANES] != common[k * LANES] for k in range(count)))

    alike_at_first = bits(differs(tables[0], 2)) == 0  # most differ in the first tap
    with when(alike_at_first), when(bits(reduce(or_, (differs(table, 2 * len(SQUARE)) for table in tables))) == 0):
        slots_of(tables[0].slots, pair).set_item(b, UNIFORM)


def _set_shared(table: Table, taps: Taps) -> None:
    """Fills the two entries that belong to no one block."""
    table.entries.clear(table.entry_size)
    for half in (0, 1):
        table.in_slot(UNIFORM).set_taps(half, taps)


def _everywhere(table: Table) -> Blocks:
    return lambda pair, b: table.in_slot(UNIFORM)


def _coarsen(fine: Table, guide: Table, r: Table, p: Table, coarse: Table, multiply: Value, bands: Bands) -> None:
    """p = the interpolation weights that the stencils of `guide` give; then, if `multiply`, coarse = R·A·P.

    r may be p. The product follows the weights down the level, while the stencils are still in the cache.
    """
    origin = integer(0)
    _set_shared(p, _weights(_Under(_everywhere(guide), origin, origin)))
    with when(multiply):
        _set_shared(
            coarse, _product(_Under(_everywhere(fine), origin, origin), _everywhere(r), _everywhere(p), origin, origin)
        )

    def weights(pair: Value) -> None:
        for j, slot in occupied(coarse.slots, pair):
            with when(slot != UNIFORM):
                for half in loop(0, 2):
                    p.in_slot(slot).set_taps(half, _weights(_Under(guide.block, 2 * pair + half, j >> 4)))

    def product(pair: Value) -> None:
        for j, slot in occupied(coarse.slots, pair):
            with when(multiply & (slot != UNIFORM)):
                for half in loop(0, 2):
                    row, b = 2 * pair + half, j >> 4
                    taps = _product(_Under(fine.block, row, b), r.block, p.block, row, b)
                    coarse.in_slot(slot).set_taps(half, taps)
                _share_if_uniform((coarse, r, p), pair, j >> 4, slot)

    for _, _, begin, end in bands.shared():
        pipeline([Step(weights), Step(product)], begin >> 1, end >> 1)


def _blend_transpose(stencil: Table, share: Value, out: Table) -> None:
    """(1 − share)·A + share·Aᵀ, where Aᵀ's tap towards a neighbour is that neighbour's tap back."""
    _set_shared(out, dict.fromkeys(out.offsets, spread(0, out.entries.element)))
    for pair in loop(0, pair_count(stencil.slots)):
        for j, a in stencil.blocks(pair):
            for half in (0, 1):
                taps = {}
                for y, x in a.offsets:
                    row, mine = half + y, a.tap(half, (y, x))
                    here, there = (stencil.block(pair + row // 2, (j >> 4) + k).tap(row % 2, (-y, -x)) for k in (0, x))
                    back = {0: here, -1: from_west(there, here), 1: from_east(here, there)}[x]
                    taps[y, x] = mine + share * (back - mine)
                out.in_slot(a.slot).set_taps(half, taps)


def _build_level(fine: Level, coarse: Level, blended: Row) -> None:
    """With room in `blended`, R first follows Aᵀ, and then P follows (A + Aᵀ)/2. Else R is P, and follows A."""
    upwinded, a = blended.size != 0, fine.stencil
    guide = fine.table(where(upwinded, blended.address, a.entries.address), stencil=True)
    for turn in loop(where(upwinded, integer(0), 1), 2):
        with when(upwinded):
            _blend_transpose(a, where(turn == 0, Value(FLOAT64(1)), 0.5), guide)
        p = coarse.table(coarse.row.item(where(turn == 0, integer(RESTRICTION), INTERPOLATION)), stencil=False)
        _coarsen(a, guide, coarse.restriction, p, coarse.stencil, turn == 1, fine.bands)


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
