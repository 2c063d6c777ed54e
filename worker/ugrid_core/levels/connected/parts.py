"""The graph of a grid level's parts: the main part of each cell, and each stray.

The links among main parts come from halve.py's vector code, so only those of strays are summed one by one. Nodes are
numbered slab by slab of cells, the main parts first.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ...discretise.system import offsets_of, wrap
from ...native import memory
from ...native.cells import MAIN, STRAY, is_main
from ...native.scalar import bounds_of_bands, helper, in_bands, scalar_kernel
from .cells import Cells
from .coarsen import share_left, way_of
from .graphs import Graph, GridLevel, empty_graph, widen
from .halve import Halved

_is_main = helper(is_main)


class Parts(NamedTuple):
    """For each node of the graph."""

    entry: Array  # in a vector of parts
    node: Array  # a node of the grid that lies in its cell
    size: Array  # how many nodes of the grid it stands for


class _Slabs(NamedTuple):
    """Where each slab's begin, and then where the last one's end."""

    nodes: Array
    strays: Array
    links: Array


class _Cells(NamedTuple):
    first_nodes: Array  # [slab, row]: the first node of each row of cells, which may be one of ghosts
    columns: int  # the cells in such a row
    step: int  # from one cell's first node to the next's
    corners: Array  # from a cell's first node to each of its nodes
    sizes: Array
    contacts: Array
    number: Array  # each one's node in the graph


class _Nodes(NamedTuple):
    sink: Array
    largest: Array
    roles: Array
    strays: Array
    number: Array  # each one's node in the graph, but only for strays and their neighbours


@scalar_kernel
def _number(begin: int, end: int, slabs: _Slabs, cells: _Cells, nodes: _Nodes, parts: Parts) -> None:
    rows = cells.first_nodes.shape[1]
    for slab in range(begin, end):
        count = slabs.nodes[slab]
        for row in range(rows):
            for column in range(cells.columns):
                cell = np.uintp((slab * rows + row) * cells.columns + column)
                if cells.sizes[cell]:
                    node, at = cells.first_nodes[slab, row] + column * cells.step, np.uintp(count)
                    parts.entry[at], parts.node[at], parts.size[at] = cell, node, cells.sizes[cell]
                    cells.number[cell] = count
                    for k in range(len(cells.corners) if cells.contacts[cell] else 0):
                        if _is_main(nodes.roles[np.uintp(node + cells.corners[k])]):
                            nodes.number[np.uintp(node + cells.corners[k])] = count
                    count += 1
        for stray in range(slabs.strays[slab], slabs.strays[slab + 1]):
            parts.entry[count], parts.node[count], parts.size[count] = len(cells.sizes) + stray, nodes.strays[stray], 1
            nodes.number[nodes.strays[stray]] = count
            count += 1


@helper
def _link(links: tuple[Array, ...], offsets: tuple[int, ...], face: int, node: int) -> tuple[float, float]:
    """Its weight and its tie."""
    at = np.uintp(node + min(offsets[face], 0))
    weight = widen(links[face][at])
    return weight, max(weight, widen(links[face ^ 1][at]))


@helper
def _append(graph: Graph, place: int, to: int, weight: float, tie: float) -> int:
    """It writes even a link with no tie, which the next one replaces, as that is quicker than asking."""
    at = np.uintp(place)
    graph.to[at], graph.ties[at], graph.weights[at] = to, tie, weight
    return place + (tie > 0)


@scalar_kernel
def _join_up(
    begin: int,
    end: int,
    slabs: _Slabs,
    cells: _Cells,
    nodes: _Nodes,
    parts: Parts,
    fine: tuple[tuple[Array, ...], tuple[int, ...]],
    coarse: tuple[tuple[Array, ...], tuple[int, ...], Array],
    way: float,
    graph: Graph,
) -> None:
    (links, offsets), (cell_links, cell_offsets, cell_sink) = fine, coarse
    place = slabs.links[begin]
    for part in range(slabs.nodes[begin], slabs.nodes[end]):
        start, cell, drain = place, np.intp(parts.entry[np.uintp(part)]), widen(0)
        is_cell, members = cell < len(cells.sizes), 1
        if is_cell:
            drain, members = widen(cell_sink[np.uintp(cell)]), len(cells.corners) * (cells.contacts[cell] > 0)
            for face in range(len(offsets)):
                weight, tie = _link(cell_links, cell_offsets, face, cell)
                place = _append(graph, place, cells.number[np.uintp(cell + cell_offsets[face])], weight, tie)
        for k in range(members):
            node = parts.node[np.uintp(part)] + cells.corners[k]
            if is_cell and not _is_main(nodes.roles[np.uintp(node)]):
                continue
            own_way = way_of(way, widen(nodes.largest[np.uintp(node)]))
            if not is_cell:
                drain = widen(nodes.sink[node]) * share_left(widen(nodes.sink[node]), own_way)
            for face in range(len(offsets)):
                other = np.uintp(node + offsets[face])
                if is_cell and not nodes.roles[other] & STRAY:
                    continue
                weight, tie = _link(links, offsets, face, node)
                if nodes.roles[other] & (MAIN | STRAY):
                    share = share_left(tie, own_way + way_of(way, widen(nodes.largest[other])))
                    place = _append(graph, place, nodes.number[other], weight * share, tie * share)
                else:
                    drain += weight * share_left(tie, own_way)
        most = np.float32(0)
        for made in range(start, place):
            most = max(most, graph.ties[np.uintp(made)])
        at = np.uintp(part)
        graph.begin[at], graph.end[at], graph.sink[at], graph.largest[at] = start, place, drain, most


def _slabs(fine: GridLevel, cells: Cells, halved: Halved) -> _Slabs:
    count = cells.shape[0]
    planes = (((np.arange(count + 1) - 1) << cells.halved[0]) + 1).clip(0, fine.shape[0])
    strays = cells.first_stray[planes * math.prod(fine.shape[1:-1])]
    nodes = np.count_nonzero(halved.sizes.reshape(count, -1), axis=1) + np.diff(strays)
    links = len(fine.links) * nodes + halved.contacts.reshape(count, -1).sum(axis=1, dtype=np.uint32) + 1
    return _Slabs(np.append(0, nodes.cumsum()), strays, np.append(0, links.cumsum()))


def graph_of_parts(fine: GridLevel, largest: Array, cells: Cells, halved: Halved, way: float) -> tuple[Graph, Parts]:
    slabs, offsets, coarse = _slabs(fine, cells, halved), offsets_of(fine.shape), halved.level
    strides, count = offsets[1::2], int(slabs.nodes[-1])
    firsts = [(((np.arange(n) - 1) << shift) + 1) for n, shift in zip(cells.shape, cells.halved, strict=True)]
    rows = sum(index * stride for index, stride in zip(np.ix_(*firsts[:-1]), strides, strict=False)) + firsts[-1][0]
    of_cells = _Cells(
        first_nodes=np.reshape(rows, (cells.shape[0], -1)),
        columns=cells.shape[-1],
        step=1 + cells.halved[-1],
        corners=np.array(list(itertools.product(*(range(1 + shift) for shift in cells.halved)))) @ strides,
        sizes=halved.sizes,
        contacts=halved.contacts,
        number=memory.empty(halved.sizes.shape, np.int32),
    )
    of_nodes = _Nodes(fine.sink, largest, cells.roles, cells.strays, memory.empty(largest.shape, np.int32))
    parts = Parts(*(memory.empty((count,), kind) for kind in (np.int32, np.int32, np.uint8)))
    bounds, shared = bounds_of_bands(cells.shape[0], 2 * count), (slabs, of_cells, of_nodes, parts)
    in_bands(_number, bounds, *shared)
    wrap(of_cells.number.reshape(cells.shape), fine.periodic)
    wrap(of_nodes.number.reshape(fine.shape), fine.periodic)
    graph = empty_graph(count, int(slabs.links[-1]), fine.symmetric)
    links = (fine.links, tuple(offsets.tolist())), (coarse.links, tuple(offsets_of(cells.shape).tolist()), coarse.sink)
    in_bands(_join_up, bounds, *shared, *links, np.float32(way), graph)
    return graph, parts
