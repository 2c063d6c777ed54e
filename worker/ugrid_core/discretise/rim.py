"""The contacts, summed for each node that has any."""

import math
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ..native.tracing import FLOAT64, Row, Value, Variable, integer, kernel, loop, when
from ..native.tracing.simd import larger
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


@kernel
def _sum_by_node(every: Row, order: Row, weights: Row, nodes: Row, owners: Row, sums: Row) -> Value:
    """As NumPy's `unique` with its inverse and a `bincount` of the weights, in one pass. Returns the count."""
    place, last = Variable(integer(-1)), Variable(integer(-1))
    for rank in loop(0, order.size):
        k = order.item(rank)
        with when(every.item(k) != last.get()):
            place.add(1)
            last.set(every.item(k))
            nodes.set_item(place.get(), last.get())
            sums.set_item(place.get(), 0)
        owners.set_item(k, place.get())
        sums.set_item(place.get(), sums.item(place.get()) + weights.item(k))
    return place.get() + 1


@kernel
def _fit(terms: tuple[Row, Row, Row], owners: Row, ties: Row, source: Row, out: Row) -> None:
    """For `Rim.datum`: `out` receives c, the largest tie, and the sum of the squares of the ties over that."""
    weights, targets, inflows = terms
    largest, strongest, level, along, squares = (Variable(Value(FLOAT64(0))) for _ in range(5))
    for node in loop(0, ties.size):
        largest.set(larger(larger(ties.item(node), -ties.item(node)), largest.get()))
    for k in loop(0, weights.size):
        with when((size := larger(weights.item(k), -weights.item(k))) > strongest.get()):
            strongest.set(size)
            level.set(targets.item(k))
    for k in loop(0, weights.size):
        left = weights.item(k) * (targets.item(k) - level.get()) + inflows.item(k)
        along.add(ties.item(owners.item(k)) / largest.get() * left)
    for node in loop(0, ties.size):
        unit = ties.item(node) / largest.get()
        along.add(unit * source.item(node))
        squares.add(unit * unit)
    datum = level.get() + along.get() / squares.get() / largest.get()
    for place, found in enumerate((datum, largest.get(), squares.get())):
        out.set_item(place, found)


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
        _fit(terms, self._owners, self.transmissibility, source.at(self.nodes), found := np.empty(3))
        value, largest, squares = found.tolist()
        return Datum(value, abs(value) * largest * math.sqrt(squares)) if math.isfinite(value) else None


def _terms(each: Contacts) -> tuple[Array, Array, Array, Array]:
    gain, zeros = each.gain(), np.zeros(each.nodes.size)
    return each.nodes, gain * each.transmissibility, each.target + zeros, gain * each.inflow + zeros


def _replaced_link(boundaries: Boundaries, each: Contacts) -> tuple[Array, Array]:
    """Its weight and its target; zeros if there is none."""
    if each.place not in ("fixed", "terminals"):
        return (zeros := np.zeros(each.nodes.size)), zeros
    grid = boundaries.grid
    target = Term(grid.boundary_values).at(each.nodes + grid.offsets[each.face])
    return np.add(*boundaries.operator.link(each.face, each.nodes)), target
