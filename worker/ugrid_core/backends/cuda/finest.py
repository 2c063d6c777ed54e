"""Float64 kernels on the system of system.py. `rows` and `columns` count the nodes inside the outer ring.

`fields` holds κ, vy, vx, c and g one after another, each a whole grid or one number. Field k starts at
layout[k] and steps by layout[5 + k], which is 0 for a number. `numbers` holds the diffusion along y and x,
1 for upwind differences, and the residual's scale: Triton would round a float argument to float32.
"""

import triton
import triton.language as tl

from ... import system
from .common import Pointer, Values, kernel, nodes_of, read

FREE, WALL, PINNED = tl.constexpr(system.FREE), tl.constexpr(system.WALL), tl.constexpr(system.PINNED)


@triton.jit
def _locate(kind: Pointer, rows: Values, columns: Values, BLOCK: tl.constexpr) -> Values:
    """Each node's index in a level and in the whole grid, and whether it exists and is free."""
    at, i, j = nodes_of(tl.program_id(0), columns, BLOCK)
    node = (i + 1) * (columns + 2) + j + 1
    return at, node, (tl.load(kind + node, mask=i < rows, other=0) & FREE) != 0


@triton.jit
def _field(fields: Pointer, layout: Pointer, k: Values, node: Values, mask: Values, other: Values) -> Values:
    return tl.load(fields + tl.load(layout + k) + node * tl.load(layout + 5 + k), mask=mask, other=other)


@triton.jit
def _side(
    fields: Pointer,
    layout: Pointer,
    numbers: Pointer,
    kind: Pointer,
    node: Values,
    free: Values,
    columns: Values,
    SIDE: tl.constexpr,
) -> Values:
    """wₖ towards the north, west, east or south (taps 1, 3, 5, 7), and that neighbour's index in the grid."""
    axis: tl.constexpr = 0 if SIDE % 3 == 1 else 1
    sign: tl.constexpr = 1 if SIDE < 4 else -1
    other = node + (SIDE // 3 - 1) * (columns + 2) + SIDE % 3 - 1
    linked = free & (tl.load(kind + other, mask=free, other=0) != WALL)
    here, there = _field(fields, layout, 0, node, linked, 1.0), _field(fields, layout, 0, other, linked, 1.0)
    inflow = sign * _field(fields, layout, 1 + axis, node, linked, 0.0)
    carried = tl.where(tl.load(numbers + 2) != 0, tl.maximum(inflow, 0.0), inflow / 2)
    return tl.where(linked, 2 * here * (there / (here + there)) * tl.load(numbers + axis) + carried, 0.0), other


@kernel
def stencil(
    fields: Pointer,
    layout: Pointer,
    numbers: Pointer,
    kind: Pointer,
    out: Pointer,
    rows: Values,
    columns: Values,
    BLOCK: tl.constexpr,
) -> None:
    """Level 0. `out` starts as zeros."""
    at, node, free = _locate(kind, rows, columns, BLOCK)
    d = _field(fields, layout, 3, node, free, 0.0)
    for side in tl.static_range(1, 9, 2):
        w, other = _side(fields, layout, numbers, kind, node, free, columns, side)
        d += w
        unknown = (tl.load(kind + other, mask=free, other=0) & FREE) != 0
        tl.store(out + side * rows * columns + at, -w, mask=unknown)
    pinned = tl.load(kind + node, mask=free, other=0) == PINNED
    tl.store(out + 4 * rows * columns + at, tl.where(pinned, tl.where(d != 0, 2 * d, 1.0), d), mask=free)


@kernel
def residual(
    fields: Pointer,
    layout: Pointer,
    numbers: Pointer,
    kind: Pointer,
    u: Pointer,
    r: Pointer,
    sums: Pointer,
    rows: Values,
    columns: Values,
    BLOCK: tl.constexpr,
) -> None:
    """r = scale·(g − A·u). A row of `sums` receives one program's Σr², max |r| and Σ(scale·D·u)²."""
    at, node, free = _locate(kind, rows, columns, BLOCK)
    here, c = tl.load(u + node, mask=free, other=0.0), _field(fields, layout, 3, node, free, 0.0)
    product, d = c * here, tl.abs(c)
    for side in tl.static_range(1, 9, 2):
        w, other = _side(fields, layout, numbers, kind, node, free, columns, side)
        product += w * (here - tl.load(u + other, mask=free, other=0.0))
        d += w
    scale = tl.load(numbers + 3)
    value, size = (_field(fields, layout, 4, node, free, 0.0) - product) * scale, d * (here * scale)
    tl.store(r + at, value, mask=at < rows * columns)
    tl.store(sums + 3 * tl.program_id(0), tl.sum(value * value))
    tl.store(sums + 3 * tl.program_id(0) + 1, tl.max(tl.abs(value)))
    tl.store(sums + 3 * tl.program_id(0) + 2, tl.sum(size * size))


@kernel
def correct(
    numbers: Pointer,
    kind: Pointer,
    u: Pointer,
    z: Pointer,
    y: Pointer,
    count: Values,
    peaks: Pointer,
    rows: Values,
    columns: Values,
    BLOCK: tl.constexpr,
) -> None:
    """u += Σ yₖ·zₖ / scale. `peaks` receives each program's largest scaled change."""
    at, node, free = _locate(kind, rows, columns, BLOCK)
    step = tl.zeros((BLOCK,), tl.float64)
    k = count * 0
    while k < count:
        step += tl.load(y + k) * tl.load(z + k * rows * columns + at, mask=free, other=0.0).to(tl.float64)
        k += 1
    tl.store(u + node, tl.load(u + node, mask=free, other=0.0) + step / tl.load(numbers + 3), mask=free)
    tl.store(peaks + tl.program_id(0), tl.max(tl.abs(step)))


@kernel
def add_direction(
    fields: Pointer,
    layout: Pointer,
    numbers: Pointer,
    kind: Pointer,
    e: Pointer,
    r: Pointer,
    z: Pointer,
    q: Pointer,
    newest: Values,
    kept: Values,
    dots: Pointer,
    rows: Values,
    columns: Values,
    BLOCK: tl.constexpr,
) -> None:
    """Stores z = e and q = A·e at `newest`; dots[program, 0 or 1, k] receives qₖ·q and qₖ·r."""
    at, node, free = _locate(kind, rows, columns, BLOCK)
    exists = at < rows * columns
    here = tl.load(e + at, mask=free, other=0.0).to(tl.float64)
    product = _field(fields, layout, 3, node, free, 0.0) * here
    for side in tl.static_range(1, 9, 2):
        w, _ = _side(fields, layout, numbers, kind, node, free, columns, side)
        there = read(e, 0, at // columns + side // 3 - 1, at % columns + side % 3 - 1, rows, columns)
        product += w * (here - there.to(tl.float64))
    new = product.to(q.dtype.element_ty)
    tl.store(z + newest * rows * columns + at, here, mask=exists)
    tl.store(q + newest * rows * columns + at, new, mask=exists)
    left = tl.load(r + at, mask=exists, other=0.0).to(tl.float64)
    k = kept * 0
    while k < kept:
        stored = tl.load(q + k * rows * columns + at, mask=exists & (k != newest), other=0.0)
        old = tl.where(k == newest, new, stored).to(tl.float64)
        tl.store(dots + 2 * tl.program_id(0) * kept + k, tl.sum(old * new.to(tl.float64)))
        tl.store(dots + (2 * tl.program_id(0) + 1) * kept + k, tl.sum(old * left))
        k += 1
