"""The layout in which the cycle keeps a grid level's e, and the inverse of its diagonal.

A *split* row holds its even nodes, one vector of padding, and its odd nodes. The nodes of one colour then lie side by
side, and so do their neighbours beyond each face, so no lane is idle and most loads are aligned. The padding holds the
ghosts at both ends of the row, and else zeros.
"""

import math
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape

from ....levels.connected.graphs import GridLevel
from ....native import memory
from ....native.cells import STRIDE, Box, Place, places_between
from ....native.cores import thread_count
from ....native.fields import CHUNK
from ....native.tracing import LANES, Row, Value, add_up, homed_loop, integer, kernel
from ....native.tracing.simd import every_other_bfloat16, smaller, where


def _row_length(columns: Any) -> Any:
    return 2 * LANES * ((columns + (STRIDE - 1)) // STRIDE) + LANES


class Split:
    """Where a box's nodes are in a split array."""

    def __init__(self, box: Box) -> None:
        self.box, self.length = box, _row_length(box.columns)
        self._odd_start = (self.length + LANES) >> 1
        self.strides = [self.length * (n + 2) for n in box.lengths[1:-1]] + [self.length]  # along each axis but x

    def start(self, place: Place, odd: Value | int = 0) -> Value:
        """Of a row's even or odd nodes."""
        return self.box.row_number(place) * self.length + self._odd_start * odd

    def within_row(self, column: Value) -> Value:
        return (column & 1) * self._odd_start + (column >> 1)


def coefficients(box: Box, links: tuple[Row, ...], sink: Row, node: Value) -> tuple[list[Value], Value]:
    """The links' weights and the sink of every other node from one on, from a GridLevel's arrays."""
    stored_at = [node if face % 2 else node + offset for face, offset in enumerate(box.offsets)]
    weights = [every_other_bfloat16(each.since(at)) for each, at in zip(links, stored_at, strict=True)]
    return weights, every_other_bfloat16(sink.since(node))


@kernel
def _invert_diagonal(shape: tuple[Value, ...], links: tuple[Row, ...], sink: Row, out: Row, threads: Value) -> None:
    layout = Split(box := Box([n - 2 for n in shape]))
    planes, *others = box.lengths[:-1]
    for plane in homed_loop(planes, smaller(threads, box.size // CHUNK)):
        for place in places_between([plane, *[integer(0)] * len(others)], [plane + 1, *others]):
            for x in box.along_row():
                for odd in (0, 1):
                    weights, own = coefficients(box, links, sink, box.start(place) + x + odd)
                    diagonal = add_up([own, *weights])
                    out[layout.start(place, odd) + (x >> 1)] = where(
                        (diagonal > 0) & box.within(x, odd), 1 / diagonal, 0
                    )


def _size(shape: Shape) -> tuple[int]:
    return (math.prod(shape[:-1]) * _row_length(shape[-1] - 2),)


def zeros(shape: Shape) -> Array:
    return memory.zeros(_size(shape), np.float32)


def inverse_diagonal(level: GridLevel) -> Array:
    """Split, and 0 off the free nodes. It is not set at ghosts."""
    inverse = memory.empty(_size(level.shape), np.float32)
    _invert_diagonal(level.shape, level.links, level.sink, inverse, thread_count())
    return inverse
