"""The weights of the `ugrid-media` architecture, for the cycle on connected levels: 27 numbers.

A row serves the finest level, the next, or all deeper ones. It holds the weights of two Gauss-Seidel sweeps, each
for the first colour and for the others; the gain of the coarse correction; and the weights of two more sweeps, which
take the colours backwards.
"""

import numpy as np

from ugrid_protocol.arrays import Array

SHAPE = (3, 9)
GAIN = 4

Sweep = list[tuple[int, int]]  # colours, each with the column of its weight


def row_of(depth: int) -> int:
    return min(depth, SHAPE[0] - 1)


def sweeps(colours: int) -> tuple[Sweep, Sweep]:
    """What is relaxed before the coarse correction, and what after it."""
    before = [(colour, 2 * sweep + (colour > 0)) for sweep in range(2) for colour in range(colours)]
    return before, [(colour, SHAPE[1] - 1 - column) for colour, column in reversed(before)]


def uniform(relaxation: float, gain: float) -> Array:
    weights = np.full(SHAPE, relaxation, np.float32)
    weights[:, GAIN] = gain
    return weights


def untrained() -> Array:
    """Plain Gauss-Seidel and a plain correction, where training starts."""
    return uniform(1.0, 1.0)


def textbook() -> Array:
    """Over-relaxation and over-correction, with constants as they would be chosen by hand."""
    return uniform(1.15, 1.3)
