"""The weights of the `ugrid` architecture, without torch: 60 numbers, and the kernels they stand for."""

from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

# [level 0, level 1, all deeper ones] × [before, after the coarse correction] × 10 distinct taps
SHAPE = (3, 2, 10)

# Which of the ten sits where, by [row parity, column parity, y, x]. Reflecting or transposing the grid
# changes nothing. The node in the odd row and column is the coarse one.
LAYOUT = np.array(
    [
        [[[2, 1, 2], [1, 0, 1], [2, 1, 2]], [[6, 4, 6], [5, 3, 5], [6, 4, 6]]],
        [[[6, 5, 6], [4, 3, 4], [6, 5, 6]], [[9, 8, 9], [8, 7, 8], [9, 8, 9]]],
    ]
)


def expand(taps: Any) -> Any:
    """Kernels [level, side, row parity, column parity, 3, 3], from an array or a tensor of taps."""
    return taps[..., LAYOUT]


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
