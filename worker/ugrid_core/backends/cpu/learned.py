"""The two halves of the cycle with the learned smoother S = D⁻¹(K∘A)D⁻¹, each in one pass over the level.

The steps follow one another down the grid a row apart, through ring buffers that stay in the cache, so a
level's arrays are read once per half. Threads overlap by a few rows instead of waiting for each other.
`k` holds a kernel for even and for odd rows, as taps whose lanes alternate between even and odd columns.
"""

from numba import prange

from ugrid_protocol.arrays import Array

from .jit import inline, kernel, serial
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
    TOP,
    WEST,
    has_corners,
    reciprocal,
    tap,
)
from .rows import RING, apply, interpolate_row, residual_row, restrict_row
from .simd import LANES, Vec, load, store


@inline
def _kernel_row(k: Array, i: int) -> Vec:
    """The taps for row i. The kernel is symmetric under reflection, so four values say it all."""
    return tap(k, i & 1, CENTRE), tap(k, i & 1, NORTH), tap(k, i & 1, WEST), tap(k, i & 1, NORTH_WEST)


@inline
def _smooth(table: Array, slot: int, taps: Vec, t: Array, inverse: Array, i: int, j: int) -> Vec:
    """D⁻¹(K∘A)·t for one block."""
    up, mid, down = (i - 1) & RING, i & RING, (i + 1) & RING
    vertical = tap(table, slot, NORTH) * load(t, up, j) + tap(table, slot, SOUTH) * load(t, down, j)
    across = tap(table, slot, WEST) * load(t, mid, j - 1) + tap(table, slot, EAST) * load(t, mid, j + 1)
    pull = taps[1] * vertical + taps[2] * across
    if has_corners(table):
        above = tap(table, slot, NORTH_WEST) * load(t, up, j - 1)
        above += tap(table, slot, NORTH_EAST) * load(t, up, j + 1)
        below = tap(table, slot, SOUTH_WEST) * load(t, down, j - 1)
        below += tap(table, slot, SOUTH_EAST) * load(t, down, j + 1)
        pull += taps[3] * (above + below)
    return taps[0] * load(t, mid, j) + load(inverse, mid, j) * pull


@inline
def _scale_row(slots: Array, table: Array, r: Array, i: int, inverse: Array, t: Array) -> None:
    """Rings `inverse` = D⁻¹ and t = D⁻¹r."""
    for b in range(1, slots.shape[1] - 3):
        slot, j = slots[i, b], b * LANES
        if slot != EMPTY:
            scale = reciprocal(tap(table, slot, CENTRE))
            store(inverse, i & RING, j, scale)
            store(t, i & RING, j, scale * load(r, i, j))


@inline
def _smooth_row(slots: Array, table: Array, k: Array, t: Array, inverse: Array, i: int, e: Array) -> None:
    """Ring e = S·r."""
    taps = _kernel_row(k, i)
    for b in range(1, slots.shape[1] - 3):
        if slots[i, b] != EMPTY:
            store(e, i & RING, b * LANES, _smooth(table, slots[i, b], taps, t, inverse, i, b * LANES))


@serial
def _down_rows(
    slots: Array,
    table: Array,
    k: Array,
    r: Array,
    active: Array,
    r_slots: Array,
    r_table: Array,
    coarse_r: Array,
    begin: int,
    end: int,
    rings: Array,
) -> None:
    inverse, t, e, left = rings[0], rings[1], rings[2], rings[3]
    low = TOP + 2 * begin
    for i in range(low - 2, TOP + 2 * end + 3):
        _scale_row(slots, table, r, i, inverse, t)
        if i >= low:
            _smooth_row(slots, table, k, t, inverse, i - 1, e)
        if i >= low + 2:
            residual_row(slots, table, r, e, RING, i - 2, left)
        if i >= low + 4 and not i & 1:
            restrict_row(active, r_slots, r_table, left, (i - 4 + TOP) // 2, coarse_r)


@kernel
def down(
    slots: Array,
    table: Array,
    k: Array,
    r: Array,
    active: Array,
    r_slots: Array,
    r_table: Array,
    coarse_r: Array,
    bounds: Array,
    rings: Array,
) -> None:
    """coarse_r = R(r − A·S₁r). `bounds` are coarse rows."""
    if bounds.size == 2:
        _down_rows(slots, table, k, r, active, r_slots, r_table, coarse_r, bounds[0], bounds[1], rings[0])
        return
    for part in prange(bounds.size - 1):
        begin, end = bounds[part], bounds[part + 1]
        _down_rows(slots, table, k, r, active, r_slots, r_table, coarse_r, begin, end, rings[part])


@serial
def _up_rows(
    slots: Array,
    table: Array,
    before: Array,
    after: Array,
    r: Array,
    active: Array,
    p_slots: Array,
    p_table: Array,
    coarse_e: Array,
    out: Array,
    begin: int,
    end: int,
    rings: Array,
) -> None:
    inverse, t, e, left = rings[0], rings[1], rings[2], rings[3]
    low = TOP + begin
    for i in range(low - 3, TOP + end + 3):
        _scale_row(slots, table, r, i, inverse, t)
        if i >= low - 1:
            _smooth_row(slots, table, before, t, inverse, i - 1, e)
            interpolate_row(slots, active, p_slots, p_table, coarse_e, i - 1, e, RING)
        if i >= low + 1:
            row = i - 2
            for b in range(1, slots.shape[1] - 3):
                slot, j = slots[row, b], b * LANES
                if slot != EMPTY:
                    residual = load(r, row, j) - apply(table, slot, e, RING, row, j)
                    store(left, row & RING, j, load(inverse, row & RING, j) * residual)
        if i >= low + 3:
            row, taps = i - 3, _kernel_row(after, i - 3)
            for b in range(1, slots.shape[1] - 3):
                slot, j = slots[row, b], b * LANES
                if slot != EMPTY:
                    change = _smooth(table, slot, taps, left, inverse, row, j)
                    store(out, row, j, load(e, row & RING, j) + change)


@kernel
def up(
    slots: Array,
    table: Array,
    before: Array,
    after: Array,
    r: Array,
    active: Array,
    p_slots: Array,
    p_table: Array,
    coarse_e: Array,
    out: Array,
    bounds: Array,
    rings: Array,
) -> None:
    """e = S₁r + P·coarse_e; out = e + S₂(r − A·e). Computing S₁r again is cheaper than storing it."""
    if bounds.size == 2:
        begin, end = bounds[0], bounds[1]
        _up_rows(slots, table, before, after, r, active, p_slots, p_table, coarse_e, out, begin, end, rings[0])
        return
    for part in prange(bounds.size - 1):
        low, high = bounds[part], bounds[part + 1]
        _up_rows(slots, table, before, after, r, active, p_slots, p_table, coarse_e, out, low, high, rings[part])
