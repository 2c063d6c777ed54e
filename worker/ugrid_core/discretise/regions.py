"""Connected regions of free nodes, as runs of consecutive flat indices, which are far fewer than the nodes."""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, Mask

from ..native import memory
from ..native.cores import thread_count
from ..native.fields import chunks_of, raw, shared_chunks
from ..native.scalar import bounds_of_bands, helper, in_bands, scalar_kernel
from ..native.tracing import LANES, Row, Value, Variable, either, kernel, loop, when
from ..native.tracing.simd import count_of, set_lanes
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
def _find_edges(kind: Row, places: Row, edges: Row, threads: Value) -> None:
    """Lists where runs of free nodes begin and end, from each chunk's place on. With no `edges`, it counts them."""
    for index, begin, end in shared_chunks(0, kind.size, threads):
        place = Variable(places.item(index))
        for j in loop(begin, end, LANES):
            changes = (kind[j] & FREE) != (kind[j - 1] & FREE)
            for lists in either(edges.size != 0):
                if not lists:
                    place.add(count_of(changes))
                    continue
                for lane in set_lanes(changes):
                    edges.set_item(place.get(), j + lane)
                    place.add(1)
        with when(edges.size == 0):
            places.set_item(index, place.get())


def _runs(kind: Array) -> Array:
    counts = np.zeros(chunks_of(kind.size), np.intp)
    _find_edges(raw(kind), counts, counts[:0], thread_count())
    if len(edges := memory.empty((int(counts.sum()),), np.intp)):
        _find_edges(raw(kind), counts.cumsum() - counts, edges, thread_count())
    return edges.reshape(-1, 2)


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
def _unite_overlapping(begin: int, end: int, edges: Array, strides: Array, parent: Array) -> None:
    """Among these runs, unites those that overlap when one is moved by a stride."""
    for stride in strides:
        one = other = begin
        while one < end and other < end:
            if edges[one, 0] + stride < edges[other, 1] and edges[other, 0] < edges[one, 1] + stride:
                _unite(parent, one, other)
            behind = edges[one, 1] + stride < edges[other, 1]
            one, other = one + behind, other + (not behind)


@scalar_kernel
def _number_sets(pairs: Array, parent: Array) -> int:
    """Unites the given pairs of runs first."""
    for pair in range(len(pairs)):
        _unite(parent, pairs[pair, 0], pairs[pair, 1])
    count = 0
    for run in range(len(parent)):  # a parent comes before its children, and so has its number by then
        is_root = parent[run] == run
        parent[run] = count if is_root else parent[parent[run]]
        count += is_root
    return count


def _connect(edges: Array, strides: Array, pairs: Array) -> Regions:
    """Each thread unites a band of the runs. Then come those within a stride of where two bands meet."""
    region = np.arange(len(edges))
    if len(strides):
        in_bands(_unite_overlapping, bounds := bounds_of_bands(len(edges)), edges, strides, region)
        for start in edges[bounds[1:-1], 0]:
            begin, end = (edges.reshape(-1).searchsorted([start - strides[0], start + strides[0]]) // 2).tolist()
            _unite_overlapping(begin, min(end + 1, len(edges)), edges, strides, region)
    return Regions(edges, region, _number_sets(pairs, region))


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
    return _connect(edges, strides, pairs)
