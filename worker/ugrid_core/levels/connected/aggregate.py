"""From groups within cells to numbered aggregates. The result does not depend on the number of threads."""

import itertools
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ...native import memory
from ...native.scalar import bounds_of_bands, each, helper, in_bands, scalar_kernel
from .graphs import ALONE, NONE, SINK_DOMINATES, STRONG, Graph

_LARGEST_GROUP = 10
_MOST_HOPS = 3
_PIECE = 2048


class Aggregates(NamedTuple):
    parent: Array  # each node's aggregate, or NONE
    leader: Array  # each aggregate's node whose cell it keeps; ascending
    begin: Array  # where each aggregate's members start, and then where the last one's end
    members: Array


@helper
def _root(group: Array, node: int) -> int:
    while group[np.uintp(node)] != node:
        node = group[np.uintp(node)]
    return node


@scalar_kernel
def _group_graph(begin: int, end: int, level: Graph, cell: Array, mask: int, size: Array, group: Array) -> None:
    """Unites nodes of one cell over their strong links. A band holds whole cells."""
    most = level.largest
    for i in range(begin, end):
        takes_part = size[i] > 1 or (most[i] > 0 and level.sink[i] <= SINK_DOMINATES * most[i])
        group[i] = i if takes_part else NONE
        for k in range(level.begin[i], level.end[i] if takes_part else 0):
            j, tie = int(level.to[np.uintp(k)]), level.ties[np.uintp(k)]
            at = np.uintp(j)
            within = (j < i) & ((cell[i] ^ cell[at]) & mask == 0) & (tie >= STRONG * max(most[i], most[at]))
            if within and group[at] != NONE:
                one, other = _root(group, i), _root(group, j)
                if one != other and size[one] + size[other] <= _LARGEST_GROUP:
                    group[max(one, other)] = min(one, other)
                    size[min(one, other)] = size[one] + size[other]
    for i in range(begin, end):  # what a node names comes before it, and so is settled
        if group[i] != NONE:
            group[i] = ALONE if group[i] == i and size[i] == 1 else group[np.uintp(group[i])]


def group_graph(level: Graph, cell: Array, axes: Array, size: Array | None = None) -> Array:
    """For each node, the first node of its group, or ALONE or NONE.

    Nodes share a cell if their `cell` entries agree in the bits of all `axes`. A node with a `size` over 1 is a group
    already. That array is used up.
    """
    cuts = bounds_of_bands(len(cell), 2 * len(cell))
    bounds = [*cell.searchsorted(cell[cuts[:-1]] & axes[0]).tolist(), len(cell)] if len(cell) else cuts
    size, group = np.ones(len(cell), np.uint8) if size is None else size, memory.empty(cell.shape, np.int32)
    in_bands(_group_graph, bounds, level, cell, int(axes.sum()), size, group)
    return group


@helper
def _strongest(level: Graph, group: Array, i: int) -> int:
    """The neighbour that i is tied to most, among those that take part; i itself if that tie is weak."""
    best, best_tie = i, 0.0
    for k in range(level.begin[i], level.end[i]):
        j, tie = int(level.to[np.uintp(k)]), level.ties[np.uintp(k)]
        if group[j] != NONE and (tie > best_tie or (tie == best_tie and tie > 0 and j < best)):
            best, best_tie = j, tie
    return best if best_tie >= STRONG * level.largest[i] else i


@scalar_kernel
def _join(begin: int, end: int, level: Graph, group: Array, leader_of: Array) -> int:
    """A node left alone joins its strongest neighbour, in whatever cell, or coarsening would stall.

    If that one is alone too, it follows on until it meets a group, or two nodes that choose each other.
    Returns the number of leaders.
    """
    count = 0
    for i in range(begin, end):
        leader = int(group[np.uintp(i)])
        if leader == ALONE:
            leader = here = i
            ahead = _strongest(level, group, i)
            for _ in range(_MOST_HOPS):
                if group[ahead] != ALONE:
                    leader = group[ahead]
                    break
                beyond = _strongest(level, group, ahead)
                if beyond == here or beyond == ahead:  # noqa: SIM109
                    leader = ahead if beyond == ahead else min(here, ahead)
                    break
                here, ahead = ahead, beyond
        leader_of[np.uintp(i)] = leader
        count += leader == i
    return count


@scalar_kernel
def _number(begin: int, end: int, count: int, leader_of: Array, number: Array, leader: Array) -> None:
    for i in range(begin, end):
        number[np.uintp(i)] = count
        if leader_of[np.uintp(i)] == i:
            leader[np.uintp(count)] = i
            count += 1


@scalar_kernel
def _name_parents(begin: int, end: int, number: Array, parent: Array, spans: Array) -> None:
    """Replaces each node's leader by the leader's number, and notes the range of the numbers in each piece."""
    for piece in range(begin, end):
        low, high, part = len(parent), NONE, parent[piece * _PIECE : (piece + 1) * _PIECE]
        for i in range(len(part)):
            found = number[np.uintp(max(part[i], 0))]
            low, high = (min(low, found), max(high, found)) if part[i] >= 0 else (low, high)
            part[i] = found if part[i] >= 0 else NONE
        spans[piece, 0], spans[piece, 1] = low, high


@scalar_kernel
def _sort_members(begin: int, end: int, parent: Array, spans: Array, places: Array, members: Array) -> None:
    """For these aggregates, counts the members into `places`; and lists them from there on, if there is room."""
    for piece in range(len(spans)):
        if spans[piece, 0] < end and spans[piece, 1] >= begin:
            for i in range(piece * _PIECE, min((piece + 1) * _PIECE, len(parent))):
                owner = parent[np.uintp(i)]
                if begin <= owner < end:
                    if len(members):
                        members[np.uintp(places[np.uintp(owner)])] = i
                    places[np.uintp(owner)] += 1


def aggregate(level: Graph, group: Array) -> Aggregates:
    """Uses up `group`."""
    bounds, parent = bounds_of_bands(len(group)), memory.with_margins(group.shape, np.int32)
    firsts = [0, *itertools.accumulate(in_bands(_join, bounds, level, group, parent))]
    count, leader = firsts[-1], memory.empty((firsts[-1],), np.int32)
    each(lambda *band: _number(*band, parent, group, leader), bounds, bounds[1:], firsts)
    spans = np.empty((-(-len(group) // _PIECE), 2), np.intp)
    in_bands(_name_parents, bounds_of_bands(len(spans), len(group)), group, parent, spans)
    # Each aggregate's place moves from its start to the next one's as it is filled, so that `begin` ends up right.
    begin, bounds = memory.zeros((count + 2,), np.int32), bounds_of_bands(count, len(group))
    in_bands(_sort_members, bounds, parent, spans, begin[2:], group[:0])
    np.cumsum(begin, out=begin)
    in_bands(_sort_members, bounds, parent, spans, begin[1:], members := group[: begin[-1]])
    return Aggregates(parent, leader, begin[:-1], members)
