"""The two halves of the cycle with the learned smoother S = D⁻¹(K∘A)D⁻¹, each in one pass over the level.

The steps follow one another down the grid a row apart, through ring buffers that stay in the cache, so a
level's arrays are read once per half. Threads overlap by a few rows instead of waiting for each other.
`k` holds a kernel for even and for odd rows, as taps whose lanes alternate between even and odd columns.
"""

from numba import prange

from ugrid_protocol.arrays import Array

from .jit import inline, kernel, serial
from .layout import CENTRE, EMPTY, NORTH, NORTH_WEST, TOP, UNIFORM, WEST, has_corners, reciprocal, tap
from .rows import (
    RING,
    couplings,
    fetch_ahead,
    interpolate_row,
    residual_of,
    residual_row,
    restrict_row,
    stencil_of,
)
from .simd import LANES, Vec, load, prefetch, store


@inline
def _kernel_row(k: Array, i: int) -> Vec:
    """The taps for row i. The kernel is symmetric under reflection, so four values say it all."""
    return tap(k, i & 1, CENTRE), tap(k, i & 1, NORTH), tap(k, i & 1, WEST), tap(k, i & 1, NORTH_WEST)


@inline
def _hold(table: Array, slot: int) -> Vec:
    """A slot, its stencil and 1/D."""
    a = stencil_of(table, slot)
    return slot, a, reciprocal(a[CENTRE])


@inline
def _smooth(a: Vec, corners: bool, inverse: Vec, taps: Vec, t: Array, i: int, j: int) -> Vec:
    """D⁻¹(K∘A)·t for one block."""
    vertical, across, diagonal = couplings(a, corners, t, RING, i, j)
    pull = taps[1] * vertical + taps[2] * across
    if corners:
        pull += taps[3] * diagonal
    return taps[0] * load(t, i & RING, j) + inverse * pull


@inline
def _scale_row(slots: Array, table: Array, r: Array, i: int, t: Array) -> None:
    """Ring t = D⁻¹r."""
    held, _, inverse = _hold(table, UNIFORM)
    for b in range(1, slots.shape[1] - 3):
        if slots[i, b] != EMPTY:
            if slots[i, b] != held:
                held, _, inverse = _hold(table, slots[i, b])
            store(t, i & RING, b * LANES, inverse * load(r, i, b * LANES))


@inline
def _smooth_row(slots: Array, table: Array, k: Array, r: Array, t: Array, i: int, e: Array) -> None:
    """Ring e = S·r, given t = D⁻¹r."""
    taps, (held, a, inverse) = _kernel_row(k, i), _hold(table, UNIFORM)
    for b in range(1, slots.shape[1] - 3):
        if slots[i, b] != EMPTY:
            if slots[i, b] != held:
                held, a, inverse = _hold(table, slots[i, b])
            prefetch(r, i + 2, b * LANES)
            fetch_ahead(slots, table, i + 2, b, 0, 3)
            store(e, i & RING, b * LANES, _smooth(a, has_corners(table), inverse, taps, t, i, b * LANES))


@inline
def _scaled_residual_row(slots: Array, table: Array, r: Array, e: Array, i: int, t: Array, out: Array) -> None:
    """Ring t = D⁻¹(r − A·e)."""
    held, a, inverse = _hold(table, UNIFORM)
    for b in range(1, slots.shape[1] - 3):
        if slots[i, b] != EMPTY:
            if slots[i, b] != held:
                held, a, inverse = _hold(table, slots[i, b])
            prefetch(out, i, b * LANES)
            fetch_ahead(slots, table, i + 3, b, 3, 9)
            store(t, i & RING, b * LANES, inverse * residual_of(a, has_corners(table), r, e, RING, i, b * LANES))


@inline
def _finish_row(slots: Array, table: Array, k: Array, e: Array, t: Array, i: int, out: Array) -> None:
    """out = e + S(r − A·e), given t = D⁻¹(r − A·e)."""
    taps, (held, a, inverse) = _kernel_row(k, i), _hold(table, UNIFORM)
    for b in range(1, slots.shape[1] - 3):
        if slots[i, b] != EMPTY:
            if slots[i, b] != held:
                held, a, inverse = _hold(table, slots[i, b])
            change = _smooth(a, has_corners(table), inverse, taps, t, i, b * LANES)
            store(out, i, b * LANES, load(e, i & RING, b * LANES) + change)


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
    t, e, left = rings[0], rings[1], rings[2]
    low = TOP + 2 * begin
    for i in range(low - 2, TOP + 2 * end + 3):
        _scale_row(slots, table, r, i, t)
        if i >= low:
            _smooth_row(slots, table, k, r, t, i - 1, e)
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
    t, e, left = rings[0], rings[1], rings[2]
    low = TOP + begin
    for i in range(low - 3, TOP + end + 3):
        _scale_row(slots, table, r, i, t)
        if i >= low - 1:
            _smooth_row(slots, table, before, r, t, i - 1, e)
            interpolate_row(slots, active, p_slots, p_table, coarse_e, i - 1, e, RING)
        if i >= low + 1:
            _scaled_residual_row(slots, table, r, e, i - 2, left, out)
        if i >= low + 3:
            _finish_row(slots, table, after, e, left, i - 3, out)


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
