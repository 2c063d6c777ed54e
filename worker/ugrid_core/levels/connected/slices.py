"""A coarse level as the cycle reads it.

Nodes are ordered by colour. No two of one colour are linked, so Gauss-Seidel can take them all at once. They come in
slices of 16, one to a vector lane. A slice lists every node's first link, then every node's second, and so on; nodes
that lie near one another are sorted by their number of links, so that little of it is padding.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ...native import memory
from ...native.scalar import bounds_of_bands, in_bands, scalar_kernel
from ...native.tracing import LANES
from .aggregate import Aggregates
from .graphs import NONE, Graph, narrow, widen

_NEAR, _DEGREES, _COLOURS = 1024, 24, 62


class Lists(NamedTuple):
    """A list of nodes for each node. Slice s has the rows of `nodes` from `begin[s]` to before `begin[s + 1]`."""

    begin: Array
    nodes: Array  # [row, lane]; NONE as padding


class Arrangement(NamedTuple):
    place: Array  # of each node
    node_at: Array  # each place, or NONE
    colours: Array  # the first slice of each, and then the number of slices
    rows: Array  # the `begin` of the links, and that of the members


@dataclass
class Sliced:
    nodes: int  # those that are not padding
    colours: Array  # the first slice of each, and then the number of slices
    links: Lists
    weights: Array  # bfloat16, beside links.nodes
    runs: Array  # for each row of links, its first node if the others follow on from that, and else NONE
    sink: Array
    inverse: Array  # of the diagonal
    members: Lists  # in the finer level
    parent_of_finer: Array  # for each node of the finer level, its aggregate here or NONE

    @property
    def size(self) -> int:
        return len(self.sink)

    @property
    def nbytes(self) -> int:
        parts = (*self.links, *self.members, self.weights, self.runs, self.sink, self.inverse, self.parent_of_finer)
        return sum(part.nbytes for part in parts)


@scalar_kernel
def _colour(level: Graph, cell: Array, units: Array, colour: Array) -> None:
    """Each node takes its cell's colour on a chessboard; or, if an earlier neighbour has that, the first that none has.

    `colour` starts as _COLOURS throughout. `units` holds the bit of `cell` that counts cells along each axis.
    """
    for i in range(len(colour)):
        taken = first = 0
        for k in range(level.begin[i], level.end[i]):
            taken |= 1 << colour[np.uintp(level.to[np.uintp(k)])]
        for unit in units:
            first ^= cell[i] >> unit & 1
        if taken >> first & 1:
            first = 2
            while taken >> first & 1 and first < _COLOURS - 1:
                first += 1
        colour[i] = first


@scalar_kernel
def _order(level: Graph, colour: Array, counts: Array, colours: Array, place: Array) -> None:
    """A counting sort by colour, neighbourhood and number of links. Each colour starts a new slice."""
    per_colour = len(counts) // (len(colours) - 1)
    for i in range(len(colour)):
        place[i] = colour[i] * per_colour + i // _NEAR * _DEGREES + min(level.end[i] - level.begin[i], _DEGREES - 1)
        counts[np.uintp(place[i])] += 1
    total = 0
    for each in range(len(colours) - 1):
        for key in range(each * per_colour, (each + 1) * per_colour):
            counts[key], total = total, total + counts[key]
        colours[each + 1] = (total + LANES - 1) // LANES
        total = colours[each + 1] * LANES
    for i in range(len(colour)):
        key = int(place[i])
        place[i] = counts[key]
        counts[key] += 1


@scalar_kernel
def _measure(level: Graph, of: Aggregates, place: Array, node_at: Array, link_rows: Array, member_rows: Array) -> None:
    for i in range(len(place)):
        node_at[np.uintp(place[i])], after = i, np.uintp(place[i] // LANES + 1)
        link_rows[after] = max(link_rows[after], level.end[i] - level.begin[i])
        member_rows[after] = max(member_rows[after], of.begin[i + 1] - of.begin[i])


@scalar_kernel
def _fill(
    begin: int,
    end: int,
    level: Graph,
    of: Aggregates,
    node_at: Array,
    place: Array,
    finer_place: Array,
    out: tuple[Lists, Array, Array, Array, Array, Lists, Array],
) -> None:
    """With no `finer_place`, the finer level is the grid, whose nodes keep their places."""
    links, weights, runs, sink, inverse, members, parent = out
    for each in range(begin, end):
        first_link, first_member = links.begin[each], members.begin[each]
        for row in range(first_link, links.begin[each + 1]):
            for lane in range(LANES):
                links.nodes[np.uintp(row), lane], weights[np.uintp(row), lane] = NONE, 0
        for row in range(first_member, members.begin[each + 1]):
            for lane in range(LANES):
                members.nodes[np.uintp(row), lane] = NONE
        for lane in range(LANES):
            at, i, diagonal = each * LANES + lane, node_at[each * LANES + lane], np.float32(0)
            sink[at] = 0
            if i != NONE:
                sink[at] = diagonal = level.sink[i]
                for k in range(level.end[i] - level.begin[i]):
                    row, given = np.uintp(first_link + k), np.uintp(level.begin[i] + k)  # type: ignore[assignment]
                    links.nodes[row, lane] = place[np.uintp(level.to[given])]
                    weights[row, lane] = weight = narrow(level.weights[given])
                    diagonal += widen(weight)
                for k in range(of.begin[i + 1] - of.begin[i]):
                    member = of.members[np.uintp(of.begin[i] + k)]
                    member = finer_place[np.uintp(member)] if len(finer_place) else member
                    members.nodes[np.uintp(first_member + k), lane], parent[np.uintp(member)] = member, at
            inverse[at] = 1 / diagonal if diagonal > 1e-37 else 0
        for row in range(first_link, links.begin[each + 1]):
            start, strays = links.nodes[np.uintp(row), 0], 0
            for lane in range(LANES):
                strays += links.nodes[np.uintp(row), lane] != start + lane
            runs[np.uintp(row)] = NONE if strays else start


def arrange(level: Graph, of: Aggregates, cell: Array, units: Array | None) -> Arrangement:
    """With no `units`, the level is not coloured, as it will be inverted. This part cannot be shared among threads."""
    count = len(level.sink)
    colour = np.full(count, 0 if units is None else _COLOURS, np.uint8)
    if units is not None:
        _colour(level, cell, units, colour)
        # The black cells go last, because the cycle has the last colour's residual for nothing.
        top = max(int(colour.max(initial=0)), 1)
        colour = np.array([0, top, *range(1, top)], np.uint8).take(colour)
    colours, place = np.zeros(int(colour.max(initial=0)) + 2, np.intp), memory.empty((count,), np.int32)
    _order(level, colour, np.zeros((len(colours) - 1) * (count // _NEAR + 1) * _DEGREES, np.int32), colours, place)
    rows, node_at = np.zeros((2, colours[-1] + 1), np.intp), memory.empty((colours[-1] * LANES,), np.int32)
    node_at.fill(NONE)
    _measure(level, of, place, node_at, *rows)
    return Arrangement(place, node_at, np.unique(colours) if count else colours, rows.cumsum(axis=1))


def in_slices(level: Graph, of: Aggregates, order: Arrangement, finer: Arrangement | None) -> Sliced:
    """`finer` is that of the finer level, unless that is the grid. `of.parent` is used up."""
    place, node_at, colours, rows = order
    size, slices = len(node_at), len(node_at) // LANES
    links, members = (Lists(begin, memory.empty((begin[-1], LANES), np.int32)) for begin in rows)
    parent = np.full(len(finer.node_at), NONE, np.int32) if finer else of.parent
    sink, inverse = (memory.empty((size,), np.float32) for _ in range(2))
    out = (
        links,
        memory.empty(links.nodes.shape, np.int16),
        np.empty(len(links.nodes), np.int32),
        sink,
        inverse,
        members,
        parent,
    )
    in_bands(
        _fill, bounds_of_bands(slices, 4 * size), level, of, node_at, place, finer.place if finer else place[:0], out
    )
    return Sliced(len(place), colours, *out)
