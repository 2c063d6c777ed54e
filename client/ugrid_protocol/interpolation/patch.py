"""The 2×2 or 2×2×2 entries around each of some points. Arrays here are [point, 2, 2] or [point, 2, 2, 2]."""

from functools import reduce
from operator import or_

import numpy as np

from ..arrays import Array, FieldValue, Mask
from ..contacts import resistances_of
from ..grid import Index, Shape
from ..materials import conductivity_of
from ..nodes import Nodes, conductivity_keys

_NO_WEIGHT = 1e-9  # a point that is given as the centre of an entry may miss it by this much


def opposite(values: Array, axis: int) -> Array:
    """For each entry of a patch, the value at its neighbour along one axis of the grid."""
    return np.flip(values, axis + 1)


def beside(mask: Mask) -> Mask:
    return reduce(or_, (opposite(mask, axis) for axis in range(mask.ndim - 1)))


def _reached(start: Mask, passable: Mask) -> Mask:
    for _ in range(start.ndim):  # the longest way round the walls of a patch
        start = start | (beside(start) & passable)
    return start


class Patch:
    """Beyond a side, an entry repeats the one within it, or the one at the other end if the axis is periodic."""

    def __init__(
        self, shape: Shape, positions: Array, periodic: tuple[bool, ...] = (), first: Array | None = None
    ) -> None:
        """`first` is the patch's first entry along each axis, if that is not simply the one before the point."""
        first = np.floor(positions) if first is None else first
        self.shape, self.axes, self.fractions = shape, range(len(shape)), positions - first
        self._within = tuple(axis + 1 for axis in self.axes)
        self.places = [self.spread(first[:, [axis]].astype(np.intp) + np.arange(2), axis) for axis in self.axes]
        wraps = periodic or (False,) * len(shape)
        self.indices = tuple(
            place % n if joined else place.clip(0, n - 1)
            for place, n, joined in zip(self.places, shape, wraps, strict=True)
        )
        self.beyond = [
            (place != index) & (not joined)
            for place, index, joined in zip(self.places, self.indices, wraps, strict=True)
        ]
        linear = (self.spread(np.stack([1 - f, f], 1), axis) for axis, f in enumerate(self.fractions.T))
        self.weights: Array = reduce(np.multiply, linear)

    def spread(self, values: Array, axis: int) -> Array:
        """From [point, k] to an array whose k lies along one axis of the grid."""
        return values.reshape(len(values), *(values.shape[1] if each == axis else 1 for each in self.axes))

    def take(self, field: FieldValue) -> Array:
        return field[self.indices] if isinstance(field, np.ndarray) else np.full(self.weights.shape, field)

    def sum(self, values: Array, keepdims: bool = False) -> Array:
        return np.asarray(values.sum(self._within, keepdims=keepdims))

    def mean(self, values: Array, chosen: Mask, otherwise: float = 0.0) -> Array:
        """Over the chosen entries of each patch, in a shape that goes with the patch's."""
        count, total = self.sum(chosen, True), self.sum(np.where(chosen, values, 0).astype(np.float64), True)
        return np.where(count > 0, total / np.maximum(count, 1), otherwise)

    def linear(self, field: Array) -> Array:
        """The field at each point."""
        return self.sum(self.weights * self.take(field))


class Surroundings(Patch):
    """A patch with the medium in it."""

    def __init__(self, nodes: Nodes, positions: Array) -> None:
        super().__init__(nodes.shape, positions, nodes.periodic)
        self.nodes, self.problem = nodes, nodes.problem
        self.wall = self.take(False if nodes.wall is None else nodes.wall)
        outside = reduce(or_, self.beyond)

        # The point's home is the nearest entry of the domain. Entries that a wall parts from it have no say.
        nearness = np.where(self.wall | outside, 0, self.weights).reshape(len(positions), -1)
        self.in_domain, self.home = nearness.max(1) > _NO_WEIGHT, nearness.argmax(1)
        self._is_home = (np.arange(nearness.shape[1]) == self.home[:, None]).reshape(self.wall.shape)
        self.connected = _reached(self._is_home & ~self.wall, ~self.wall)
        self.present = self.connected & ~outside
        self.free = self.connected & self.take(nodes.free)
        self.kappas = [self._kappa(key) for key in conductivity_keys(self.problem)]
        if contacts := vars(self.problem).get("contact_resistance"):
            self._add_contacts(*resistances_of(self.take(self.problem.conductivity), contacts))

    def _add_contacts(self, entries: Array, table: Array) -> None:
        """u jumps at a contact. Seen from the home, its resistance is part of the half cell beyond."""
        resistance = table[self.sum(entries * self._is_home, True), entries]
        steps = zip(self.kappas, self.problem.spacing, strict=True)
        self.kappas = [kappa / (1 + 2 * resistance * kappa / h) for kappa, h in steps]

    def joined(self, part: Index) -> Mask:
        """The connected entries in a part of each patch. If that holds the home, those that it reaches within the part.

        On the part's own plane, a way round through the next layer must not count: the patch on the other side of the
        plane would not know of it.
        """
        connected, is_home = self.connected[part], self._is_home[part]
        return np.where(self.sum(is_home, True) > 0, _reached(is_home & connected, connected), connected)

    def _kappa(self, key: str) -> Array:
        """Where the solve did not read κ, it may hold anything, so the mean of the rest stands in for it."""
        values = self.take(getattr(self.problem, key))
        if key == "conductivity" and self.problem.materials:
            values = conductivity_of(values, self.problem.materials)
        read = self.connected & (self.free | beside(self.free))
        if self.nodes.within_contour is not None:
            read &= ~self.take(self.nodes.within_contour)
        return np.where(read, values, self.mean(values, read, otherwise=1.0))
