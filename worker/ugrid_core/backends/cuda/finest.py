"""Float64 kernels on the discrete system, in two or three dimensions.

`count` is the number of nodes inside the outer ring, and `rows` and `columns` are those of one plane of them; a 2D
grid is one plane. `fields` holds the terms one after another, each a whole grid or one number: a conductance for each
axis, what is carried through each face, the sink and the source. Term k starts at layout[2k] and steps by
layout[2k + 1], which is 0 for a number. `scale` is in memory, as Triton would round a float argument to float32.
"""

import triton
import triton.language as tl

from ...discretise import system
from .common import Pointer, Values, kernel, locate, offset_of

FREE, WALL, PINNED = tl.constexpr(system.FREE), tl.constexpr(system.WALL), tl.constexpr(system.PINNED)


@triton.jit
def _locate(
    kind: Pointer, count: Values, rows: Values, columns: Values, AXES: tl.constexpr, BLOCK: tl.constexpr
) -> Values:
    """Each node's index in a vector and in the whole grid, and whether it exists and is free."""
    at, node, _ = locate(rows, columns, AXES, BLOCK)
    return at, node, (tl.load(kind + node, mask=at < count, other=0) & FREE) != 0


@triton.jit
def _term(fields: Pointer, layout: Pointer, k: Values, node: Values, mask: Values) -> Values:
    return tl.load(fields + tl.load(layout + 2 * k) + node * tl.load(layout + 2 * k + 1), mask=mask, other=0.0)


@triton.jit
def _weight(
    fields: Pointer,
    layout: Pointer,
    kind: Pointer,
    node: Values,
    other: Values,
    free: Values,
    FACE: tl.constexpr,
    AXES: tl.constexpr,
) -> Values:
    linked = free & (tl.load(kind + other, mask=free, other=0) != WALL)
    conductance = _term(fields, layout, FACE // 2, tl.minimum(node, other), linked)
    return conductance + _term(fields, layout, AXES + FACE, node, linked)


@triton.jit
def _product(
    fields: Pointer,
    layout: Pointer,
    kind: Pointer,
    x: Pointer,
    node: Values,
    free: Values,
    rows: Values,
    columns: Values,
    AXES: tl.constexpr,
) -> Values:
    """A·x for x on the whole grid, and x times the size of the diagonal."""
    here, sink = tl.load(x + node, mask=free, other=0.0).to(tl.float64), _term(fields, layout, 3 * AXES, node, free)
    product, d = sink * here, tl.abs(sink)
    for face in tl.static_range(2 * AXES):
        other = node + offset_of(rows, columns, face, AXES)
        w = _weight(fields, layout, kind, node, other, free, face, AXES)
        product += w * (here - tl.load(x + other, mask=free, other=0.0).to(tl.float64))
        d += w
    return product, d * here


@kernel
def stencil(
    fields: Pointer,
    layout: Pointer,
    kind: Pointer,
    out: Pointer,
    count: Values,
    rows: Values,
    columns: Values,
    AXES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Level 0 of the grid levels. `out` starts as zeros."""
    at, node, free = _locate(kind, count, rows, columns, AXES, BLOCK)
    d = _term(fields, layout, 3 * AXES, node, free)
    for face in tl.static_range(4):
        other = node + offset_of(rows, columns, face, AXES)
        w = _weight(fields, layout, kind, node, other, free, face, AXES)
        d += w
        unknown = (tl.load(kind + other, mask=free, other=0) & FREE) != 0
        tl.store(out + (4 + offset_of(1, 1, face, AXES)) * count + at, -w, mask=unknown)  # its tap in a 3×3
    pinned = tl.load(kind + node, mask=free, other=0) == PINNED
    tl.store(out + 4 * count + at, tl.where(pinned, tl.where(d != 0, 2 * d, 1.0), d), mask=free)


@kernel
def residual(
    fields: Pointer,
    layout: Pointer,
    kind: Pointer,
    scale: Pointer,
    u: Pointer,
    r: Pointer,
    sums: Pointer,
    count: Values,
    rows: Values,
    columns: Values,
    AXES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """r = scale·(g − A·u). A row of `sums` receives one program's Σr², max |r| and Σ(scale·D·u)², in that order."""
    at, node, free = _locate(kind, count, rows, columns, AXES, BLOCK)
    product, size = _product(fields, layout, kind, u, node, free, rows, columns, AXES)
    value, size = (_term(fields, layout, 3 * AXES + 1, node, free) - product) * tl.load(scale), size * tl.load(scale)
    tl.store(r + at, value, mask=at < count)
    tl.store(sums + 4 * tl.program_id(0), tl.sum(value * value))
    tl.store(sums + 4 * tl.program_id(0) + 1, tl.max(tl.abs(value)))
    tl.store(sums + 4 * tl.program_id(0) + 2, tl.sum(size * size))


@kernel
def reduce(sums: Pointer, count: Values, out: Pointer, BLOCK: tl.constexpr) -> None:
    """The four of `Norms`, one for each program, from `count` rows of `sums`."""
    column, total, most = tl.program_id(0), tl.zeros((BLOCK,), tl.float64), tl.zeros((BLOCK,), tl.float64)
    row = count * 0
    while row < count:
        at = row + tl.arange(0, BLOCK)
        values = tl.load(sums + 4 * at + column, mask=at < count, other=0.0)
        total, most = total + values, tl.maximum(most, values)
        row += BLOCK
    tl.store(out + column, tl.where(column % 2 == 0, tl.sqrt(tl.sum(total)), tl.max(most)))


@kernel
def correct(
    kind: Pointer,
    scale: Pointer,
    u: Pointer,
    z: Pointer,
    y: Pointer,
    kept: Values,
    sums: Pointer,
    count: Values,
    rows: Values,
    columns: Values,
    AXES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """u += Σ yₖ·zₖ / scale. Each row of `sums` ends in one program's largest scaled change."""
    at, node, free = _locate(kind, count, rows, columns, AXES, BLOCK)
    step = tl.zeros((BLOCK,), tl.float64)
    k = kept * 0
    while k < kept:
        step += tl.load(y + k) * tl.load(z + k.to(tl.int64) * count + at, mask=free, other=0.0).to(tl.float64)
        k += 1
    tl.store(u + node, tl.load(u + node, mask=free, other=0.0) + step / tl.load(scale), mask=free)
    tl.store(sums + 4 * tl.program_id(0) + 3, tl.max(tl.abs(step)))


@kernel
def multiply(
    fields: Pointer,
    layout: Pointer,
    kind: Pointer,
    x: Pointer,
    out: Pointer,
    count: Values,
    rows: Values,
    columns: Values,
    AXES: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """out = A·x, for x on the whole grid."""
    at, node, free = _locate(kind, count, rows, columns, AXES, BLOCK)
    product, _ = _product(fields, layout, kind, x, node, free, rows, columns, AXES)
    tl.store(out + at, product, mask=at < count)


@kernel
def products(
    q: Pointer, r: Pointer, newest: Values, kept: Values, dots: Pointer, count: Values, BLOCK: tl.constexpr
) -> None:
    """dots[program, 0 or 1, k] receives a share of qₖ·q and of qₖ·r, q being the newest."""
    at = tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)
    new = tl.load(q + newest.to(tl.int64) * count + at, mask=at < count, other=0.0).to(tl.float64)
    left = tl.load(r + at, mask=at < count, other=0.0).to(tl.float64)
    k = kept * 0
    while k < kept:
        old = tl.load(q + k.to(tl.int64) * count + at, mask=at < count, other=0.0).to(tl.float64)
        tl.store(dots + 2 * tl.program_id(0) * kept + k, tl.sum(old * new))
        tl.store(dots + (2 * tl.program_id(0) + 1) * kept + k, tl.sum(old * left))
        k += 1
