"""The contacts, summed for each node that has any."""

import math
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ..native.scalar import scalar_kernel
from .boundaries import Boundaries, Contacts
from .system import Term


class Datum(NamedTuple):
    """The constant that fits the equations best, by least squares.

    Where there is no reaction, adding a number to the boundary values adds it to the solution, and to this too.
    A solve that starts from it, and judges its residual against the one that it leaves, is then the same solve
    whatever was added.
    """

    value: float
    explained: float  # the norm of the part of f̃ that it accounts for, which is orthogonal to the rest


@scalar_kernel
def _sum_by_node(every: Array, order: Array, weights: Array, nodes: Array, owners: Array, sums: Array) -> int:
    """As NumPy's `unique` with its inverse and a `bincount` of the weights, in one pass. Returns the count."""
    count = 0
    for k in order:
        if count == 0 or every[k] != nodes[count - 1]:
            nodes[count], sums[count] = every[k], 0
            count += 1
        owners[k] = count - 1
        sums[count - 1] += weights[k]
    return count


@scalar_kernel
def _fit(terms: tuple[Array, Array, Array], owners: Array, ties: Array, source: Array) -> tuple[float, float]:
    """The fields of `Datum`; see `Rim.datum`. The ties are divided by their largest, so that no square overflows."""
    weights, targets, inflows = terms
    largest = strongest = level = 0.0
    for tie in ties:
        largest = max(largest, abs(tie))
    for k in range(len(weights)):
        if abs(weights[k]) > strongest:
            strongest, level = abs(weights[k]), targets[k]
    along = squares = 0.0
    for k in range(len(weights)):
        along += ties[owners[k]] / largest * (weights[k] * (targets[k] - level) + inflows[k])
    for node in range(len(ties)):
        unit = ties[node] / largest
        along, squares = along + unit * source[node], squares + unit * unit
    value = level + along / squares / largest
    return value, abs(value) * largest * squares**0.5


class Rim:
    """`nodes` ascend. Beyond the operator's own links, contacts add `sink` and `source` at `folded_nodes`."""

    def __init__(self, boundaries: Boundaries) -> None:
        links, contacts = boundaries.links(), boundaries.contacts_apart_from_links()
        # The solution's range is at least that of the fixed values beside free nodes.
        self.span = 0.0
        if links.nodes.size:
            self.span = float(np.maximum.reduce(links.targets) - np.minimum.reduce(links.targets))
        # For each link or contact, its term in the node's equation is weight·(target − u) + inflow.
        every, self._weights, self._targets = links
        self._inflows = np.zeros(every.size)
        if contacts:
            parts = [(*links, self._inflows), *map(_terms, contacts)]
            every, self._weights, self._targets, self._inflows = map(np.concatenate, zip(*parts, strict=True))
        (nodes, self._owners), sums = np.empty((2, every.size), np.intp), np.empty(every.size)
        order = every.argsort(kind="stable")  # which merges runs that are sorted already
        count = _sum_by_node(every, order, self._weights, nodes, self._owners, sums)
        self.nodes, self.transmissibility = nodes[:count].copy(), sums[:count]  # all that ties each to a given value
        self.folded_nodes, self.sink, self.source = self.nodes[:0], self._inflows[:0], self._inflows[:0]
        if contacts:
            self._fold(boundaries, contacts, links.nodes.size)

    def _sum(self, amounts: Array, first: int = 0) -> Array:
        if not amounts.size:  # for which bincount would give integers
            return np.zeros(self.nodes.size)
        return np.bincount(self._owners[first:], amounts, self.nodes.size)

    def _fold(self, boundaries: Boundaries, contacts: list[Contacts], first: int) -> None:
        """A contact with a fixed node takes the place of the operator's own link to it."""
        replaced = [_replaced_link(boundaries, each) for each in contacts]
        weights, targets = map(np.concatenate, zip(*replaced, strict=True))
        brought = self._weights[first:] * self._targets[first:] + self._inflows[first:]
        self.folded_nodes = self.nodes
        self.sink = self._sum(self._weights[first:] - weights, first)
        self.source = self._sum(brought - weights * targets, first)

    def gross_inflow(self) -> Array:
        return self._sum(np.abs(self._inflows))

    def datum(self, source: Term) -> Datum | None:
        """The c that makes ‖r(c)‖ least. A·1 is the transmissibility t, so r(c) = r(c₀) − (c − c₀)·t.

        c₀ is one of the given values, so that c is exact where they are all equal. Overflow gives None, as
        does a rim that ties nothing.
        """
        terms = self._weights, self._targets, self._inflows
        value, explained = _fit(terms, self._owners, self.transmissibility, source.at(self.nodes))
        return Datum(value, explained) if math.isfinite(value) else None


def _terms(each: Contacts) -> tuple[Array, Array, Array, Array]:
    gain, zeros = each.gain(), np.zeros(each.nodes.size)
    return each.nodes, gain * each.transmissibility, each.target + zeros, gain * each.inflow + zeros


def _replaced_link(boundaries: Boundaries, each: Contacts) -> tuple[Array, Array]:
    """Its weight and its target; zeros if there is none."""
    if each.place != "fixed":
        return (zeros := np.zeros(each.nodes.size)), zeros
    grid = boundaries.grid
    target = Term(grid.field("boundary_values")).at(each.nodes + grid.offsets[each.face])
    return np.add(*boundaries.operator.link(each.face, each.nodes)), target
