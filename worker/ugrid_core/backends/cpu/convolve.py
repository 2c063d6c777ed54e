"""A masked 3×3 convolution and its gradients, for the paper's network.

Arrays are whole batches, flattened to one row. The mask is 0 on each grid's outer ring, which hides the
places where that joins one row or grid to the next.
"""

from ugrid_protocol.arrays import Array

from .jit import inline, kernel
from .simd import LANES, Vec, first, load, spread, store, total, where


@inline
def _three(x: Array, at: int) -> Vec:
    return load(x, 0, at - 1), load(x, 0, at), load(x, 0, at + 1)


@inline
def _masked(x: Array, mask: Array, at: int) -> Vec:
    values, keep = _three(x, at), _three(mask, at)
    return values[0] * keep[0], values[1] * keep[1], values[2] * keep[2]


@inline
def _dot(k: Array, y: int, values: Vec) -> Vec:
    return values[0] * k[y, 0] + values[1] * k[y, 1] + values[2] * k[y, 2]


@inline
def _accumulate(sums: Vec, values: Vec, x: Vec) -> Vec:
    return sums[0] + values[0] * x, sums[1] + values[1] * x, sums[2] + values[2] * x


@kernel
def forward(x: Array, k: Array, mask: Array, width: int, out: Array) -> None:
    """out = mask·(x ∗ k), but for the first and last row. The last step overlaps the one before it."""
    end = x.size - width - 1
    for start in range(width + 1, end, LANES):
        at = min(start, end - LANES)
        value = _dot(k, 0, _three(x, at - width)) + _dot(k, 1, _three(x, at)) + _dot(k, 2, _three(x, at + width))
        store(out, 0, at, value * load(mask, 0, at))


@kernel
def backward(gradient: Array, flipped: Array, mask: Array, x: Array, width: int, of_x: Array, of_k: Array) -> None:
    """The gradients for x and for the flipped kernel. x must be 0 on the first and last row."""
    end, zero = x.size - width - 1, spread(0.0, x)
    above = level = below = (zero, zero, zero)
    for start in range(width + 1, end, LANES):
        at = min(start, end - LANES)
        up, mid = _masked(gradient, mask, at - width), _masked(gradient, mask, at)
        down, new = _masked(gradient, mask, at + width), where(first(start - at), 0, load(x, 0, at))
        store(of_x, 0, at, _dot(flipped, 0, up) + _dot(flipped, 1, mid) + _dot(flipped, 2, down))
        above, level, below = (
            _accumulate(above, up, new),
            _accumulate(level, mid, new),
            _accumulate(below, down, new),
        )
    for j in range(3):
        of_k[0, j], of_k[1, j], of_k[2, j] = total(above[j]), total(level[j]), total(below[j])
