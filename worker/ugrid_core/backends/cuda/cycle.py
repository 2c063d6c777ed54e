"""The cycle's kernels. `rows` and `columns` are the fine level's.

`down` and `up` run their steps from `first` to before `last`. Each step needs the one before it finished
everywhere, so a large level takes a launch a step. A small one takes one launch of a single program, which
loops over the blocks and waits at a barrier between steps.
"""

import triton
import triton.language as tl

from .common import Pointer, Values, kernel, nodes_of, read, reciprocal, residual_at

SMOOTH, RESTRICT = tl.constexpr(0), tl.constexpr(1)
INTERPOLATE, RESIDUAL, SMOOTH_AGAIN = tl.constexpr(0), tl.constexpr(1), tl.constexpr(2)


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
    first: Values,
    last: Values,
    CORNERS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """e = S·r, then coarse_r = R(r − A·e)."""
    step = first
    while step < last:
        height = tl.where(step == SMOOTH, rows, (rows + 1) // 2)
        width = tl.where(step == SMOOTH, columns, (columns + 1) // 2)
        block = tl.program_id(0)
        while block * BLOCK < height * width:
            at, i, j = nodes_of(block, width, BLOCK)
            if step == SMOOTH:
                tl.store(e + at, _smooth(a, taps, r, i, j, rows, columns, CORNERS), mask=i < height)
            else:
                tl.store(coarse_r + at, _restrict(a, weights, r, e, i, j, rows, columns, CORNERS), mask=i < height)
            block += tl.num_programs(0)
        tl.debug_barrier()
        step += 1


@kernel
def up(
    a: Pointer,
    taps: Pointer,
    weights: Pointer,
    r: Pointer,
    e: Pointer,
    coarse_e: Pointer,
    left: Pointer,
    rows: Values,
    columns: Values,
    first: Values,
    last: Values,
    CORNERS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """e += P·coarse_e, then left = r − A·e, then e += S·left."""
    step = first
    while step < last:
        block = tl.program_id(0)
        while block * BLOCK < rows * columns:
            at, i, j = nodes_of(block, columns, BLOCK)
            if step == RESIDUAL:
                tl.store(left + at, residual_at(a, r, e, i, j, rows, columns, CORNERS), mask=i < rows)
            else:
                if step == INTERPOLATE:
                    change = _interpolate(weights, coarse_e, i, j, rows, columns)
                else:
                    change = _smooth(a, taps, left, i, j, rows, columns, CORNERS)
                tl.store(e + at, read(e, 0, i, j, rows, columns) + change, mask=i < rows)
            block += tl.num_programs(0)
        tl.debug_barrier()
        step += 1


@kernel
def solve_lines(
    before: Pointer,
    centre: Pointer,
    after: Pointer,
    left: Pointer,
    ratios: Pointer,
    e: Pointer,
    parity: Values,
    lines: Values,
    line_stride: Values,
    length: Values,
    stride: Values,
    BLOCK: tl.constexpr,
) -> None:
    """Thomas's algorithm on every other line, one a lane: e += T⁻¹·left. It overwrites `left`."""
    line = 2 * (tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)) + parity
    exists, at = line < lines, line * line_stride
    ratio, value = tl.zeros((BLOCK,), e.dtype.element_ty), tl.zeros((BLOCK,), e.dtype.element_ty)
    k = length * 0
    while k < length:
        back = tl.load(before + at, mask=exists, other=0.0)
        inverse = reciprocal(tl.load(centre + at, mask=exists, other=0.0) - back * ratio)
        ratio = tl.load(after + at, mask=exists, other=0.0) * inverse
        value = (tl.load(left + at, mask=exists, other=0.0) - back * value) * inverse
        tl.store(ratios + at, ratio, mask=exists)
        tl.store(left + at, value, mask=exists)
        at += stride
        k += 1
    tl.debug_barrier()
    while k > 0:
        at -= stride
        k -= 1
        value = tl.load(left + at, mask=exists, other=0.0) - tl.load(ratios + at, mask=exists, other=0.0) * value
        tl.store(e + at, tl.load(e + at, mask=exists, other=0.0) + value, mask=exists)
