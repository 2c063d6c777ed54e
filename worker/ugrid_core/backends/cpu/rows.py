"""The steps of the cycle, each on one row.

Row i of a vector is at `i & wrap`: `wrap` is WHOLE for a full vector and RING for a buffer of the last four
rows, so that the same step serves kernels that keep their intermediate values in the cache.
"""

from ugrid_protocol.arrays import Array

from .jit import inline
from .layout import (
    CENTRE,
    EAST,
    EMPTY,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SOUTH,
    SOUTH_EAST,
    SOUTH_WEST,
    TAP,
    TOP,
    WEST,
    has_corners,
    tap,
)
from .simd import LANES, Vec, evens, from_east, from_west, load, odds, spread, store, zip_high, zip_low

WHOLE, RING = -1, 3


@inline
def apply(table: Array, slot: int, x: Array, wrap: int, i: int, j: int) -> Vec:
    """A·x for one block."""
    up, mid, down = (i - 1) & wrap, i & wrap, (i + 1) & wrap
    one = tap(table, slot, NORTH) * load(x, up, j) + tap(table, slot, SOUTH) * load(x, down, j)
    two = tap(table, slot, WEST) * load(x, mid, j - 1) + tap(table, slot, EAST) * load(x, mid, j + 1)
    if has_corners(table):
        one += tap(table, slot, NORTH_WEST) * load(x, up, j - 1)
        two += tap(table, slot, NORTH_EAST) * load(x, up, j + 1)
        one += tap(table, slot, SOUTH_WEST) * load(x, down, j - 1)
        two += tap(table, slot, SOUTH_EAST) * load(x, down, j + 1)
    return one + (two + tap(table, slot, CENTRE) * load(x, mid, j))


@inline
def residual_row(slots: Array, table: Array, r: Array, e: Array, wrap: int, i: int, out: Array) -> None:
    """Ring `out` = r − A·e."""
    for b in range(1, slots.shape[1] - 3):
        slot, j = slots[i, b], b * LANES
        if slot != EMPTY:
            store(out, i & RING, j, load(r, i, j) - apply(table, slot, e, wrap, i, j))


@inline
def restrict_row(active: Array, slots: Array, table: Array, ring: Array, i: int, out: Array) -> None:
    """Coarse row i = the weighted sum of the three fine rows around it."""
    for b in range(1, slots.shape[1] - 3):
        if active[i, b] == EMPTY:
            continue
        slot, j, value = slots[i, b], (2 * b - 1) * LANES, spread(0.0, out)
        for y in range(3):
            row = (2 * i - TOP + y) & RING
            low, high = load(ring, row, j), load(ring, row, j + LANES)
            left = evens(low, high)
            value += tap(table, slot, TAP[y, 0]) * left + tap(table, slot, TAP[y, 1]) * odds(low, high)
            value += tap(table, slot, TAP[y, 2]) * from_east(left, load(ring, row, j + 2 * LANES))
        store(out, i, b * LANES, value)


@inline
def _spill(active: Array, slots: Array, table: Array, e: Array, i: int, b: int, y: int) -> Vec:
    """What coarse block [i, b] gives to the three fine nodes in row y of the 3×3 around each node."""
    if active[i, b] == EMPTY:
        zero = spread(0.0, e)
        return zero, zero, zero
    slot, v = slots[i, b], load(e, i, b * LANES)
    return tap(table, slot, TAP[y, 0]) * v, tap(table, slot, TAP[y, 1]) * v, tap(table, slot, TAP[y, 2]) * v


@inline
def interpolate_row(
    fine: Array, active: Array, slots: Array, table: Array, coarse_e: Array, i: int, e: Array, wrap: int
) -> None:
    """Fine row i of e += P·coarse_e."""
    over, carry = (i + TOP) // 2, spread(0.0, e)
    for b in range(1, (fine.shape[1] - 2) // 2):
        if not fine[i, 2 * b - 1] | fine[i, 2 * b] | fine[i, 2 * b + 1]:
            carry = spread(0.0, e)
            continue
        if i & 1:
            left, middle, right = _spill(active, slots, table, coarse_e, over, b, 1)
        else:
            left, middle, right = _spill(active, slots, table, coarse_e, over, b, 0)
            more = _spill(active, slots, table, coarse_e, over - 1, b, 2)
            left, middle, right = left + more[0], middle + more[1], right + more[2]
        left += from_west(carry, right)
        carry, j = right, (2 * b - 1) * LANES
        store(e, i & wrap, j, load(e, i & wrap, j) + zip_low(left, middle))
        store(e, i & wrap, j + LANES, load(e, i & wrap, j + LANES) + zip_high(left, middle))
