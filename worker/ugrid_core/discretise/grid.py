"""The grid that is solved on: the user's own nodes, or the user's cells with a layer of ghosts around them."""

import copy
import math
from functools import cached_property, reduce
from itertools import compress
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array, FieldValue, Mask
from ugrid_protocol.grid import Index, Shape, along
from ugrid_protocol.nodes import Nodes
from ugrid_protocol.terminals import given_amounts, labels_of

from ..native import memory
from ..native.fields import raw
from ..native.scalar import in_slabs
from ..native.tracing import LANES, Matrix, Row, Value, kernel, loop, when
from ..native.tracing.simd import bits, first, set_lanes
from .system import FIXED, FREE, IMAGE, ONE, WALL, Term, by_face, offsets_of, wrap


class Bodies(NamedTuple):
    """The terminals, which are numbered from 0 in the order of their labels."""

    labels: Array
    entries: Array  # flat indices, ascending, with their images beyond periodic sides. All are fixed nodes.
    owners: Array  # the terminal of each
    numbering: Array  # on the whole grid: one more than the terminal, or 0
    is_outermost: Mask  # for each entry: whether it is such an image, or lies on the outer ring

    def at(self, nodes: Array) -> Array:
        """The terminal at each of some nodes, or −1."""
        return self.numbering.take(nodes).astype(np.intp) - 1

    def fill(self, u: Array, values: Array) -> Array:
        u.reshape(-1)[self.entries] = values[self.owners]
        return u


class Grid:
    def __init__(self, problem: Problem) -> None:
        nodes = Nodes(problem)
        self.problem, self.spacing = problem, problem.spacing
        self.cells, self.faces, self.periodic = nodes.cells, nodes.faces, nodes.periodic
        self.shape: Shape = tuple(n + 2 for n in problem.shape) if self.cells else problem.shape
        self.offsets = offsets_of(self.shape)
        self.users = (slice(1, -1) if self.cells else slice(None),) * len(self.shape)  # the index of the user's part
        self.has_walls, self.has_fixed = nodes.wall is not None, nodes.held is not None or not self.cells
        self.kind = self._kinds(nodes)
        self._fields: dict[int, FieldValue] = {}  # by the id of the user's array
        self.bodies = None if problem.terminals is None else self._bodies()
        self.boundary_values = self._boundary_values()

    def for_problem(self, problem: Problem) -> "Grid":
        """This grid, with the fields of a problem that has the same operator."""
        other = copy.copy(self)
        other.problem, other.faces, other._fields = problem, Nodes(problem).faces, self._fields.copy()
        other.boundary_values = other._boundary_values()
        return other

    def _bodies(self) -> Bodies:
        labels = labels_of(self.problem)
        numbering = np.asarray(self.pad(self.problem.terminals)) * (self.kind == FIXED)
        entries = np.flatnonzero(numbering != 0)
        if labels[-1] != len(labels):
            np.put(numbering, entries, labels.searchsorted(numbering.take(entries)) + 1)
        outermost = np.pad(np.zeros(np.subtract(self.shape, 2), bool), 1, constant_values=True)
        return Bodies(labels, entries, numbering.take(entries).astype(np.intp) - 1, numbering, outermost.take(entries))

    def _boundary_values(self) -> FieldValue:
        """With those of the terminals, where they are given. The others are at 0."""
        values = self.field("boundary_values")
        if self.bodies is None:
            return values
        has_value, amounts = given_amounts(self.problem, self.bodies.labels)
        if Term(values).is_zero and not amounts[has_value].any():
            return values
        np.copyto(merged := memory.with_margins(self.shape, np.float64), values)
        return self.bodies.fill(merged, amounts * has_value)

    def home(self, nodes: Array, axis: int) -> Array:
        """Some nodes, with each ghost of a periodic axis replaced by the node that it repeats."""
        if not self.periodic[axis]:
            return nodes
        stride, length = self.offsets[2 * axis + 1], self.shape[axis] - 2
        place = nodes // stride % self.shape[axis]
        return np.asarray(nodes + stride * ((place - 1) % length + 1 - place))

    @property
    def nodes(self) -> Nodes:
        """The masks on the user's grid. They are made anew each time, as a large solve has no room to keep them."""
        return Nodes(self.problem)

    def _kinds(self, nodes: Nodes) -> Array:
        kind = memory.with_margins(self.shape, np.uint8)
        nodes.mark_free((given := kind[self.users]).view(np.bool_))
        if nodes.wall is not None:
            wall = nodes.wall.view(np.uint8)
            in_slabs(lambda part: np.add(given[part], np.uint8(WALL) * wall[part], given[part]), given)
        for axis in range(kind.ndim * self.cells):
            kind[along(axis, 0)] = kind[along(axis, -1)] = WALL
        if self.cells:
            self.mirror_kinds(kind)
        return kind

    def mirror_kinds(self, kind: Array) -> None:
        """Beyond a periodic side lies the other end, with images for its free nodes."""
        wrap(kind, self.periodic)
        for axis in compress(range(3), self.periodic):
            for ghosts in (kind[along(axis, 0)], kind[along(axis, -1)]):
                ghosts[(ghosts & FREE) != 0] = IMAGE

    def pad(self, values: FieldValue) -> FieldValue:
        """A field on this grid. A ghost repeats the cell beside it, or the one at the other end if it is periodic."""
        if not (self.cells and isinstance(values, np.ndarray)):
            return values
        padded = memory.with_margins(self.shape, values.dtype)
        copy_into(values, padded[self.users])
        for axis in range(padded.ndim):
            padded[along(axis, 0)], padded[along(axis, -1)] = padded[along(axis, 1)], padded[along(axis, -2)]
        wrap(padded, self.periodic)
        return padded

    def field(self, key: str) -> FieldValue:
        values: FieldValue = self.problem.__dict__[key]
        if not self.cells:
            return values
        if id(values) not in self._fields:
            self._fields[id(values)] = self.pad(values)
        return self._fields[id(values)]

    def crop(self, values: Array) -> Array:
        if (inside := values[self.users]).flags.c_contiguous:
            return inside
        copy_into(inside, cropped := memory.empty(inside.shape, inside.dtype))
        return cropped

    def users_faces(self, axis: int) -> Index:
        """The index of the user's faces across an axis, in a field that holds each node's face towards the next."""
        return (*self.users[:axis], slice(None, -1), *self.users[axis + 1 :])

    def on_side(self, face: int) -> Array:
        return beside_side(self.shape, face)

    def is_outermost(self, nodes: Array, axis: int) -> Array:
        """Whether some nodes are the first or the last along an axis: on the outer ring, or ghosts."""
        place = nodes // self.offsets[2 * axis + 1] % self.shape[axis]
        return np.asarray((place == 0) | (place == self.shape[axis] - 1))

    def links_itself(self, axis: int) -> bool:
        """Whether an axis is periodic and one cell long, so that nothing varies along it."""
        return self.periodic[axis] and self.shape[axis] == 3

    def user_index(self, node: int) -> list[int]:
        return [int(i) - self.cells for i in np.unravel_index(node, self.shape)]

    # An axisymmetric equation is multiplied by the radius, as a share of the outer one, which keeps it symmetric.

    def radius(self, axis: int | None = None) -> Array | None:
        """That share for each column: at its centre, or on the face towards the next node along an axis."""
        if not self.problem.axisymmetric:
            return None
        return np.abs(np.arange(self.shape[1]) - (0 if axis == 1 else 0.5)) / (self.shape[1] - 2)

    def weighted(self, term: Term, axis: int | None = None) -> Term:
        if term.is_zero or not self.problem.axisymmetric:
            return term
        radius: Any = self.radius(axis)
        values, product = np.broadcast_to(term.without_table().values, self.shape), memory.empty(self.shape, np.float64)
        in_slabs(np.errstate(all="ignore")(lambda part: np.multiply(values[part], radius, product[part])), product)
        return Term(product, term.factor)

    def radius_at(self, nodes: Array, face: int) -> FieldValue:
        """The share on one face of some nodes."""
        radius = self.radius(face // 2)
        return 1.0 if radius is None else radius[nodes % self.shape[1] - (face == 2)]

    @cached_property
    def volumes(self) -> Term:
        """Each node's volume, in units of `volume`."""
        return self.weighted(ONE)

    @property
    def volume(self) -> float:
        outer = 2 * math.pi * self.problem.shape[1] * self.spacing[1] if self.problem.axisymmetric else 1.0
        return math.prod(self.spacing) * outer


def beside_side(shape: Shape, face: int) -> Array:
    """The flat indices of the cells along one side of a grid with ghosts, in the side's shape."""
    places = [np.arange(1, n - 1) for n in shape]
    places[face // 2] = places[face // 2][[-(face % 2)]]
    return np.squeeze(np.ravel_multi_index(np.ix_(*places), shape), face // 2)


def copy_into(source: Array, to: Array) -> None:
    in_slabs(lambda part: np.copyto(to[part], source[part]), to)


@kernel
def _find(kind: Row, offsets: tuple[Value, ...], wanted: Value, found: Matrix, counts: Row) -> None:
    """For each face, lists the free nodes that have a `wanted` one beyond it, as far as there is room."""
    begin, end = -offsets[0], kind.size + offsets[0]
    for j in loop(begin, end, LANES):
        free = (kind[j] & FREE) != 0
        with when(bits(free) != 0):
            facing = [free & (kind[j + offset] == wanted) for offset in offsets]
            with when(bits(reduce(or_, facing)) != 0):
                for face, mask in enumerate(facing):
                    for lane in set_lanes(mask & first(end - j)):
                        with when(counts.item(face) < found.columns):
                            found[face].set_item(counts.item(face), j + lane)
                        counts.set_item(face, counts.item(face) + 1)


def all_facing(grid: Grid, wanted: int) -> tuple[Array, Array]:
    """The free nodes that have a node of the `wanted` kind beyond a face, face by face; and how many for each."""
    if wanted == FIXED and not grid.has_fixed:
        return np.empty(0, np.intp), np.zeros(grid.offsets.size, np.intp)
    room, offsets = 4096 + grid.kind.size // 64, tuple(grid.offsets.tolist())
    while True:
        found, counts = np.empty((grid.offsets.size, room), np.intp), np.zeros(grid.offsets.size, np.intp)
        _find(raw(grid.kind), offsets, wanted, found, counts)
        if (most := max(sizes := counts.tolist())) <= room:
            return np.concatenate([nodes[:size] for nodes, size in zip(found, sizes, strict=True)]), counts
        room = most


def facing(grid: Grid, wanted: int) -> list[Array]:
    """As `all_facing`, with an array for each face."""
    return by_face(*all_facing(grid, wanted))
