"""Kernels of the safe cycle: zebra line relaxation, and the transfers on their own.

A sweep solves the tridiagonal system of every other row, or column, exactly (Thomas's algorithm), with the
lines between them held. Here e is a whole vector that starts as zeros, so its empty blocks can be read.
"""

from numba import prange

from ugrid_protocol.arrays import Array

from .jit import kernel, serial
from .layout import BOTTOM, CENTRE, EAST, EMPTY, NORTH, SOUTH, TOP, WEST, has_corners, reciprocal, tap
from .rows import WHOLE, interpolate_row, residual_of, residual_row, restrict_row, stencil_of
from .simd import LANES, first, load, spread, store, where, zip_low


@serial
def _solve_row(slots: Array, table: Array, r: Array, e: Array, i: int, work: Array) -> None:
    """The residual is vectorised; the recurrence along the row cannot be."""
    ratio = value = 0.0
    for b in range(1, slots.shape[1] - 3):
        slot, j = slots[i, b], b * LANES
        if slot == EMPTY:
            continue
        store(work, 0, j, residual_of(stencil_of(table, slot), has_corners(table), r, e, WHOLE, i, j))
        for lane in range(LANES):
            west = table[slot, WEST * LANES + lane]
            pivot = table[slot, CENTRE * LANES + lane] - west * ratio
            inverse = 1 / pivot if pivot != 0 else 0.0
            ratio = table[slot, EAST * LANES + lane] * inverse
            value = (work[0, j + lane] - west * value) * inverse
            work[0, j + lane], work[1, j + lane] = value, ratio
    for b in range(slots.shape[1] - 4, 0, -1):
        if slots[i, b] != EMPTY:
            for j in range((b + 1) * LANES - 1, b * LANES - 1, -1):
                value = work[0, j] - work[1, j] * value
                e[i, j] += value


@kernel
def sweep_rows(slots: Array, table: Array, r: Array, e: Array, parity: int, bounds: Array, rings: Array) -> None:
    for part in prange(bounds.size - 1):
        for i in range(bounds[part] + (bounds[part] + parity) % 2, bounds[part + 1], 2):
            _solve_row(slots, table, r, e, TOP + i, rings[part, 0])


@serial
def _solve_columns(
    slots: Array, table: Array, r: Array, e: Array, parity: int, begin: int, end: int, y: Array, ratios: Array
) -> None:
    """One column a lane. Lanes of the other parity get a zero right-hand side, and so stay as they are."""
    chosen = zip_low(spread(1 - parity, e), spread(parity, e))
    for i in range(TOP, slots.shape[0] - BOTTOM):
        for b in range(begin, end):
            slot, j = slots[i, b], b * LANES
            if slot == EMPTY:
                continue
            above = first(0 if slots[i - 1, b] == EMPTY else LANES)
            north = tap(table, slot, NORTH)
            inverse = reciprocal(tap(table, slot, CENTRE) - north * where(above, load(ratios, i - 1, j), 0))
            residual = chosen * residual_of(stencil_of(table, slot), has_corners(table), r, e, WHOLE, i, j)
            store(y, i, j, (residual - north * where(above, load(y, i - 1, j), 0)) * inverse)
            store(ratios, i, j, tap(table, slot, SOUTH) * inverse)
    for i in range(slots.shape[0] - BOTTOM - 1, TOP - 1, -1):
        for b in range(begin, end):
            if slots[i, b] != EMPTY:
                j, below = b * LANES, first(0 if slots[i + 1, b] == EMPTY else LANES)
                change = load(y, i, j) - load(ratios, i, j) * where(below, load(y, i + 1, j), 0)
                store(y, i, j, change)
                store(e, i, j, load(e, i, j) + change)


@kernel
def sweep_columns(
    slots: Array, table: Array, r: Array, e: Array, parity: int, parts: int, y: Array, ratios: Array
) -> None:
    blocks = slots.shape[1] - 4
    for part in prange(parts):
        begin, end = 1 + blocks * part // parts, 1 + blocks * (part + 1) // parts
        _solve_columns(slots, table, r, e, parity, begin, end, y, ratios)


@serial
def _restrict_rows(
    slots: Array,
    table: Array,
    r: Array,
    e: Array,
    active: Array,
    r_slots: Array,
    r_table: Array,
    coarse_r: Array,
    begin: int,
    end: int,
    ring: Array,
) -> None:
    for i in range(TOP + 2 * begin, TOP + 2 * end + 1):
        residual_row(slots, table, r, e, WHOLE, i, ring)
        if i > TOP + 2 * begin and not i & 1:
            restrict_row(active, r_slots, r_table, ring, (i - 2 + TOP) // 2, coarse_r)


@kernel
def restrict_residual(
    slots: Array,
    table: Array,
    r: Array,
    e: Array,
    active: Array,
    r_slots: Array,
    r_table: Array,
    coarse_r: Array,
    bounds: Array,
    rings: Array,
) -> None:
    """coarse_r = R(r − A·e). `bounds` are coarse rows."""
    for part in prange(bounds.size - 1):
        begin, end = bounds[part], bounds[part + 1]
        _restrict_rows(slots, table, r, e, active, r_slots, r_table, coarse_r, begin, end, rings[part, 0])


@kernel
def interpolate(slots: Array, active: Array, p_slots: Array, p_table: Array, coarse_e: Array, e: Array) -> None:
    """e += P·coarse_e."""
    for i in range(TOP, slots.shape[0] - BOTTOM):
        interpolate_row(slots, active, p_slots, p_table, coarse_e, i, e, WHOLE)
