"""A masked 3×3 convolution and its gradients, for the paper's network. Arrays are [batch, rows, columns]."""

import numpy as np

from ugrid_protocol.arrays import Array

from .jit import inline, kernel
from .simd import LANES, load, spread, total


@inline
def _taps(k: Array, y: int, row: Array, j: int) -> float:
    return k[y, 0] * row[j] + k[y, 1] * row[j + 1] + k[y, 2] * row[j + 2]


@kernel
def forward(x: Array, k: Array, mask: Array, out: Array) -> None:
    """out = mask·(x ∗ k), and 0 on the outer ring."""
    for n in range(x.shape[0]):
        out[n, 0] = out[n, -1] = 0
        for i in range(1, x.shape[1] - 1):
            up, mid, down, keep, row = x[n, i - 1], x[n, i], x[n, i + 1], mask[n, i], out[n, i]
            row[0] = row[-1] = 0
            for j in range(x.shape[2] - 2):
                row[j + 1] = keep[j + 1] * (_taps(k, 0, up, j) + _taps(k, 1, mid, j) + _taps(k, 2, down, j))


@kernel
def backward(gradient: Array, k: Array, mask: Array, x: Array, of_x: Array, of_k: Array) -> None:
    """The gradient for x and, unless x is empty, for k."""
    rows, columns = gradient.shape[1:]
    flipped = k[::-1, ::-1].copy()
    ring = np.zeros((4, columns + 2 + LANES), np.float32)  # rows of mask·gradient, with a margin
    for n in range(gradient.shape[0]):
        ring[:] = 0
        for i in range(rows):
            up, mid, down, row = ring[(i - 1) & 3], ring[i & 3], ring[(i + 1) & 3], of_x[n, i]
            incoming, keep = gradient[n, min(i + 1, rows - 1)], mask[n, min(i + 1, rows - 1)]
            for j in range(columns):
                down[j + 1] = incoming[j] * keep[j]
            for j in range(columns):
                row[j] = _taps(flipped, 0, up, j) + _taps(flipped, 1, mid, j) + _taps(flipped, 2, down, j)
            if x.size and 0 < i < rows - 1:
                _correlate(ring, i, x[n], of_k)


@inline
def _correlate(ring: Array, i: int, x: Array, of_k: Array) -> None:
    whole = (x.shape[1] - 2) // LANES * LANES
    for y in range(3):
        left = middle = right = spread(0.0, x)
        for j in range(0, whole, LANES):
            g = load(ring, i & 3, j + 2)
            left += g * load(x, i + y - 1, j)
            middle += g * load(x, i + y - 1, j + 1)
            right += g * load(x, i + y - 1, j + 2)
        of_k[y, 0] += total(left)
        of_k[y, 1] += total(middle)
        of_k[y, 2] += total(right)
        for j in range(whole, x.shape[1] - 2):
            for column in range(3):
                of_k[y, column] += ring[i & 3, j + 2] * x[i + y - 1, j + column]
