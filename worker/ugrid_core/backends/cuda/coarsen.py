"""Set-up kernels, as backends/reference/levels.py defines them. `rows` and `columns` are the fine level's."""

import triton
import triton.language as tl

from .. import constants
from .common import Pointer, Values, kernel, nodes_of, read, reciprocal

SINK_SHARE, PROMOTE_BELOW = tl.constexpr(constants.SINK_SHARE), tl.constexpr(constants.PROMOTE_BELOW)
TINY_COUPLING = tl.constexpr(constants.TINY_COUPLING)


@triton.jit
def _edge_weight(
    a: Pointer,
    i: Values,
    j: Values,
    rows: Values,
    columns: Values,
    active: Values,
    Y: tl.constexpr,
    X: tl.constexpr,
) -> Values:
    """The weight of the coarse node at fine [i, j], at its neighbour in direction [Y, X]."""
    d = read(a, 4, i + Y, j + X, rows, columns)
    towards, away, sink = d * 0, d * 0, d * 0
    for k in tl.static_range(9):
        value = read(a, k, i + Y, j + X, rows, columns)
        sink += value
        if (k // 3 - 1) * Y + (k % 3 - 1) * X < 0:
            towards -= value
        if (k // 3 - 1) * Y + (k % 3 - 1) * X > 0:
            away -= value
    tiny = tl.abs(d) * TINY_COUPLING
    towards = tl.where(active, tl.maximum(towards, tiny), 0.0)
    away = tl.where(read(a, 4, i + 2 * Y, j + 2 * X, rows, columns) != 0, tl.maximum(away, tiny), 0.0)
    sink = tl.maximum(sink, 0.0)
    lopsided = tl.minimum(sink, tl.abs(towards - away))
    weight = towards * reciprocal(towards + away + lopsided + (sink - lopsided) * SINK_SHARE)
    if Y + X < 0:
        weight = tl.where((towards + away == 0) & (sink < d * PROMOTE_BELOW), 1.0, weight)
    return weight


@kernel
def weights(a: Pointer, out: Pointer, rows: Values, columns: Values, BLOCK: tl.constexpr) -> None:
    """Operator-dependent interpolation weights."""
    size = ((rows + 1) // 2) * ((columns + 1) // 2)
    at, coarse_i, coarse_j = nodes_of(tl.program_id(0), (columns + 1) // 2, BLOCK)
    i, j = 2 * coarse_i + 1, 2 * coarse_j + 1
    active = read(a, 4, i, j, rows, columns) != 0
    centre = active.to(a.dtype.element_ty)
    tl.store(out + 4 * size + at, centre, mask=at < size)
    vertical = (
        _edge_weight(a, i, j, rows, columns, active, -1, 0),
        _edge_weight(a, i, j, rows, columns, active, 1, 0),
    )
    across = (
        _edge_weight(a, i, j, rows, columns, active, 0, -1),
        _edge_weight(a, i, j, rows, columns, active, 0, 1),
    )
    for y in tl.static_range(2):
        tl.store(out + (1 + 6 * y) * size + at, vertical[y], mask=at < size)
        tl.store(out + (3 + 2 * y) * size + at, across[y], mask=at < size)
        for x in tl.static_range(2):
            row, column = i + 2 * y - 1, j + 2 * x - 1
            pull = read(a, 8 - 6 * y - 2 * x, row, column, rows, columns) * centre
            pull += read(a, 7 - 6 * y, row, column, rows, columns) * across[x]
            pull += read(a, 5 - 2 * x, row, column, rows, columns) * vertical[y]
            corner = -pull * reciprocal(read(a, 4, row, column, rows, columns))
            tl.store(out + (6 * y + 2 * x) * size + at, corner, mask=at < size)


@kernel
def product(
    a: Pointer, r: Pointer, p: Pointer, out: Pointer, rows: Values, columns: Values, BLOCK: tl.constexpr
) -> None:
    """R·A·P, one tap of the coarse stencil per program of the second axis."""
    height, width = (rows + 1) // 2, (columns + 1) // 2
    at, i, j = nodes_of(tl.program_id(0), width, BLOCK)
    dy, dx = tl.program_id(1) // 3 - 1, tl.program_id(1) % 3 - 1
    value = tl.zeros((BLOCK,), a.dtype.element_ty)
    for near in range(9):  # a fine node around this coarse one
        for k in range(9):  # and its neighbour, which is at [y, x] around the other coarse one
            y, x = near // 3 + k // 3 - 1 - 2 * dy, near % 3 + k % 3 - 1 - 2 * dx
            if (y >= 0) & (y < 3) & (x >= 0) & (x < 3):
                coupling = read(a, k, 2 * i + near // 3, 2 * j + near % 3, rows, columns)
                theirs = read(p, 3 * y + x, i + dy, j + dx, height, width)
                value += read(r, near, i, j, height, width) * coupling * theirs
    tl.store(out + tl.program_id(1) * height * width + at, value, mask=i < height)


@kernel
def transposes(
    a: Pointer, symmetric: Pointer, transposed: Pointer, rows: Values, columns: Values, BLOCK: tl.constexpr
) -> None:
    """(A + Aᵀ)/2 and Aᵀ."""
    at, i, j = nodes_of(tl.program_id(0), columns, BLOCK)
    for k in tl.static_range(9):
        back = read(a, 8 - k, i + k // 3 - 1, j + k % 3 - 1, rows, columns)
        tl.store(symmetric + k * rows * columns + at, (read(a, k, i, j, rows, columns) + back) / 2, mask=i < rows)
        tl.store(transposed + k * rows * columns + at, back, mask=i < rows)


@kernel
def matrix(a: Pointer, out: Pointer, rows: Values, columns: Values, BLOCK: tl.constexpr) -> None:
    """A small level as a dense matrix in float64. A node that takes no part gets a row of the identity."""
    size = rows * columns
    at, node, other = nodes_of(tl.program_id(0), size, BLOCK)
    i, j = node // columns, node % columns
    y, x = other // columns - i + 1, other % columns - j + 1
    near = (y >= 0) & (y < 3) & (x >= 0) & (x < 3)
    value = read(a, tl.where(near, 3 * y + x, 0), tl.where(near, i, -1), j, rows, columns)
    tl.store(out + at, tl.where((node == other) & (value == 0), 1.0, value).to(tl.float64), mask=node < size)


@kernel
def apply_inverse(a: Pointer, inverse: Pointer, r: Pointer, e: Pointer, size: Values, BLOCK: tl.constexpr) -> None:
    """One node of e = inverse·r for each program; `inverse` is in column-major order, as torch returns it."""
    node, other = tl.program_id(0), tl.arange(0, BLOCK)
    terms = tl.load(inverse + other * size + node, mask=other < size, other=0.0) * tl.load(
        r + other, mask=other < size, other=0.0
    )
    tl.store(e + node, tl.where(tl.load(a + 4 * size + node) != 0, tl.sum(terms), 0.0))
