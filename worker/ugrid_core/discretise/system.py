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
from functools import lru_cache
from itertools import compress, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue, Mask
from ugrid_protocol.grid import Shape, along

from ..native import memory

# Node kinds. A pinned node is a free one whose diagonal the levels double (see closed.py). An image lies outside
# a periodic side, and repeats the value of the free node at the other end.
FIXED, FREE, WALL, PINNED, IMAGE = range(5)


class Term:
    """factor × values. The factor stays apart, so that scaling never copies a user's array.

    With a `table`, the values are bytes that each name an entry of it. Nodes that are never read may hold anything.
    """

    __slots__ = ("factor", "is_zero", "table", "values", "varies")

    def __init__(self, values: FieldValue = 0.0, factor: float = 1.0, table: Array | None = None) -> None:
        self.values, self.factor, self.table = values, factor, table
        self.varies = isinstance(values, np.ndarray)
        self.is_zero = not self.varies and not values

    def times(self, factor: float) -> "Term":
        return Term(self.values, self.factor * factor, self.table)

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
        if not (more.size and more.any()):
            return self
        total = memory.empty(shape, np.float64)
        with np.errstate(all="ignore"):
            np.multiply(self.values, self.factor, total, dtype=np.float64)
        total.reshape(-1)[nodes] += more
        return Term(total)


ZERO, ONE = Term(), Term(1.0)


@lru_cache(16)
def offsets_of(shape: Shape) -> Array:
    """How far the neighbour beyond each face is, in flat indices. Do not write to it."""
    return np.array([sign * math.prod(shape[axis + 1 :]) for axis in range(len(shape)) for sign in (-1, 1)])


def by_face(nodes: Array, counts: Array) -> list[Array]:
    """Cuts a list of nodes into the part for each face."""
    return [nodes[begin:end] for begin, end in pairwise([0, *counts.cumsum().tolist()])]


def wrap(values: Array, periodic: tuple[bool, ...]) -> None:
    """Copies the entries at each end of a periodic axis to their images. It takes tensors too."""
    for axis in compress(range(3), periodic):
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
        return all(map(attrgetter("is_zero"), self.carried))

    @property
    def varies(self) -> bool:
        return any(map(attrgetter("varies"), self.terms))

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

    def weights(self, nodes: Array, counts: Array) -> Array:
        """Of the links of some nodes: the first `counts[0]` through face 0, the next through face 1, and so on."""
        pairs = [(self.conductance[face // 2], carried) for face, carried in enumerate(self.carried)]
        constants = [a.values * a.factor + b.values * b.factor for a, b in pairs if not (a.varies or b.varies)]
        if len(constants) == len(pairs):
            return np.array(constants).repeat(counts)
        return np.concatenate([np.add(*self.link(face, part)) for face, part in enumerate(by_face(nodes, counts))])

    def transposed(self) -> "Operator":
        """Each link takes the weight that its other end had. The sink makes up the difference, to keep the diagonal."""
        shape, carried = self.kind.shape, []
        sink = np.array(self.sink.dense(shape))
        for face, offset in enumerate(offsets_of(shape)):
            own, theirs = self.carried[face].dense(shape), np.array(self.carried[face ^ 1].dense(shape))
            wrap(theirs, self.periodic)
            unknown = np.roll(self.kind, -offset) & (FREE | IMAGE) != 0
            carried.append(Term(np.where(unknown, np.roll(theirs, -offset), own)))
            sink += own - carried[-1].values
        return self._replace(carried=tuple(carried), sink=Term(sink))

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
