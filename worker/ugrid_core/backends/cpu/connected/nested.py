"""Can stand in for the factorisation of the last grid level. It is kept for programs written against release 0.2."""

import itertools

import numpy as np

from ugrid_protocol.arrays import Array

from ....discretise.traits import Traits
from ....levels.connected import build_on_graph
from ....levels.connected.graphs import Graph
from ...base import conjugate_step
from .cycle import CoarseCycle

_STEPS = 2
_TAPS = list(itertools.product(range(3), repeat=2))


def _around(padded: Array) -> list[Array]:
    """For each tap of a stencil, the values that it reaches."""
    rows, columns = padded.shape
    return [padded[y : rows - 2 + y, x : columns - 2 + x] for y, x in _TAPS]


def _graph(taps: Array, active: Array) -> Graph:
    """The links of positive weight, made equal at both ends. Each row keeps its sum."""
    number = np.full(np.add(active.shape, 2), -1, np.int32)
    number[1:-1, 1:-1][active] = np.arange(active.sum())
    theirs = [_around(np.pad(tap, 1))[k] for k, tap in enumerate(taps[::-1])]
    weights, to = (np.stack(part, -1)[active] for part in (-(taps + theirs) / 2, _around(number)))
    linked = (weights > 0) & (to >= 0)
    end, kept = linked.sum(axis=1).cumsum(dtype=np.int32), weights[linked].astype(np.float32)
    sink, largest = (part.clip(0).astype(np.float32) for part in (taps.sum(axis=0)[active], weights.max(axis=1)))
    return Graph(np.insert(end[:-1], 0, 0), end, to[linked], kept, kept, sink, largest)


class NestedCycles:
    """Solves A·e = r roughly, for a symmetric stencil [3, 3, rows, columns], by a few cycles on connected levels."""

    def __init__(self, stencil: Array, traits: Traits, weights: Array) -> None:
        self.taps = stencil.reshape(9, *stencil.shape[2:]).astype(np.float64)
        self.active = self.taps.any(axis=0)
        self.padded = np.zeros(np.add(self.active.shape, 2))
        nodes = np.flatnonzero(np.pad(self.active, 1)).astype(np.int32)
        levels = build_on_graph(_graph(self.taps, np.asarray(self.active)), nodes, self.padded.shape, traits)
        self.cycle, self.places = CoarseCycle(levels, weights), levels.coarse[0].parent_of_finer[nodes]
        self.in_slices = np.zeros(levels.coarse[0].size, np.float32)
        self.nbytes = 2 * self.taps.nbytes + levels.nbytes

    def _product(self, values: Array) -> Array:
        self.padded[1:-1, 1:-1][self.active] = values
        return np.asarray(sum(tap * near for tap, near in zip(self.taps, _around(self.padded), strict=True)))[
            self.active
        ]

    def solve(self, r: Array, out: Array) -> None:
        """Writes e at the active nodes of `out`."""
        left, curvature = r[self.active].astype(np.float64), 0.0
        e, step, pushed = np.zeros((3, len(left)))
        for _ in range(_STEPS):
            self.in_slices[self.places] = left
            z = self.cycle.solve(self.in_slices)[self.places]
            q = self._product(z)
            products = [float((one * other).sum()) for other in (q, left) for one in (z, step)]
            a, b, curvature = conjugate_step(products, curvature)
            step, pushed = a * z + b * step, a * q + b * pushed
            e, left = e + step, left - pushed
        out[self.active] = e
