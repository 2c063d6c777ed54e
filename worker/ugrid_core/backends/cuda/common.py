"""What the kernels share. A program handles BLOCK consecutive nodes of a row-major level."""

import inspect
import os
from collections.abc import Callable
from typing import Any, TypeAlias

import triton
import triton.language as tl

# For annotations. Triton evaluates those of parameters, and accepts only its own types there.
Values: TypeAlias = tl.tensor
Pointer: TypeAlias = tl.tensor

# The interpreter's cost is per operation, whatever the block's size.
NODES_PER_PROGRAM = 1024 if os.environ.get("TRITON_INTERPRET") == "1" else 256


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point that is not specialised on its sizes, so that a new shape compiles nothing."""
    parameters = inspect.signature(function).parameters.values()
    run_time = [p.name for p in parameters if p.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=run_time)


def programs(nodes: int) -> tuple[int]:
    return (triton.cdiv(nodes, NODES_PER_PROGRAM),)


@triton.jit
def nodes_of(block: Values, columns: Values, BLOCK: tl.constexpr) -> Values:
    """The flat index, row and column of each node of a block."""
    at = block * BLOCK + tl.arange(0, BLOCK)
    return at, at // columns, at % columns


@triton.jit
def locate(rows: Values, columns: Values, AXES: tl.constexpr, BLOCK: tl.constexpr) -> Values:
    """For this program's nodes inside the outer ring: their index there and in the whole grid, and their colour."""
    at, line, j = nodes_of(tl.program_id(0), columns, BLOCK)
    plane, i = line // rows, line % rows
    return at, ((plane + (AXES - 2)) * (rows + 2) + i + 1) * (columns + 2) + j + 1, (plane + i + j) % 2


@triton.jit
def offset_of(rows: Values, columns: Values, FACE: tl.constexpr, AXES: tl.constexpr) -> Values:
    """How far the neighbour beyond a face is, in the whole grid."""
    stride = columns * 0 + 1
    if FACE // 2 < AXES - 1:
        stride *= columns + 2
    if FACE // 2 < AXES - 2:
        stride *= rows + 2
    return stride * (2 * (FACE % 2) - 1)


@triton.jit
def read(v: Pointer, plane: Values, i: Values, j: Values, rows: Values, columns: Values) -> Values:
    """v[plane, i, j], and 0 outside the level."""
    inside = (i >= 0) & (i < rows) & (j >= 0) & (j < columns)
    return tl.load(v + (plane * rows + i) * columns + j, mask=inside, other=0.0)


@triton.jit
def reciprocal(d: Values) -> Values:
    return tl.where(d != 0, 1 / tl.where(d != 0, d, 1.0), 0.0)


@triton.jit
def residual_at(
    a: Pointer,
    r: Pointer,
    e: Pointer,
    i: Values,
    j: Values,
    rows: Values,
    columns: Values,
    CORNERS: tl.constexpr,
) -> Values:
    """r − A·e."""
    value = read(r, 0, i, j, rows, columns)
    for k in tl.static_range(9):
        if CORNERS or k // 3 == 1 or k % 3 == 1:
            value -= read(a, k, i, j, rows, columns) * read(e, 0, i + k // 3 - 1, j + k % 3 - 1, rows, columns)
    return value
