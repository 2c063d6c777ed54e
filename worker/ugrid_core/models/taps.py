"""The weights of the `ugrid` architecture, without torch: 70 numbers, and the kernels they stand for."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

# Seven kernels of ten distinct taps. Of a level's kernels, the first smooths before the coarse correction and the
# others after it. Level 0 smooths twice there: what one step leaves is too rough for any other level to remove.
SHAPE = (7, 10)
LEVELS = (slice(0, 3), slice(3, 5), slice(5, 7))  # level 0, level 1, and all deeper ones

# Which of the ten sits where, by [row parity, column parity, y, x]. Reflecting or transposing the grid
# changes nothing. The node in the odd row and column is the coarse one.
LAYOUT = np.array(
    [
        [[[2, 1, 2], [1, 0, 1], [2, 1, 2]], [[6, 4, 6], [5, 3, 5], [6, 4, 6]]],
        [[[6, 5, 6], [4, 3, 4], [6, 5, 6]], [[9, 8, 9], [8, 7, 8], [9, 8, 9]]],
    ]
)


def expand(taps: Any) -> list[Any]:
    """For each level, kernels [step, row parity, column parity, 3, 3], from an array or a tensor of taps."""
    return [taps[level][..., LAYOUT] for level in LEVELS]


def from_format_1(taps: Array) -> Array:
    """That format held [level, before or after, tap]. A kernel of zeros leaves out level 0's last step."""
    return np.insert(taps.reshape(6, 10), 2, 0, axis=0)


def uniform(centre: float, edge: float, corner: float) -> Array:
    """The same kernel at every node of every level."""
    taps = np.empty(SHAPE, np.float32)
    taps[..., LAYOUT] = [[corner, edge, corner], [edge, centre, edge], [corner, edge, corner]]
    return taps


def untrained() -> Array:
    """Damped Jacobi, where training starts."""
    return uniform(0.8, 0.0, 0.0)


def textbook() -> Array:
    """The five-point approximate inverse of the Laplacian that smooths best: (2/41)·[1; 1 6 1; 1]."""
    return uniform(48 / 41, -32 / 41, -32 / 41)
