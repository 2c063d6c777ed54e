"""Set-up kernels: interpolation weights and coarse stencils, as backends/reference/levels.py defines them.

Each works on the 16 coarse nodes of one block. Coarse block [i, b] lies over the fine rows from `_fine_row(i)`
and the fine blocks from 2b − 1; splitting those into even and odd lanes lines them up with the coarse nodes.
"""

import numpy as np
from numba import prange

from ugrid_protocol.arrays import Array

from ..constants import PROMOTE_BELOW, SINK_SHARE, TINY_COUPLING
from .jit import inline, kernel, serial
from .layout import (
    BOTTOM,
    CENTRE,
    EMPTY,
    OWN,
    TAP,
    TOP,
    UNIFORM,
    has_corners,
    reciprocal,
    share_if_uniform,
    tap,
)
from .simd import (
    LANES,
    Vec,
    absolute,
    evens,
    from_east,
    from_west,
    larger,
    odds,
    smaller,
    spread,
    store,
    where,
)


@inline
def _fine_row(i: int) -> int:
    return 2 * i - TOP


@kernel
def plan_weights(fine: Array, coarse: Array) -> None:
    """Coarse blocks over no unknown stay EMPTY; those whose weights see only uniform stencils share them."""
    for i in range(TOP, coarse.shape[0] - BOTTOM):
        row = _fine_row(i)
        for b in range(1, (fine.shape[1] - 2) // 2):
            left = 2 * b - 1
            if fine[row, left] | fine[row, left + 1] | fine[row + 1, left] | fine[row + 1, left + 1]:
                other = 0
                for k in range(3):
                    other |= (fine[row + k, left] ^ 1) | (fine[row + k, left + 1] ^ 1)
                    other |= fine[row + k, left + 2] ^ 1
                coarse[i, b] = OWN if other else UNIFORM


@kernel
def plan_stencils(fine: Array, weights: Array, coarse: Array) -> None:
    """A coarse stencil is uniform if the fine ones under it are, and the weights all round it."""
    plan_weights(fine, coarse)
    for i in range(TOP, coarse.shape[0] - BOTTOM):
        for b in range(1, coarse.shape[1] - 1):
            if coarse[i, b] == UNIFORM:
                other = 0
                for k in range(i - 1, i + 2):
                    other |= (weights[k, b - 1] ^ 1) | (weights[k, b] ^ 1) | (weights[k, b + 1] ^ 1)
                coarse[i, b] = OWN if other else UNIFORM


@inline
def _under(slots: Array, table: Array, row: int, left: int, column: int, k: int) -> Vec:
    """Tap k at fine column 2J + `column` for each coarse column J; `column` runs from −1 to 3."""
    if k >= 5 and not has_corners(table):
        return spread(0.0, table)
    low, high = tap(table, slots[row, left], k), tap(table, slots[row, left + 1], k)
    if column == 0:
        return evens(low, high)
    if column == 1:
        return odds(low, high)
    if column == -1:
        return from_west(tap(table, slots[row, left - 1], k), odds(low, high))
    after = tap(table, slots[row, left + 2], k)
    if column == 2:
        return from_east(evens(low, high), after)
    return from_east(odds(low, high), odds(after, after))


@inline
def _edge_weight(slots: Array, table: Array, row: int, left: int, y: int, x: int, active: Vec) -> Vec:
    """The coarse node's weight at the fine node beside it, at [y, x] of the 3×3 around it."""
    towards = away = sink = spread(0.0, table)
    for ky in range(3):
        for kx in range(3):
            a = _under(slots, table, row + y, left, x, TAP[ky, kx])
            sink += a
            side = (ky - 1) * (y - 1) + (kx - 1) * (x - 1)
            if side < 0:
                towards -= a
            elif side > 0:
                away -= a
    d = _under(slots, table, row + y, left, x, CENTRE)
    beyond = _under(slots, table, row + 2 * y - 1, left, 2 * x - 1, CENTRE) != 0
    tiny = TINY_COUPLING * absolute(d)
    towards, away = where(active, larger(towards, tiny), 0), where(beyond, larger(away, tiny), 0)
    sink = larger(sink, 0)
    lopsided = smaller(sink, absolute(towards - away))
    weight = towards * reciprocal(towards + away + lopsided + SINK_SHARE * (sink - lopsided))
    if y + x == 1:
        return where((towards + away == 0) & (sink < PROMOTE_BELOW * d), 1, weight)
    return weight


@inline
def _corner_weight(
    slots: Array, table: Array, row: int, left: int, y: int, x: int, centre: Vec, along: Vec, across: Vec
) -> Vec:
    """Solves the corner node's own equation, given the weights `along` its column and `across` its row."""
    pull = _under(slots, table, row + y, left, x, TAP[2 - y, 2 - x]) * centre
    pull += _under(slots, table, row + y, left, x, TAP[2 - y, 1]) * along
    pull += _under(slots, table, row + y, left, x, TAP[1, 2 - x]) * across
    return (0 - pull) * reciprocal(_under(slots, table, row + y, left, x, CENTRE))


@serial
def _weights_block(slots: Array, table: Array, row: int, left: int, out: Array, slot: int) -> None:
    active = _under(slots, table, row + 1, left, 1, CENTRE) != 0
    centre = where(active, spread(1.0, table), 0)
    north = _edge_weight(slots, table, row, left, 0, 1, active)
    west = _edge_weight(slots, table, row, left, 1, 0, active)
    east = _edge_weight(slots, table, row, left, 1, 2, active)
    south = _edge_weight(slots, table, row, left, 2, 1, active)
    store(out, slot, 0 * LANES, centre)
    store(out, slot, 1 * LANES, north)
    store(out, slot, 2 * LANES, west)
    store(out, slot, 3 * LANES, east)
    store(out, slot, 4 * LANES, south)
    store(out, slot, 5 * LANES, _corner_weight(slots, table, row, left, 0, 0, centre, west, north))
    store(out, slot, 6 * LANES, _corner_weight(slots, table, row, left, 0, 2, centre, east, north))
    store(out, slot, 7 * LANES, _corner_weight(slots, table, row, left, 2, 0, centre, west, south))
    store(out, slot, 8 * LANES, _corner_weight(slots, table, row, left, 2, 2, centre, east, south))


@serial
def _weights_rows(slots: Array, table: Array, out_slots: Array, out: Array, begin: int, end: int) -> None:
    for i in range(TOP + begin, TOP + end):
        for b in range(1, out_slots.shape[1] - 3):
            if out_slots[i, b] >= OWN:
                _weights_block(slots, table, _fine_row(i), 2 * b - 1, out, out_slots[i, b])
                share_if_uniform(out_slots, out, i, b)


# Slots around which everything is uniform; running a block's kernel on them gives the UNIFORM entry.
_PLAIN = np.full((6, 6), UNIFORM, np.int32)


@kernel
def weights(slots: Array, table: Array, out_slots: Array, out: Array, bounds: Array) -> None:
    """Operator-dependent interpolation weights."""
    _weights_block(_PLAIN.copy(), table, 1, 1, out, UNIFORM)
    if bounds.size == 2:
        _weights_rows(slots, table, out_slots, out, bounds[0], bounds[1])
        return
    for part in prange(bounds.size - 1):
        _weights_rows(slots, table, out_slots, out, bounds[part], bounds[part + 1])


@inline
def _restricted(slots: Array, table: Array, row: int, left: int, r: Array, r_slot: int, y: int, x: int) -> Vec:
    """Entry [y, x] of the 5×5 patch of R·A around the coarse node."""
    value = spread(0.0, table)
    for ny in range(max(0, y - 2), min(3, y + 1)):
        for nx in range(max(0, x - 2), min(3, x + 1)):
            value += tap(r, r_slot, TAP[ny, nx]) * _under(slots, table, row + ny, left, nx, TAP[y - ny, x - nx])
    return value


@inline
def _patch_row(slots: Array, table: Array, row: int, left: int, r: Array, r_slot: int, y: int) -> Vec:
    return (
        _restricted(slots, table, row, left, r, r_slot, y, 0),
        _restricted(slots, table, row, left, r, r_slot, y, 1),
        _restricted(slots, table, row, left, r, r_slot, y, 2),
        _restricted(slots, table, row, left, r, r_slot, y, 3),
        _restricted(slots, table, row, left, r, r_slot, y, 4),
    )


@inline
def _meet(patch: Vec, p_slots: Array, p: Array, i: int, b: int, y: int, sums: Vec) -> Vec:
    """Adds one row of the patch times row y of the weights of the three coarse nodes around [i, b]."""
    before, here, after = p_slots[i, b - 1], p_slots[i, b], p_slots[i, b + 1]
    left, middle, right = tap(p, here, TAP[y, 0]), tap(p, here, TAP[y, 1]), tap(p, here, TAP[y, 2])
    west = patch[0] * from_west(tap(p, before, TAP[y, 1]), middle)
    west += patch[1] * from_west(tap(p, before, TAP[y, 2]), right)
    east = patch[3] * from_east(left, tap(p, after, TAP[y, 0]))
    east += patch[4] * from_east(middle, tap(p, after, TAP[y, 1]))
    return sums[0] + west, sums[1] + patch[1] * left + patch[2] * middle + patch[3] * right, sums[2] + east


@serial
def _product_block(
    slots: Array,
    table: Array,
    row: int,
    r_slots: Array,
    r: Array,
    p_slots: Array,
    p: Array,
    i: int,
    b: int,
    out: Array,
    slot: int,
) -> None:
    """R·A·P in two steps: the 5×5 patch of R·A, row by row, against the weights of nine coarse nodes."""
    left, r_slot, zero = 2 * b - 1, r_slots[i, b], spread(0.0, table)
    above = level = below = (zero, zero, zero)
    patch = _patch_row(slots, table, row, left, r, r_slot, 0)
    above = _meet(patch, p_slots, p, i - 1, b, 1, above)
    patch = _patch_row(slots, table, row, left, r, r_slot, 1)
    above, level = _meet(patch, p_slots, p, i - 1, b, 2, above), _meet(patch, p_slots, p, i, b, 0, level)
    patch = _patch_row(slots, table, row, left, r, r_slot, 2)
    level = _meet(patch, p_slots, p, i, b, 1, level)
    patch = _patch_row(slots, table, row, left, r, r_slot, 3)
    level, below = _meet(patch, p_slots, p, i, b, 2, level), _meet(patch, p_slots, p, i + 1, b, 0, below)
    patch = _patch_row(slots, table, row, left, r, r_slot, 4)
    below = _meet(patch, p_slots, p, i + 1, b, 1, below)
    for x in range(3):
        store(out, slot, TAP[0, x] * LANES, above[x])
        store(out, slot, TAP[1, x] * LANES, level[x])
        store(out, slot, TAP[2, x] * LANES, below[x])


@serial
def _product_rows(
    slots: Array,
    table: Array,
    r_slots: Array,
    r: Array,
    p_slots: Array,
    p: Array,
    out_slots: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    for i in range(TOP + begin, TOP + end):
        for b in range(1, out_slots.shape[1] - 3):
            if out_slots[i, b] >= OWN:
                _product_block(slots, table, _fine_row(i), r_slots, r, p_slots, p, i, b, out, out_slots[i, b])
                share_if_uniform(out_slots, out, i, b)


@kernel
def product(
    slots: Array,
    table: Array,
    r_slots: Array,
    r: Array,
    p_slots: Array,
    p: Array,
    out_slots: Array,
    out: Array,
    bounds: Array,
) -> None:
    """The coarse operator R·A·P."""
    plain = _PLAIN.copy()
    _product_block(plain, table, 1, plain, r, plain, p, 1, 1, out, UNIFORM)
    if bounds.size == 2:
        _product_rows(slots, table, r_slots, r, p_slots, p, out_slots, out, bounds[0], bounds[1])
        return
    for part in prange(bounds.size - 1):
        _product_rows(slots, table, r_slots, r, p_slots, p, out_slots, out, bounds[part], bounds[part + 1])


@kernel
def blend_transpose(slots: Array, table: Array, share: float, out_slots: Array, out: Array) -> None:
    """(1 − share)·A + share·Aᵀ, where Aᵀ's tap towards a neighbour is that neighbour's tap back."""
    for i in range(TOP, slots.shape[0] - BOTTOM):
        for b in range(1, slots.shape[1] - 3):
            if slots[i, b] == EMPTY:
                continue
            for y in range(3):
                for x in range(3):
                    k, back, row = TAP[y, x], TAP[2 - y, 2 - x], i + y - 1
                    if k >= 5 and not has_corners(table):
                        continue
                    other = tap(table, slots[row, b], back)
                    if x == 0:
                        other = from_west(tap(table, slots[row, b - 1], back), other)
                    elif x == 2:
                        other = from_east(other, tap(table, slots[row, b + 1], back))
                    mine = tap(table, slots[i, b], k)
                    store(out, out_slots[i, b], k * LANES, mine + share * (other - mine))
