"""Kernels that evaluate the system of system.py in float64, straight from the user's arrays.

No float64 stencil is stored: a coefficient field costs 4 or 8 bytes a node to read, a stencil 40.
`fields` holds the raw bytes of each field; its length tells a number from float32 and float64 values.
`factors` holds what each is multiplied by, then the operator's own numbers.
"""

import numpy as np
from numba import prange

from ugrid_protocol.arrays import Array

from ...system import FIXED, FREE, PINNED, WALL
from .jit import inline, kernel, serial
from .layout import CENTRE, EAST, EMPTY, NORTH, OWN, SOUTH, TOP, UNIFORM, WEST
from .simd import (
    LANES,
    Vec,
    absolute,
    bits,
    first,
    highest,
    larger,
    load,
    load_bytes,
    prefetch,
    spread,
    store,
    store_where,
    total,
    where,
)

Fields = tuple[Array, ...]
CONDUCTIVITY, VELOCITY_Y, VELOCITY_X, REACTION, SOURCE, DIFFUSION_Y, DIFFUSION_X, FLOW = range(8)
STILL, CENTRAL, UPWIND = range(3)
_ALL = 2**LANES - 1


@inline
def _read(raw: Array, at: int, nodes: int) -> Vec:
    if raw.size == 8:
        return spread(raw.view(np.float64)[0], 0.0)
    if at + LANES <= nodes:
        if raw.size == 4 * nodes:
            return load_bytes(raw, at, np.float32, first(LANES))
        return load_bytes(raw, at, np.float64, first(LANES))
    if raw.size == 4 * nodes:
        return load_bytes(raw, at, np.float32, first(nodes - at))
    return load_bytes(raw, at, np.float64, first(nodes - at))


@inline
def _term(fields: Fields, factors: Array, which: int, at: int, nodes: int) -> Vec:
    if fields[which].size == 8:
        return spread(factors[which], 0.0)
    return _read(fields[which], at, nodes) * factors[which]


@inline
def _is_free(kind: Array, i: int, j: int) -> Vec:
    return (load(kind, i, j) & FREE) != 0


@inline
def _face(here: Vec, there: Vec) -> Vec:
    """The harmonic mean."""
    return 2 * here * (there / (here + there))


@inline
def _weights(fields: Fields, factors: Array, kind: Array, u: Array, i: int, j: int, plain: bool) -> Vec:
    """wₖ to the north, west, east and south, and c, for the block at [i, j] of a vector."""
    columns, nodes = u.shape[1], u.size
    at = (i - TOP + 1) * columns + j - LANES + 1
    north = south = spread(factors[DIFFUSION_Y], 0.0)
    west = east = spread(factors[DIFFUSION_X], 0.0)
    if fields[CONDUCTIVITY].size != 8:
        here = _term(fields, factors, CONDUCTIVITY, at, nodes)
        north *= _face(here, _term(fields, factors, CONDUCTIVITY, at - columns, nodes))
        west *= _face(here, _term(fields, factors, CONDUCTIVITY, at - 1, nodes))
        east *= _face(here, _term(fields, factors, CONDUCTIVITY, at + 1, nodes))
        south *= _face(here, _term(fields, factors, CONDUCTIVITY, at + columns, nodes))
    if factors[FLOW] != STILL:
        vy = _term(fields, factors, VELOCITY_Y, at, nodes)
        vx = _term(fields, factors, VELOCITY_X, at, nodes)
        if factors[FLOW] == UPWIND:
            north, south = north + larger(vy, 0), south + larger(0 - vy, 0)
            west, east = west + larger(vx, 0), east + larger(0 - vx, 0)
        else:
            north, south = north + 0.5 * vy, south - 0.5 * vy
            west, east = west + 0.5 * vx, east - 0.5 * vx
    if not plain:
        north = where(load(kind, i - 1, j) == WALL, 0, north)
        west = where(load(kind, i, j - 1) == WALL, 0, west)
        east = where(load(kind, i, j + 1) == WALL, 0, east)
        south = where(load(kind, i + 1, j) == WALL, 0, south)
    return north, west, east, south, _term(fields, factors, REACTION, at, nodes)


@kernel
def classify(kind: Array, slots: Array) -> None:
    """Marks blocks with no free node EMPTY, and those that touch only free nodes UNIFORM."""
    for i in range(TOP, slots.shape[0] - 1):
        for b in range(1, slots.shape[1] - 1):
            j = b * LANES
            if bits(_is_free(kind, i, j)):
                around = _is_free(kind, i - 1, j) & _is_free(kind, i + 1, j)
                around = around & _is_free(kind, i, j - 1) & _is_free(kind, i, j + 1)
                slots[i, b] = UNIFORM if bits(around & (load(kind, i, j) == FREE)) == _ALL else OWN


@serial
def _start_row(kind: Array, start: Fields, u: Array, i: int) -> None:
    """One row of u from `start`, the boundary values and the guess. `i` counts as in a vector."""
    row, columns = i - TOP + 1, u.shape[1]
    for j in range(0, columns, LANES):
        here, at = load(kind, i, LANES - 1 + j), row * columns + j
        v = spread(0.0, u)
        if bits(here == FIXED):
            v = where(here == FIXED, _read(start[0], at, u.size), v)
        v = where((here & FREE) != 0, _read(start[1], at, u.size), v)
        store_where(u, row, j, v, first(columns - j))
        prefetch(u, row + 1, j)
        prefetch(u, row + 1, j + LANES // 2)


@serial
def _stencil_rows(
    fields: Fields, factors: Array, kind: Array, u: Array, slots: Array, table: Array, begin: int, end: int
) -> None:
    shared = False
    for i in range(TOP + begin, TOP + end):
        for b in range(1, slots.shape[1] - 3):
            slot, j = slots[i, b], b * LANES
            if slot == EMPTY or (slot == UNIFORM and shared):
                continue
            shared |= slot == UNIFORM
            north, west, east, south, c = _weights(fields, factors, kind, u, i, j, False)
            free = _is_free(kind, i, j)
            d = (north + south) + (west + east) + c
            d = where(load(kind, i, j) == PINNED, where(d != 0, 2 * d, 1), d)
            store(table, slot, CENTRE * LANES, where(free, d, 0))
            store(table, slot, NORTH * LANES, where(free & _is_free(kind, i - 1, j), 0 - north, 0))
            store(table, slot, WEST * LANES, where(free & _is_free(kind, i, j - 1), 0 - west, 0))
            store(table, slot, EAST * LANES, where(free & _is_free(kind, i, j + 1), 0 - east, 0))
            store(table, slot, SOUTH * LANES, where(free & _is_free(kind, i + 1, j), 0 - south, 0))


@kernel
def stencils(fields: Fields, factors: Array, kind: Array, u: Array, slots: Array, table: Array, bounds: Array) -> None:
    """Level 0: the operator among free nodes."""
    for part in prange(bounds.size - 1):
        _stencil_rows(fields, factors, kind, u, slots, table, bounds[part], bounds[part + 1])


@serial
def _change_row(kind: Array, slots: Array, u: Array, start: Fields, z: Array, y: Array, i: int) -> float:
    """Sets one row of u, if `start` holds a guess; else u += Σ yₖ·zₖ. Returns the largest addition."""
    if start[1].size:
        _start_row(kind, start, u, i)
    if not y.size:
        return 0.0
    change = spread(0.0, u)
    for b in range(1, slots.shape[1] - 3):
        if slots[i, b] == EMPTY:
            continue
        j, row, column = b * LANES, i - TOP + 1, (b - 1) * LANES + 1
        step = spread(load(z, i, j), u) * y[0]
        for k in range(1, y.size):
            step += spread(load(z, k * slots.shape[0] + i, j), u) * y[k]
        if slots[i, b] == UNIFORM:
            store(u, row, column, load(u, row, column) + step)
        else:
            free = _is_free(kind, i, j)
            step = where(free, step, 0)
            store_where(u, row, column, load(u, row, column) + step, free)
        change = larger(absolute(step), change)
    return highest(change)


@serial
def _residual_rows(
    fields: Fields,
    factors: Array,
    kind: Array,
    slots: Array,
    u: Array,
    start: Fields,
    z: Array,
    y: Array,
    scale: float,
    r: Array,
    begin: int,
    end: int,
    sums: Array,
) -> None:
    squares = peak = magnitude = spread(0.0, u)
    for i in range(TOP + begin, TOP + end):
        if i + 1 < TOP + end - 1:
            sums[3] = max(sums[3], _change_row(kind, slots, u, start, z, y, i + 1))
        row = i - TOP + 1
        for b in range(1, slots.shape[1] - 3):
            slot = slots[i, b]
            if slot == EMPTY:
                continue
            j, column = b * LANES, (b - 1) * LANES + 1
            prefetch(u, row + 2, column)
            prefetch(u, row + 2, column + LANES // 2)
            prefetch(z, i + 2, j)
            prefetch(r, i + 1, j)
            north, west, east, south, c = _weights(fields, factors, kind, u, i, j, slot == UNIFORM)
            here = load(u, row, column)
            vertical = north * (here - load(u, row - 1, column)) + south * (here - load(u, row + 1, column))
            across = west * (here - load(u, row, column - 1)) + east * (here - load(u, row, column + 1))
            source = _term(fields, factors, SOURCE, row * u.shape[1] + column, u.size)
            value = (source - c * here - (vertical + across)) * scale
            size = (north + south + west + east + absolute(c)) * (here * scale)
            if slot != UNIFORM:
                free = _is_free(kind, i, j)
                value, size = where(free, value, 0), where(free, size, 0)
            store(r, i, j, value)
            squares += value * value
            magnitude += size * size
            peak = larger(absolute(value), peak)
    sums[0], sums[1], sums[2] = total(squares), highest(peak), total(magnitude)


@kernel
def correct_and_measure(
    fields: Fields,
    factors: Array,
    kind: Array,
    slots: Array,
    u: Array,
    start: Fields,
    z: Array,
    y: Array,
    scale: float,
    r: Array,
    bounds: Array,
    sums: Array,
) -> None:
    """Changes u (see `_change_row`), then r = scale·(g − Au), in one pass: the change runs one row ahead.

    Each thread's first and last row are updated beforehand, since its neighbours read them.
    A row of `sums` receives one thread's Σr², max |r|, Σ(scale·D·u)² and largest change.
    """
    if start[1].size:
        _start_row(kind, start, u, TOP - 1)
        _start_row(kind, start, u, TOP + bounds[-1])
    for band in range(bounds.size - 1):
        low, high = TOP + bounds[band], TOP + bounds[band + 1] - 1
        sums[band, 3] = 0
        if low <= high:
            sums[band, 3] = _change_row(kind, slots, u, start, z, y, low)
        if low < high:
            sums[band, 3] = max(sums[band, 3], _change_row(kind, slots, u, start, z, y, high))
    for part in prange(bounds.size - 1):
        begin, end = bounds[part], bounds[part + 1]
        _residual_rows(fields, factors, kind, slots, u, start, z, y, scale, r, begin, end, sums[part])


@inline
def _at_free(kind: Array, e: Array, i: int, j: int) -> Vec:
    return spread(where(_is_free(kind, i, j), load(e, i, j), 0), 0.0)


@serial
def _direction_rows(
    fields: Fields,
    factors: Array,
    kind: Array,
    slots: Array,
    u: Array,
    e: Array,
    r: Array,
    z: Array,
    q: Array,
    newest: int,
    begin: int,
    end: int,
    dots: Array,
) -> None:
    height = slots.shape[0]
    for i in range(TOP + begin, TOP + end):
        mine = newest * height + i
        for b in range(1, slots.shape[1] - 3):
            if slots[i, b] == EMPTY:
                continue
            j = b * LANES
            north, west, east, south, c = _weights(fields, factors, kind, u, i, j, slots[i, b] == UNIFORM)
            here = _at_free(kind, e, i, j)
            value = north * (here - _at_free(kind, e, i - 1, j)) + south * (here - _at_free(kind, e, i + 1, j))
            value += west * (here - _at_free(kind, e, i, j - 1)) + east * (here - _at_free(kind, e, i, j + 1))
            store(z, mine, j, here)
            store(q, mine, j, where(_is_free(kind, i, j), value + c * here, 0))
        for k in range(dots.shape[1]):
            with_new = with_r = spread(0.0, u)
            for b in range(1, slots.shape[1] - 3):
                if slots[i, b] != EMPTY:
                    old = spread(load(q, k * height + i, b * LANES), u)
                    with_new += old * load(q, mine, b * LANES)
                    with_r += old * load(r, i, b * LANES)
            dots[0, k] += total(with_new)
            dots[1, k] += total(with_r)


@kernel
def add_direction(
    fields: Fields,
    factors: Array,
    kind: Array,
    slots: Array,
    u: Array,
    e: Array,
    r: Array,
    z: Array,
    q: Array,
    newest: int,
    bounds: Array,
    dots: Array,
) -> None:
    """Stores z = e and q = A·e at place `newest` of their stacks; sums qₖ·q and qₖ·r per thread in `dots`."""
    for part in prange(bounds.size - 1):
        begin, end = bounds[part], bounds[part + 1]
        _direction_rows(fields, factors, kind, slots, u, e, r, z, q, newest, begin, end, dots[part])


@kernel
def largest(slots: Array, e: Array) -> float:
    peak = spread(0.0, e)
    for i in range(slots.shape[0]):
        for b in range(slots.shape[1]):
            if slots[i, b] != EMPTY:
                peak = larger(absolute(load(e, i, b * LANES)), peak)
    return highest(peak)
