"""The contacts, summed for each node that has any."""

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
def _distinct(every: Array, order: Array, found: Array, place: Array) -> int:
    """As NumPy's `unique` with its inverse, in one pass. Returns the count."""
    count = 0
    for k in order:
        count += count == 0 or every[k] != found[count - 1]
        found[count - 1], place[k] = every[k], count - 1
    return count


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
        self.nodes, self._owners = np.empty((2, every.size), np.intp)
        order = every.argsort(kind="stable")  # which merges runs that are sorted already
        self.nodes = self.nodes[: _distinct(every, order, self.nodes, self._owners)].copy()
        self.transmissibility = self._sum(self._weights)  # all that ties each node to a given value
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

        c₀ is one of the given values, so that c is exact where they are all equal. Overflow gives None.
        """
        if not self.nodes.size or not (largest := abs(self.transmissibility[np.abs(self.transmissibility).argmax()])):
            return None
        level = self._targets[np.abs(self._weights).argmax()]
        left = self._sum(self._weights * (self._targets - level) + self._inflows) + source.at(self.nodes)
        unit = self.transmissibility / largest
        squares = np.add.reduce(unit * unit)
        value = level + np.add.reduce(unit * left) / squares / largest
        return Datum(float(value), float(abs(value) * largest * squares**0.5)) if np.isfinite(value) else None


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
