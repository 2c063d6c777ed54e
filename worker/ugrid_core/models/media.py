"""The weights of the `ugrid-media` architecture, for the cycle on connected levels: 24 numbers.

A level has Gauss-Seidel sweeps before its coarse correction, and as many after it, which take the colours backwards.
Each sweep has a weight for the first colour and one for the others, and the correction has a gain. The finest level
sweeps twice on either side, because a sweep on a grid costs a fraction of one on a graph. The levels below the third
share its weights.
"""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

_SWEEPS = (2, 1, 1, 1)
_STARTS = np.cumsum([0, *(4 * sweeps + 1 for sweeps in _SWEEPS)]).tolist()
SHAPE = (_STARTS[-1],)

Sweeps = list[tuple[int, int]]  # colours, each with the place of its weight


class Schedule(NamedTuple):
    before: Sweeps
    gain: int  # its place
    after: Sweeps


def schedule(depth: int, colours: int) -> Schedule:
    row = min(depth, len(_SWEEPS) - 1)
    gain = _STARTS[row] + 2 * _SWEEPS[row]
    before = [(colour, place + (colour > 0)) for place in range(_STARTS[row], gain, 2) for colour in range(colours)]
    return Schedule(before, gain, [(colour, 2 * gain - place) for colour, place in reversed(before)])


def uniform(relaxation: float, gain: float) -> Array:
    weights = np.full(SHAPE, relaxation, np.float32)
    weights[[schedule(depth, 1).gain for depth in range(len(_SWEEPS))]] = gain
    return weights


def untrained() -> Array:
    """Plain Gauss-Seidel and a plain correction, where training starts."""
    return uniform(1.0, 1.0)


def textbook() -> Array:
    """Over-relaxation, with the usual constant."""
    return uniform(1.15, 1.0)
