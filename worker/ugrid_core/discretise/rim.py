"""The contacts, summed for each node that has any."""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ..native.scalar import scalar_kernel
from .boundaries import Contacts
from .grid import Grid
from .system import Operator, Term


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
    def __init__(self, grid: Grid, contacts: list[Contacts]) -> None:
        self.grid, self.contacts = grid, contacts
        every = np.concatenate([each.nodes for each in contacts] or [np.empty(0, np.intp)])
        self.nodes, self._owners = np.empty_like(every), np.empty_like(every)
        order = every.argsort(kind="stable")  # which merges runs that are sorted already
        self.nodes = self.nodes[: _distinct(every, order, self.nodes, self._owners)]
        self._weights = [each.gain() * each.transmissibility for each in contacts]
        self.transmissibility = self._sum(self._weights)  # all that ties each node to a given value

    def _sum(self, parts: list[Array]) -> Array:
        return np.bincount(self._owners, np.concatenate(parts)) if parts else np.empty(0)

    def _brought(self, level: float) -> list[Array]:
        """What each contact adds to its node's equation while u is at this level."""
        pairs = zip(self.contacts, self._weights, strict=True)
        return [weight * (each.target - level) + each.gain() * each.inflow for each, weight in pairs]

    def folded(self, operator: Operator) -> tuple[Array, Array]:
        """The rim's sink and source: the contacts, less the operator's own links to fixed nodes."""
        if all(each.is_link for each in self.contacts):
            return np.zeros(len(self.nodes)), np.zeros(len(self.nodes))
        sinks, sources = list(self._weights), self._brought(0.0)
        for index, each in enumerate(self.contacts):
            if each.is_link:
                sinks[index] = sources[index] = np.zeros(len(each.nodes))
            elif each.place == "fixed":
                link, beyond = np.add(*operator.link(each.face, each.nodes)), each.nodes + self.grid.offsets[each.face]
                sinks[index] = sinks[index] - link
                sources[index] = sources[index] - link * Term(self.grid.field("boundary_values")).at(beyond)
        return self._sum(sinks), self._sum(sources)

    def gross_inflow(self) -> Array:
        return self._sum([np.abs(each.gain() * each.inflow + 0 * each.transmissibility) for each in self.contacts])

    def span(self) -> float:
        """The range of the fixed values beside free nodes, which the solution's range is at least."""
        values = [each.target for each in self.contacts if each.is_link]
        return float(np.ptp(np.concatenate(values))) if values else 0.0

    def datum(self, source: Term) -> Datum | None:
        """Sums are of differences from one of the given values, so that it is exact where they are all equal."""
        if not (largest := np.abs(self.transmissibility).max(initial=0)):
            return None
        each, weight = max(zip(self.contacts, self._weights, strict=True), key=lambda pair: np.abs(pair[1]).max())
        level = float(np.broadcast_to(each.target, weight.shape)[np.abs(weight).argmax()])
        with np.errstate(all="ignore"):
            unit, left = self.transmissibility / largest, self._sum(self._brought(level)) + source.at(self.nodes)
            squares = float(np.square(unit).sum())
            value = level + float((unit * left).sum()) / squares / largest
        return Datum(float(value), float(abs(value) * largest * squares**0.5)) if np.isfinite(value) else None
