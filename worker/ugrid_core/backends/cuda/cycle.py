"""The cycle's kernels. `rows` and `columns` are the fine level's.

Each half of the cycle is one launch. A program takes a tile of the level through all of that half's stages, with a
barrier after each. A stage needs the one before it a node further out, so the earlier ones also cover a margin around
the tile. Programs then write some nodes twice, but with equal values; and each reads only what it has written itself.
"""

import triton
import triton.language as tl

from .common import Pointer, Values, kernel, nodes_of, read, reciprocal, residual_at

TILE = tl.constexpr(32)
_TAPS = tl.constexpr(36)  # of one smoothing step: 3×3 for each place in a 2×2 cell


@triton.jit
def _smooth(
    a: Pointer,
    taps: Pointer,
    r: Pointer,
    i: Values,
    j: Values,
    rows: Values,
    columns: Values,
    CORNERS: tl.constexpr,
) -> Values:
    """D⁻¹(K∘A)D⁻¹·r."""
    mine = taps + (i % 2 * 2 + j % 2) * 9
    value = tl.load(mine + 4) * read(r, 0, i, j, rows, columns)
    for k in tl.static_range(9):
        if k != 4 and (CORNERS or k % 2 == 1):
            y, x = i + k // 3 - 1, j + k % 3 - 1
            scaled = read(r, 0, y, x, rows, columns) * reciprocal(read(a, 4, y, x, rows, columns))
            value += tl.load(mine + k) * read(a, k, i, j, rows, columns) * scaled
    return value * reciprocal(read(a, 4, i, j, rows, columns))


@triton.jit
def _restrict(
    a: Pointer,
    weights: Pointer,
    r: Pointer,
    e: Pointer,
    i: Values,
    j: Values,
    rows: Values,
    columns: Values,
    CORNERS: tl.constexpr,
) -> Values:
    """R(r − A·e) at coarse [i, j]. The residual is never stored."""
    value = tl.zeros(i.shape, a.dtype.element_ty)
    for k in range(9):
        left = residual_at(a, r, e, 2 * i + k // 3, 2 * j + k % 3, rows, columns, CORNERS)
        value += read(weights, k, i, j, (rows + 1) // 2, (columns + 1) // 2) * left
    return value


@triton.jit
def _interpolate(weights: Pointer, coarse_e: Pointer, i: Values, j: Values, rows: Values, columns: Values) -> Values:
    """P·coarse_e, from the node's own cell and the three before it."""
    height, width = (rows + 1) // 2, (columns + 1) // 2
    value = tl.zeros(i.shape, weights.dtype.element_ty)
    for k in tl.static_range(4):
        y, x = i % 2 + 2 * (k // 2), j % 2 + 2 * (k % 2)
        over_i, over_j = tl.where((y < 3) & (x < 3), i // 2 - k // 2, -1), j // 2 - k % 2
        weight = read(weights, 3 * y + x, over_i, over_j, height, width)
        value += weight * read(coarse_e, 0, over_i, over_j, height, width)
    return value


@triton.jit
def _around_tile(
    block: Values, side: Values, margin: Values, rows: Values, columns: Values, BLOCK: tl.constexpr
) -> Values:
    """The rows and columns of a block of this program's tile and its margin, and which of them exist."""
    _, i, j = nodes_of(block, 2 * margin + side, BLOCK)
    within = i < 2 * margin + side
    across = (columns + side - 1) // side
    i, j = tl.program_id(0) // across * side - margin + i, tl.program_id(0) % across * side - margin + j
    exists = within & (i >= 0) & (i < rows) & (j >= 0) & (j < columns)
    return tl.where(exists, i, 0), tl.where(exists, j, 0), exists


@kernel
def down(
    a: Pointer,
    taps: Pointer,
    weights: Pointer,
    r: Pointer,
    e: Pointer,
    coarse_r: Pointer,
    rows: Values,
    columns: Values,
    CORNERS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """e = S·r, then coarse_r = R(r − A·e)."""
    for block in range(((TILE + 4) * (TILE + 4) + BLOCK - 1) // BLOCK):
        i, j, exists = _around_tile(block, TILE, 2, rows, columns, BLOCK)
        tl.store(e + i * columns + j, _smooth(a, taps, r, i, j, rows, columns, CORNERS), mask=exists)
    tl.debug_barrier()
    width = (columns + 1) // 2
    for block in range((TILE * TILE // 4 + BLOCK - 1) // BLOCK):
        y, x, has = _around_tile(block, TILE // 2, 0, (rows + 1) // 2, width, BLOCK)
        tl.store(coarse_r + y * width + x, _restrict(a, weights, r, e, y, x, rows, columns, CORNERS), mask=has)


@kernel
def up(
    a: Pointer,
    taps: Pointer,
    weights: Pointer,
    r: Pointer,
    e: Pointer,
    coarse_e: Pointer,
    stages: Pointer,
    count: Values,
    rows: Values,
    columns: Values,
    CORNERS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Fills `stages`: e + P·coarse_e; then by turns the residual of that, and that with S·residual added."""
    stage = count * 0
    while stage < count:
        margin, out = count - 1 - stage, stages + stage * rows * columns
        block = count * 0
        while block * BLOCK < (2 * margin + TILE) * (2 * margin + TILE):
            i, j, exists = _around_tile(block, TILE, margin, rows, columns, BLOCK)
            if stage == 0:
                value = read(e, 0, i, j, rows, columns) + _interpolate(weights, coarse_e, i, j, rows, columns)
            elif stage % 2 == 1:
                value = residual_at(a, r, out - rows * columns, i, j, rows, columns, CORNERS)
            else:
                value = _smooth(a, taps + stage // 2 * _TAPS, out - rows * columns, i, j, rows, columns, CORNERS)
                value += read(stages, stage - 2, i, j, rows, columns)
            tl.store(out + i * columns + j, value, mask=exists)
            block += 1
        tl.debug_barrier()
        stage += 1
