"""Connected regions of free nodes, as runs of consecutive flat indices, which are far fewer than the nodes."""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, Mask

from ..native import memory
from ..native.fields import raw
from ..native.scalar import helper, scalar_kernel
from ..native.tracing import LANES, Row, Value, Variable, integer, kernel, loop
from ..native.tracing.simd import set_lanes, smaller
from .grid import Grid, facing
from .system import FREE, IMAGE, Operator


class Regions(NamedTuple):
    edges: Array  # [run, begin or end], ascending
    region: Array  # of each run, numbered from 0
    total: int

    def only(self, chosen: Mask) -> "Regions":
        kept = chosen[self.region]
        return Regions(self.edges[kept], (np.cumsum(chosen) - 1)[self.region[kept]], int(chosen.sum()))

    def holding(self, nodes: Array) -> Array:
        """The region of each of some flat indices, or −1."""
        run = self.edges[:, 0].searchsorted(nodes, "right") - 1
        return np.where((run >= 0) & (nodes < self.edges[run, 1]), self.region[run], -1)

    def gather(self, of_runs: Array) -> Array:
        return np.bincount(self.region, of_runs, self.total)

    def sizes(self) -> Array:
        return self.gather(self.edges[:, 1] - self.edges[:, 0])

    def sums(self, values: Array) -> Array:
        """Of a field over each region. Summing each run first keeps the rounding small."""
        with np.errstate(all="ignore"):  # between the runs, the field may hold anything
            return self.gather(np.add.reduceat(values.reshape(-1), self.edges.reshape(-1), dtype=np.float64)[::2])

    def add(self, amounts: Array, values: Array) -> None:
        """Adds an amount for each region to a field."""
        _add(self.edges, amounts.astype(values.dtype)[self.region], values.reshape(-1))

    def largest(self, values: Array) -> Array:
        """The flat index of each region's largest value."""
        best = np.full(self.total, -1)
        _largest(self.edges, self.region, values.reshape(-1), best)
        return best


@kernel
def _find_edges(kind: Row, edges: Row) -> Value:
    """Lists where runs of free nodes begin and end, as far as there is room. Returns how many such places there are."""
    count = Variable(integer(0))
    for j in loop(0, kind.size, LANES):
        for lane in set_lanes((kind[j] & FREE) != (kind[j - 1] & FREE)):
            edges.set_item(smaller(count.get(), edges.size - 1), j + lane)
            count.add(1)
    return count.get()


def _runs(kind: Array) -> Array:
    edges = memory.empty((kind.size // 4 + 2,), np.intp)
    if (count := _find_edges(raw(kind), edges)) > len(edges):
        _find_edges(raw(kind), edges := memory.empty((count,), np.intp))
    return edges[:count].reshape(-1, 2).copy()  # without the spare room


@scalar_kernel
def _add(edges: Array, amounts: Array, values: Array) -> None:
    for run in range(len(edges)):
        part = values[edges[run, 0] : edges[run, 1]]
        for node in range(len(part)):
            part[node] += amounts[run]


@scalar_kernel
def _largest(edges: Array, region: Array, values: Array, best: Array) -> None:
    for run in range(len(edges)):
        for node in range(edges[run, 0], edges[run, 1]):
            if best[region[run]] < 0 or values[node] > values[best[region[run]]]:
                best[region[run]] = node


@helper
def _root(parent: Array, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@helper
def _unite(parent: Array, one: int, other: int) -> None:
    one, other = _root(parent, one), _root(parent, other)
    parent[max(one, other)] = min(one, other)


@scalar_kernel
def _connect(edges: Array, strides: Array, pairs: Array, parent: Array) -> int:
    """Unites the runs that overlap when one is moved by a stride, and the given pairs. Then numbers the sets."""
    for stride in strides:
        one = other = 0
        while one < len(edges) and other < len(edges):
            if edges[one, 0] + stride < edges[other, 1] and edges[other, 0] < edges[one, 1] + stride:
                _unite(parent, one, other)
            behind = edges[one, 1] + stride < edges[other, 1]
            one, other = one + behind, other + (not behind)
    for pair in range(len(pairs)):
        _unite(parent, pairs[pair, 0], pairs[pair, 1])
    count = 0
    for run in range(len(parent)):  # a parent comes before its children, and so has its number by then
        is_root = parent[run] == run
        parent[run] = count if is_root else parent[parent[run]]
        count += is_root
    return count


def find_regions(grid: Grid, operator: Operator, cut: bool) -> Regions:
    """`cut` says that some links between free nodes may have no weight. Each node is then a run of its own."""
    forward = range(1, len(grid.offsets), 2)
    if cut:
        nodes = np.flatnonzero(operator.free)
        edges, strides = np.stack([nodes, nodes + 1], 1), grid.offsets[:0]
        linked = {face: nodes[operator.link(face, nodes)[0] > 0] for face in forward}
    else:
        edges, strides = _runs(operator.kind), grid.offsets[1:-2:2].copy()
        linked = dict(zip(forward, facing(grid, IMAGE)[1::2], strict=True)) if any(grid.periodic) else {}
    ends = [np.stack([nodes, operator.homes(nodes, face)], 1) for face, nodes in linked.items()]
    pairs = np.concatenate([np.empty((0, 2), np.intp), *ends])
    pairs = edges[:, 0].searchsorted(pairs[operator.kind.take(pairs[:, 1]) == FREE], "right") - 1
    count = _connect(edges, strides, pairs, region := np.arange(len(edges)))
    return Regions(edges, region, count)
