"""Which nodes of each cell of a grid level can share one coarse value.

Those are the cell's *main* nodes: its best connected one, and all that can be reached from there without leaving the
cell, over links that are strong for the node that they lead to. So a poor conductor may follow a good one, but two good
ones are never joined through a poor one, nor across a wall. The cell's other nodes are *strays*.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import and_, or_
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape, along

from ...discretise.grid import beside_side
from ...discretise.system import offsets_of, wrap
from ...native import memory
from ...native.cells import MAIN, REPEATED, SEAM, SPANS, STRAY, Halving, places_between
from ...native.cores import thread_count
from ...native.fields import CHUNK, shared_chunks
from ...native.tracing import LANES, Row, Value, Variable, homed_loop, integer, kernel, loop, when
from ...native.tracing.simd import bits, every_other_bfloat16, larger, smaller, spread, where
from ...native.tracing.values import INT16
from .graphs import SINK_DOMINATES, STRONG, GridLevel, from_bfloat16

# A weaker measure than STRONG, which two materials meet up to a contrast of 19. It costs an iteration or so, and the
# grid that it allows spares more than that.
_FAIRLY_STRONG = 0.1
_HEAVY = 0.35  # of a node's links. One of a uniform medium has at most a third, beside a wall in 2D, and does no harm.
_ROUNDS = 2  # of steps along each axis in turn. A node at the end of a longer way through its cell is left a stray.
_TIE_BREAK = 2.0**-16  # under a bfloat16's last digit

Corner = tuple[int, ...]


@dataclass(frozen=True)
class Cells:
    """A vector of *parts* has an entry for each cell, ghosts included, and after those, one for each stray."""

    halved: tuple[int, ...]
    shape: Shape  # with ghosts
    roles: Array  # of the nodes
    strays: Array  # their flat indices, ascending
    first_stray: Array  # for each row of nodes, how many come before it
    has_seam: bool  # whether any role does

    @property
    def parts(self) -> int:
        return math.prod(self.shape) + len(self.strays)

    @property
    def nbytes(self) -> int:
        return self.roles.nbytes + self.strays.nbytes + self.first_stray.nbytes


@kernel
def _find_largest(links: tuple[Row, ...], strides: tuple[Value, ...], out: Row, threads: Value) -> None:
    """Numbers that are not negative compare as their bits do."""
    for _, begin, end in shared_chunks(strides[0], out.size - strides[0], threads):
        for j in loop(begin, end, LANES):
            ends = [each[j + back] for face, each in enumerate(links) for back in (0, -strides[face // 2])]
            out.store(j, reduce(larger, ends), end - j)


def largest_ties(level: GridLevel) -> Array:
    largest, strides = memory.zeros(level.sink.shape, np.int16), tuple(offsets_of(level.shape)[1::2].tolist())
    _find_largest(level.links, strides, largest, thread_count())
    wrap(largest.reshape(level.shape), level.periodic)
    return largest


def _moved(corner: Corner, axis: int) -> Corner:
    return (*corner[:axis], 1 - corner[axis], *corner[axis + 1 :])


def _over_cells(
    grid: Halving, join: Callable[[Value, Value], Value], values: dict[Corner, Value]
) -> dict[Corner, Value]:
    """For each corner of a block, the values of all the corners in its cell, joined."""
    for axis, halved in enumerate(grid.halved):
        values = {at: where(halved != 0, join(own, values[_moved(at, axis)]), own) for at, own in values.items()}
    return values


def _spans(grid: Halving, main: dict[Corner, Value]) -> dict[Corner, Value]:
    """The SPANS of each corner's cell. In `ends`, the low byte is for main nodes at near ends, and the high for far."""
    ends = {
        corner: where(mask, spread(sum(SPANS << (axis + 8 * far) for axis, far in enumerate(corner)), INT16), 0)
        for corner, mask in main.items()
    }
    return {corner: both & (both >> 8) for corner, both in _over_cells(grid, or_, ends).items()}


def _reach(
    grid: Halving,
    links: tuple[Row, ...],
    nodes: dict[Corner, Value],
    largest: dict[Corner, Value],
    strong: Value,
) -> dict[Corner, Value]:
    """Which corners of 16 blocks of two nodes a side are main. `largest` is 0 where a node takes no part."""
    rank = {corner: most * (1 + k * _TIE_BREAK) for k, (corner, most) in enumerate(largest.items())}
    best, steps = _over_cells(grid, larger, rank), []
    for axis, halved in enumerate(grid.halved):
        for near in (corner for corner in nodes if not corner[axis]):
            far, ends = _moved(near, axis), links[2 * axis : 2 * axis + 2]
            tie = larger(*(every_other_bfloat16(each.since(nodes[near])) for each in ends))
            for start, end in ((near, far), (far, near)):
                steps.append((start, end, (halved != 0) & (largest[end] > 0) & (tie >= strong * largest[end])))
    reached = {corner: (rank[corner] == best[corner]) & (largest[corner] > 0) for corner in nodes}
    for start, end, is_open in steps * _ROUNDS:
        reached[end] |= reached[start] & is_open
    return reached


@kernel
def _assign(level: tuple[Any, ...], strong: Value, gives_up: Value, roles: Row, found: Row, threads: Value) -> None:
    """`found` receives whether there is a stray. If it `gives_up`, it stops soon after the first."""
    shape, halved, links, sink, largest_of = level
    grid = Halving(shape, halved)
    box, corners = grid.fine, list(itertools.product((0, 1), repeat=len(shape)))
    blocks = [(n + 1) >> 1 for n in box.lengths[:-1]]
    for slab in homed_loop(blocks[0], smaller(threads, box.size // CHUNK)):
        has_strays = Variable(integer(0))
        end = where((found.watch(0) & gives_up) != 0, slab, slab + 1)
        for block in places_between([slab, *[integer(0)] * (len(blocks) - 1)], [end, *blocks[1:]]):
            for x in box.along_row():
                nodes, largest = {}, {}
                for corner in corners:
                    place = [2 * index + step for index, step in zip(block, corner, strict=False)]
                    nodes[corner] = node = box.start(place) + x + corner[-1]
                    inside = reduce(and_, (index < n for index, n in zip(place, box.lengths, strict=False)))
                    most = every_other_bfloat16(largest_of.since(node))
                    needs_more = every_other_bfloat16(sink.since(node)) <= SINK_DOMINATES * most
                    largest[corner] = where(box.within(x, corner[-1]) & inside & needs_more, most, 0)
                reached, role = _reach(grid, links, nodes, largest, strong), {}
                spans = _spans(grid, reached)
                for corner in corners:
                    strays = (largest[corner] > 0) & ~reached[corner]
                    has_strays.set(has_strays.get() | bits(strays))
                    role[corner] = where(reached[corner], spans[corner] | MAIN, where(strays, spread(STRAY, INT16), 0))
                for even, odd in zip(corners[::2], corners[1::2], strict=True):
                    both = role[even] | (role[odd] << 8)
                    roles.since(nodes[even]).view(INT16).store(0, both, (box.columns - x + 1) >> 1)
        with when(has_strays.get() != 0):
            found.atomic("xchg", 0, 1)


def _sorted(
    level: GridLevel, largest: Array, halved: tuple[int, ...], strong: float, gives_up: bool
) -> tuple[Array, bool]:
    """The roles, and whether there is a stray."""
    roles, found = memory.zeros(level.sink.shape, np.uint8), np.zeros(1, np.int64)
    _assign(
        (level.shape, halved, level.links, level.sink, largest), strong, int(gives_up), roles, found, thread_count()
    )
    return roles, bool(found[0])


def whole_cells(level: GridLevel, largest: Array, halved: tuple[int, ...]) -> Cells | None:
    """Cells with no stray, if links that are only fairly strong can do it."""
    roles, has_strays = _sorted(level, largest, halved, _FAIRLY_STRONG, gives_up=True)
    return None if has_strays else _cells(level, halved, roles, np.empty(0, np.intp))


def sort_into_cells(level: GridLevel, largest: Array, halved: tuple[int, ...]) -> Cells:
    roles, _ = _sorted(level, largest, halved, STRONG, gives_up=False)
    return _cells(level, halved, roles, np.flatnonzero(roles == STRAY))


def _seam(level: GridLevel) -> Array:
    """The nodes that have a heavy link to one of their own colour, across a periodic side."""
    found, offsets = [np.empty(0, np.intp)], offsets_of(level.shape)
    for face in range(len(offsets)):
        if level.periodic[face // 2] and level.shape[face // 2] % 2:
            nodes = beside_side(level.shape, face).ravel()
            links = zip(level.links, offsets.clip(max=0), strict=True)
            weights = from_bfloat16(np.stack([each[nodes + back] for each, back in links]))
            found.append(nodes[weights[face] > _HEAVY * weights.sum(axis=0)])
    return np.concatenate(found)


def _cells(level: GridLevel, halved: tuple[int, ...], roles: Array, strays: Array) -> Cells:
    first_stray = strays.searchsorted(np.arange(0, roles.size + 1, level.shape[-1]))
    roles[seam := _seam(level)] |= SEAM
    wrap(on_grid := roles.reshape(level.shape), level.periodic)
    for axis, end in itertools.product(np.flatnonzero(level.periodic).tolist(), (0, -1)):
        on_grid[along(axis, end)] |= REPEATED
    shape = tuple(-(-(n - 2) >> shift) + 2 for n, shift in zip(level.shape, halved, strict=True))
    return Cells(halved, shape, roles, strays, first_stray, bool(seam.size))
