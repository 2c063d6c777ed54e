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
    OWN,
    SOUTH,
    SOUTH_EAST,
    SOUTH_WEST,
    TAP,
    TOP,
    UNIFORM,
    WEST,
    has_corners,
    tap,
)
from .simd import (
    LANES,
    Vec,
    evens,
    from_east,
    from_west,
    load,
    odds,
    prefetch,
    spread,
    store,
    zip_high,
    zip_low,
)

WHOLE, RING = -1, 3


@inline
def stencil_of(table: Array, slot: int) -> Vec:
    """A block's nine taps. Loops keep them in registers for as long as the slot stays the same."""
    five = (
        tap(table, slot, 0),
        tap(table, slot, 1),
        tap(table, slot, 2),
        tap(table, slot, 3),
        tap(table, slot, 4),
    )
    if has_corners(table):
        return (*five, tap(table, slot, 5), tap(table, slot, 6), tap(table, slot, 7), tap(table, slot, 8))
    zero = spread(0.0, table)
    return (*five, zero, zero, zero, zero)


@inline
def _sideways(x: Array, row: int, j: int, west: Vec, east: Vec) -> Vec:
    """Shuffles of aligned loads are faster than loads that straddle cache lines."""
    here = load(x, row, j)
    return west * from_west(load(x, row, j - LANES), here) + east * from_east(here, load(x, row, j + LANES))


@inline
def couplings(a: Vec, corners: bool, x: Array, wrap: int, i: int, j: int) -> Vec:
    """The vertical, horizontal and diagonal parts of (A − D)·x for one block."""
    up, down = (i - 1) & wrap, (i + 1) & wrap
    vertical = a[NORTH] * load(x, up, j) + a[SOUTH] * load(x, down, j)
    across, diagonal = _sideways(x, i & wrap, j, a[WEST], a[EAST]), spread(0.0, x)
    if corners:
        diagonal = _sideways(x, up, j, a[NORTH_WEST], a[NORTH_EAST])
        diagonal += _sideways(x, down, j, a[SOUTH_WEST], a[SOUTH_EAST])
    return vertical, across, diagonal


@inline
def residual_of(a: Vec, corners: bool, r: Array, e: Array, wrap: int, i: int, j: int) -> Vec:
    """r − A·e for one block."""
    vertical, across, diagonal = couplings(a, corners, e, wrap, i, j)
    return (load(r, i, j) - a[CENTRE] * load(e, i & wrap, j) - vertical) - (across + diagonal)


@inline
def fetch_ahead(slots: Array, table: Array, i: int, b: int, first: int, last: int) -> None:
    """Starts to fetch taps `first` to before `last` of a block that a later row will need.

    A row is first touched in a step that computes little. Spreading its fetch over the steps before lets
    memory and arithmetic overlap.
    """
    if slots[i, b] >= OWN:
        for k in range(first, min(last, table.shape[1] // LANES)):
            prefetch(table, slots[i, b], k * LANES)


@inline
def residual_row(slots: Array, table: Array, r: Array, e: Array, wrap: int, i: int, out: Array) -> None:
    """Ring `out` = r − A·e."""
    held, a = UNIFORM, stencil_of(table, UNIFORM)
    for b in range(1, slots.shape[1] - 3):
        slot, j = slots[i, b], b * LANES
        if slot != EMPTY:
            if slot != held:
                held, a = slot, stencil_of(table, slot)
            fetch_ahead(slots, table, i + 3, b, 3, 9)
            store(out, i & RING, j, residual_of(a, has_corners(table), r, e, wrap, i, j))


@inline
def restrict_row(active: Array, slots: Array, table: Array, ring: Array, i: int, out: Array) -> None:
    """Coarse row i = the weighted sum of the three fine rows around it."""
    for b in range(1, slots.shape[1] - 3):
        if active[i, b] == EMPTY:
            continue
        slot, j, value = slots[i, b], (2 * b - 1) * LANES, spread(0.0, out)
        fetch_ahead(slots, table, i + 1, b, 0, 9)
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
            fetch_ahead(slots, table, over + 1, b, 0, 9)
            prefetch(coarse_e, over + 1, b * LANES)
            left, middle, right = _spill(active, slots, table, coarse_e, over, b, 1)
        else:
            left, middle, right = _spill(active, slots, table, coarse_e, over, b, 0)
            more = _spill(active, slots, table, coarse_e, over - 1, b, 2)
            left, middle, right = left + more[0], middle + more[1], right + more[2]
        left += from_west(carry, right)
        carry, j = right, (2 * b - 1) * LANES
        store(e, i & wrap, j, load(e, i & wrap, j) + zip_low(left, middle))
        store(e, i & wrap, j + LANES, load(e, i & wrap, j + LANES) + zip_high(left, middle))
