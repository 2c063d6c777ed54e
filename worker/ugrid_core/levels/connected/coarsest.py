"""The inverse of the last level."""

import numpy as np

from ugrid_protocol.arrays import Array

from ...native.scalar import scalar_kernel
from .graphs import Graph


@scalar_kernel
def _invert(level: Graph, place: Array, links: Array, sink: Array, inverse: Array) -> None:
    """Gauss-Jordan on links and sinks. Each pivot is a sum, so it keeps its digits however weakly it is held.

    That is the idea of Grassmann, Taksar and Heyman's method for Markov chains.
    """
    for i in range(len(place)):
        sink[place[i]], inverse[place[i], place[i]] = level.sink[i], 1
        for k in range(level.begin[i], level.end[i]):
            links[place[i], place[level.to[k]]] += level.weights[k]
    size = len(sink)
    for k in range(size):
        pivot = sink[k]
        for j in range(k + 1, size):
            pivot += links[k, j]
        share = 1 / pivot if pivot > 0 else 0.0
        sink[k] *= share
        for j in range(size):
            links[k, j] *= share * (j > k)
            inverse[k, j] *= share
        for i in range(size):
            weight = links[i, k]
            if weight != 0:
                sink[i] += weight * sink[k]
                for j in range(size):
                    links[i, j] += weight * links[k, j]
                    inverse[i, j] += weight * inverse[k, j]


def inverse_of(level: Graph, place: Array, size: int) -> Array:
    """Transposed, for the nodes in their places."""
    _invert(level, place, np.zeros((size, size)), np.zeros(size), inverse := np.zeros((size, size)))
    return inverse.T.copy()
