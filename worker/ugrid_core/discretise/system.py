"""The discrete system: the one form that every back end solves, in any number of dimensions.

At a free node, over the links k to its nearest neighbours,

    Σ wₖ·(u − uₖ) + sink·u = source,    wₖ = conductance + carried, and 0 towards a wall.

Writing it in differences keeps the residual accurate where u is large and smooth. Whatever else a boundary does
has become part of the sink and the source of the nodes beside it, which are called the rim.

The grid's outermost nodes are never free. Nodes are numbered in row-major order, and their faces as the sides are:
face 2a looks back along axis a, and face 2a + 1 forward.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue, Mask
from ugrid_protocol.grid import Shape, along

from ..native import memory

# Node kinds. A pinned node is a free one whose diagonal the levels double (see closed.py). An image lies outside
# a periodic side, and repeats the value of the free node at the other end.
FIXED, FREE, WALL, PINNED, IMAGE = range(5)


class Term(NamedTuple):
    """factor × values. The factor stays apart, so that scaling never copies a user's array.

    With a `table`, the values are bytes that each name an entry of it. Nodes that are never read may hold anything.
    """

    values: FieldValue = 0.0
    factor: float = 1.0
    table: Array | None = None

    @property
    def varies(self) -> bool:
        return isinstance(self.values, np.ndarray)

    @property
    def is_zero(self) -> bool:
        return not self.varies and not self.values

    def times(self, factor: float) -> "Term":
        return self._replace(factor=self.factor * factor)

    def without_table(self) -> "Term":
        return self if self.table is None else Term(self.table[np.asarray(self.values)], self.factor)

    def dense(self, shape: Shape) -> Array:
        """The product in float64."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self.without_table().values, np.float64) * self.factor, shape)

    def at(self, nodes: Array) -> Array:
        """The product at some flat indices."""
        if not isinstance(self.values, np.ndarray):
            return np.full(nodes.shape, self.values * self.factor)
        picked = self.values.take(nodes)
        return np.multiply(picked if self.table is None else self.table[picked], self.factor, dtype=np.float64)

    def plus(self, shape: Shape, nodes: Array, more: Array) -> "Term":
        """With `more` added at some flat indices."""
        if not more.any():
            return self
        total = memory.empty(shape, np.float64)
        with np.errstate(all="ignore"):
            np.multiply(self.values, self.factor, total, dtype=np.float64)
        total.reshape(-1)[nodes] += more
        return Term(total)


ZERO, ONE = Term(), Term(1.0)


def offsets_of(shape: Shape) -> Array:
    """How far the neighbour beyond each face is, in flat indices."""
    return np.array([sign * math.prod(shape[axis + 1 :]) for axis in range(len(shape)) for sign in (-1, 1)])


def wrap(values: Array, periodic: tuple[bool, ...]) -> None:
    """Copies the entries at each end of a periodic axis to their images. It takes tensors too."""
    for axis in (axis for axis, wraps in enumerate(periodic) if wraps):
        values[along(axis, 0)], values[along(axis, -1)] = values[along(axis, -2)], values[along(axis, 1)]


class Operator(NamedTuple):
    """The left-hand side, scaled so that its largest coefficient is of order one."""

    kind: Array  # bytes, with margins that a kernel may read
    conductance: tuple[Term, ...]  # for each axis, of the link from a node to the next
    carried: tuple[Term, ...]  # for each face, what the flow adds to the node's link there
    sink: Term
    periodic: tuple[bool, ...]
    rim: Array = np.empty(0, np.intp)  # flat indices, ascending
    rim_sink: Array = np.empty(0)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.conductance, *self.carried, self.sink)

    @property
    def free(self) -> Mask:
        return (self.kind & FREE).view(np.bool_)

    @property
    def symmetric(self) -> bool:
        return all(term.is_zero for term in self.carried)

    @property
    def planar(self) -> bool:
        """Whether the levels of a V-cycle on 2D grids can be built for it."""
        return self.kind.ndim == 2 and not any(self.periodic)

    def whole_sink(self) -> Term:
        return self.sink.plus(self.kind.shape, self.rim, self.rim_sink)

    def link(self, face: int, nodes: Array) -> tuple[Array, Array]:
        """The conductance and the carried part of the links through one face of some nodes."""
        owners = nodes if face % 2 else nodes - math.prod(self.kind.shape[face // 2 + 1 :])
        return self.conductance[face // 2].at(owners), self.carried[face].at(nodes)

    def homes(self, nodes: Array, face: int) -> Array:
        """The neighbours beyond one face of some nodes, with each image replaced by the node that it repeats."""
        offset = offsets_of(self.kind.shape)[face]
        beyond = nodes + offset
        return np.where(self.kind.take(beyond) == IMAGE, beyond - offset * (self.kind.shape[face // 2] - 2), beyond)


@dataclass(frozen=True)
class System:
    operator: Operator
    source: Term
    rim_source: Array
    boundary_values: FieldValue

    def whole_source(self) -> Term:
        return self.source.plus(self.operator.kind.shape, self.operator.rim, self.rim_source)

    def with_source(self, source: FieldValue) -> "System":
        """The same operator, with this source alone and 0 at the fixed nodes."""
        return System(self.operator, Term(source), np.zeros(len(self.rim_source)), 0.0)
