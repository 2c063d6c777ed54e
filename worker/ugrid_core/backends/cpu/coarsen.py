"""Interpolation weights and coarse stencils, as backends/reference/levels.py defines them.

Each step works on 16 coarse nodes of one row. Coarse row I lies over fine pair I, and coarse block b over the fine
blocks 2b and 2b + 1; splitting those into even and odd lanes lines them up with the coarse nodes.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import or_

from ...native.tracing import LANES, Operand, Value, add_up, integer, loop, when
from ...native.tracing.simd import absolute, bits, evens, from_east, from_west, larger, odds, smaller, spread, where
from ..constants import PROMOTE_BELOW, SINK_SHARE, TINY_COUPLING
from .bands import Bands
from .layout import (
    CENTRE,
    CROSS,
    SQUARE,
    UNIFORM,
    Block,
    Offset,
    Table,
    occupied,
    pair_count,
    reciprocal,
    slots_of,
)
from .steps import Step, pipeline

Blocks = Callable[[Operand, Operand], Block]  # by pair and block
Taps = dict[Offset, Value]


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


def coarsen(fine: Table, guide: Table, r: Table, p: Table, coarse: Table, multiply: Value, bands: Bands) -> None:
    """p = the interpolation weights that the stencils of `guide` give; then, if `multiply`, coarse = R·A·P.

    r may be p. The product follows the weights down the level, while the stencils are still in the cache.
    """
    origin = integer(0)
    _set_shared(p, _weights(_Under(_everywhere(guide), origin, origin)))
    with when(multiply):
        under = _Under(_everywhere(fine), origin, origin)
        _set_shared(coarse, _product(under, _everywhere(r), _everywhere(p), origin, origin))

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


def blend_transpose(stencil: Table, share: Value, out: Table) -> None:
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
