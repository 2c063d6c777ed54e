"""The two forms of a level while it is being coarsened."""

import math
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape, along

from ...native import memory
from ...native.scalar import helper

STRONG = 0.3  # a link is strong for a node if its tie is this share of that node's largest
SINK_DOMINATES = 8.0  # a node whose sink is this many times its largest tie needs no coarse level
WAY = 0.6  # from a node to the middle of its aggregate, in units of its strongest link's resistance
TINY = 1e-37  # near the least float32

# What a node's entry holds if it names no other node. Vectors have zeros before them, so NONE reads as 0.
NONE, ALONE = -1, -2


class GridLevel(NamedTuple):
    """A level on a grid, with ghosts. Its numbers are bfloat16: eight bits are plenty, since none is subtracted.

    A link is stored at the first of its two nodes. `links[2a + 1]` has the weights of those along axis a in that node's
    equation, and `links[2a]` in the other's; without flow, they are one array. The larger of the two is the link's
    *tie*, which decides how it is coarsened. A link across a periodic side is stored at both ends of the axis.
    """

    shape: Shape
    periodic: tuple[bool, ...]
    links: tuple[Array, ...]
    sink: Array  # links to fixed nodes included

    @property
    def symmetric(self) -> bool:
        return self.links[0] is self.links[1]

    @property
    def nbytes(self) -> int:
        return self.sink.nbytes + sum(each.nbytes for each in self.links[:: 1 + self.symmetric])


class Graph(NamedTuple):
    """Any other level. Node i's links are the entries from `begin[i]` to before `end[i]`."""

    begin: Array
    end: Array
    to: Array
    weights: Array
    ties: Array  # the same array, if there is no flow
    sink: Array
    largest: Array  # of each node's ties


@helper
def widen(bfloat16: int) -> float:
    return np.uint32(np.uint32(bfloat16) << 16).view(np.float32)  # type: ignore[return-value]


@helper
def narrow(single: float) -> int:
    return (np.float32(single).view(np.uint32) + 0x8000) >> 16  # type: ignore[return-value]


def from_bfloat16(values: Array) -> Array:
    return (values.astype(np.uint32) << 16).view(np.float32)


def empty_grid(shape: Shape, periodic: tuple[bool, ...], symmetric: bool) -> GridLevel:
    def zeros() -> Array:
        return memory.zeros((math.prod(shape),), np.int16)

    links = [each for _ in shape for each in ([zeros()] * 2 if symmetric else [zeros(), zeros()])]
    return GridLevel(shape, periodic, tuple(links), zeros())


def empty_graph(nodes: int, links: int, symmetric: bool) -> Graph:
    """Room for links that is not used is never touched."""
    weights, index = memory.empty((links,), np.float32), np.int32 if links < 2**31 else np.intp
    return Graph(
        begin=memory.empty((nodes,), index),
        end=memory.empty((nodes,), index),
        to=memory.empty((links,), np.int32),
        weights=weights,
        ties=weights if symmetric else memory.empty((links,), np.float32),
        sink=memory.empty((nodes,), np.float32),
        largest=memory.empty((nodes,), np.float32),
    )


def close_seams(level: GridLevel) -> None:
    """Stores each link across a periodic side at its other place too, given it at either."""
    for face, links in enumerate(level.links):
        if level.periodic[axis := face // 2]:
            ends = [links.reshape(level.shape)[along(axis, end)] for end in (0, -2)]
            ends[0][...] = ends[1][...] = np.maximum(*ends) if level.shape[axis] > 3 else 0
