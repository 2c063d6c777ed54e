"""Every boundary condition, written once.

A contact is a link from a free node to something that is not free. Whatever the condition, diffusion brings in

    F = transmissibility·(target − u) + inflow

through it. A flow that crosses the link sees the straight line through the node that has that flux, on which u is
higher by F/conductance a spacing away. So the link's whole term in the node's equation is
F·(1 + carried/conductance). No flow crosses a wall, so there it is F alone.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue, Mask
from ugrid_protocol.keys import WALL_KEYS
from ugrid_protocol.sides import INSULATED, PERIODIC

from . import velocity
from .equations import Form
from .grid import Grid, all_facing, facing
from .system import FIXED, FREE, WALL, Operator, Term

# A contour is kept at least this share of a spacing away from a free node.
_NEAREST = 1e-6


class Surface(NamedTuple):
    """What a side's or a wall's contacts were made from, which their gradients need."""

    kappa: Array
    depth: FieldValue  # from the node to the surface
    area: FieldValue  # per volume, in the system's units
    reaching: Array  # the share of a flux on the surface that reaches the node, and is not lost to the film
    permeable: Array | bool  # whether a flow may cross it


class Contacts(NamedTuple):
    """Those through one face of some nodes, with the same kind of neighbour."""

    place: str  # "fixed", "terminals", "walls" or "side"
    face: int
    nodes: Array
    conductance: Array
    carried: Array
    transmissibility: Array
    target: FieldValue
    inflow: FieldValue = 0.0
    is_link: bool = False  # whether it is just the operator's ordinary link to a fixed node
    reach: FieldValue = 1.0  # the share of the way to a fixed node at which u is `target`
    own_share: FieldValue = 0.0  # of `target` that comes from the free node's own entry in boundary_values
    surface: Surface | None = None
    beyond: Array | None = None  # the terminals' entries, at which u itself is the target

    def only(self, chosen: Mask) -> "Contacts":
        return Contacts._make(part[chosen] if isinstance(part, np.ndarray) else part for part in self)

    def gain(self) -> FieldValue:
        """1 + carried/conductance."""
        if not self.carried.any():
            return 1.0
        return 1 + np.divide(self.carried, self.conductance, np.zeros(len(self.nodes)), where=self.conductance > 0)

    def diffused(self, u: Array) -> Array:
        """F, for u on the whole grid."""
        target = self.target if self.beyond is None else u.take(self.beyond)
        return np.asarray(self.transmissibility * (target - u.take(self.nodes)) + self.inflow)


class Links(NamedTuple):
    """Ordinary links to fixed nodes."""

    nodes: Array
    weights: Array  # the conductance and what the flow carries
    targets: Array


class Boundaries:
    def __init__(self, grid: Grid, form: Form, operator: Operator, scale: float) -> None:
        self.grid, self.form, self.operator, self.scale = grid, form, operator, scale
        self.warnings: list[str] = []

    def contacts(self, passive: bool = False) -> list[Contacts]:
        """Those through which nothing diffuses are left out, unless `passive`."""
        return [*self._by_owner(self._plain_fixed()), *self.contacts_apart_from_links(passive)]

    def contacts_apart_from_links(self, passive: bool = False) -> list[Contacts]:
        grid, found = self.grid, list[Contacts]()
        if grid.problem.boundary_distance is not None:
            found += self._by_owner(self._curved_fixed())
        if grid.cells:
            found += self._sides(passive)
        if grid.has_walls and (
            passive or not (Term(grid.problem.wall_flux).is_zero and Term(grid.problem.wall_h).is_zero)
        ):
            found += self._walls()
        return [each for each in found if each.nodes.size]

    def links(self) -> Links:
        """The contacts that `is_link`, through all faces at once. Most problems have no others, and this is quicker."""
        grid = self.grid
        if grid.problem.boundary_distance is not None:
            return Links(np.empty(0, np.intp), np.empty(0), np.empty(0))
        nodes, counts = all_facing(grid, FIXED)
        targets = Term(grid.boundary_values).at(nodes + grid.offsets.repeat(counts))
        return Links(nodes, self.operator.weights(nodes, counts), targets)

    @cached_property
    def kept_contacts(self) -> list[Contacts]:
        """All that anything passes through, for the outputs. Read it only once the node kinds are final."""
        return self.contacts(passive=not self.operator.symmetric)

    def _field(self, key: str, nodes: Array) -> Array:
        return Term(self.grid.field(key)).at(nodes)

    def _per_area(self, face: int, nodes: Array) -> FieldValue:
        """What a flux of 1 through a face adds to the node's equation."""
        return self.grid.radius_at(nodes, face) / self.grid.spacing[face // 2] / self.scale

    def entering(self, each: Contacts) -> Array:
        """The volume that the flow brings in through each contact, in the system's units."""
        through = self._entering(each.face, each.nodes, outer=each.surface is not None)
        return through * each.surface.permeable if each.surface else through

    def _entering(self, face: int, nodes: Array, outer: bool) -> Array:
        """`outer` says that the face is a surface, and not the way to another node."""
        if self.form.flow.components[face // 2].is_zero:
            return np.zeros(len(nodes))
        return velocity.inflow(self.grid, self.form.flow, face, nodes, outer) / self.scale

    def _towards_fixed(self) -> Iterator[tuple[int, Array, Array, Array, Array]]:
        """For each face: the nodes, their links' conductance and carried part, and the values beyond."""
        for face, nodes in enumerate(facing(self.grid, FIXED)):
            if len(nodes):
                target = Term(self.grid.boundary_values).at(nodes + self.grid.offsets[face])
                yield face, nodes, *self.operator.link(face, nodes), target

    def _by_owner(self, fixed: Iterator[Contacts]) -> Iterator[Contacts]:
        """Sets the contacts with terminals apart."""
        if (bodies := self.grid.bodies) is None:
            yield from fixed
            return
        for each in fixed:
            is_terminal = bodies.numbering.take(beyond := each.nodes + self.grid.offsets[each.face]) != 0
            parts = each.only(~is_terminal), each._replace(place="terminals", beyond=beyond).only(is_terminal)
            yield from (part for part in parts if part.nodes.size)

    def _plain_fixed(self) -> Iterator[Contacts]:
        """u is known at the next node."""
        if self.grid.problem.boundary_distance is None:
            for face, nodes, conductance, carried, target in self._towards_fixed():
                yield Contacts("fixed", face, nodes, conductance, carried, conductance, target, is_link=True)

    def _curved_fixed(self) -> Iterator[Contacts]:
        """With `boundary_distance`, u is known a share θ of the way to the next node."""
        grid, unfilled = self.grid, []
        for face, nodes, conductance, carried, target in self._towards_fixed():
            beyond = nodes + grid.offsets[face]
            # The whole way to the contour lies in the free node's own material.
            own_material = self.form.conductivity[face // 2].at(nodes) * self._per_area(face, nodes)
            on_contour = self._field("boundary_distance", beyond) <= 0
            conductance = np.where(on_contour, own_material / grid.spacing[face // 2], conductance)
            theta, own = self._reach("boundary_distance", nodes, beyond, 1.0), self._field("boundary_values", nodes)
            share = np.where(np.isfinite(own), 1 - theta, 0)
            if grid.bodies is not None:  # a terminal has one value, on its contour too
                share[grid.bodies.numbering.take(beyond) != 0] = 0
            unfilled += [own[(share > 0) & (target != 0)] == 0]
            target += np.where(share > 0, own - target, 0) * share
            yield Contacts(
                "fixed", face, nodes, conductance, carried, conductance / theta, target, reach=theta, own_share=share
            )
        if unfilled and (zeros := np.concatenate(unfilled)).size and zeros.all():
            self.warnings = [
                "boundary_values is 0 at the free nodes beside the contour of boundary_distance, and that 0 is "
                "interpolated to the contour. If it is only a filler, put NaN there."
            ]

    def _reach(self, key: str, nodes: Array, beyond: Array, otherwise: float) -> Array:
        """The share of the way to the neighbour at which a level set falls to 0, if it does."""
        here, there = self._field(key, nodes), self._field(key, beyond)
        share = np.divide(here, here - there, np.full(len(nodes), otherwise), where=there <= 0)
        return np.maximum(share, _NEAREST)

    def _sides(self, passive: bool) -> Iterator[Contacts]:
        for face, condition in enumerate(self.grid.faces):
            if condition == PERIODIC or (condition == INSULATED and not passive):
                continue
            cells = self.grid.on_side(face)
            free = (self.grid.kind.take(cells) & FREE) != 0
            parts = {} if isinstance(condition, str) else condition
            given = {part: np.broadcast_to(values, cells.shape)[free] for part, values in parts.items()}
            film = np.inf if "value" in given else given.get("h", 0.0)  # a value is a film with no resistance
            ambient = given.get("value", given.get("ambient", 0.0))
            yield self._surface("side", face, cells[free], given.get("flux", 0.0), film, ambient, True)

    def _walls(self) -> Iterator[Contacts]:
        grid = self.grid
        # A closed region with no source becomes a wall for the solve. Where κ is 0 along only one axis, free nodes
        # can lie beside it, and must not get a wall's condition from it.
        per_axis = len({id(kappa) for kappa in self.form.conductivity}) > 1
        true_walls = np.asarray(grid.pad(np.asarray(grid.nodes.wall))) if per_axis else None
        for face, nodes in enumerate(facing(grid, WALL)):
            if true_walls is not None:
                nodes = nodes[true_walls.take(nodes + grid.offsets[face])]
            if grid.cells and not grid.periodic[face // 2]:
                nodes = np.setdiff1d(nodes, grid.on_side(face), assume_unique=True)
            beyond = nodes + grid.offsets[face]
            flux, film, ambient = (self._field(key, beyond) for key in WALL_KEYS)
            shape = () if grid.problem.wall_distance is None else self._contour(face, nodes, beyond)
            yield self._surface("walls", face, nodes, flux, film, ambient, self._is_ring(face, beyond), *shape)

    def _is_ring(self, face: int, walls: Array) -> Array | bool:
        """Whether some wall nodes stand for a side of a grid of nodes, which may be an outlet."""
        if self.grid.cells:
            return False
        on_ring = self.grid.is_outermost(walls, face // 2)
        return (
            on_ring if self.grid.problem.wall_distance is None else on_ring & (self._field("wall_distance", walls) > 0)
        )

    def _contour(self, face: int, nodes: Array, beyond: Array) -> tuple[Array, Array]:
        """For `wall_distance`: the area of the contour that a face stands for, and its distance from the node.

        With n the contour's normal, a face along axis a is given |nₐ| of its own area. Such faces cover |nₐ| of
        the contour, so over all axes they stand for Σ nₐ² = 1 of it.
        """
        grid, axis = self.grid, face // 2
        slopes = [(self._slope(other, nodes) + self._slope(other, beyond)) / 2 for other in range(len(grid.shape))]
        there = self._field("wall_distance", beyond)
        slopes[axis] = (self._field("wall_distance", nodes) - there) / grid.spacing[axis]
        with np.errstate(invalid="ignore"):
            share = np.where(there <= 0, np.abs(slopes[axis]) / np.hypot.reduce(slopes, axis=0), 1.0)
        return share, share * self._reach("wall_distance", nodes, beyond, 0.5)

    def _slope(self, axis: int, nodes: Array) -> Array:
        """Of `wall_distance`, by central differences, or one-sided ones at the edge of the user's grid."""
        grid = self.grid
        stride, edge = grid.offsets[2 * axis + 1], int(grid.cells and not grid.periodic[axis])
        place = nodes // stride % grid.shape[axis]
        back, ahead = (place > edge).astype(np.intp), (place < grid.shape[axis] - 1 - edge).astype(np.intp)
        rise = self._field("wall_distance", nodes + ahead * stride) - self._field(
            "wall_distance", nodes - back * stride
        )
        return np.asarray(rise / (np.maximum(back + ahead, 1) * grid.spacing[axis]))

    def _surface(
        self,
        place: str,
        face: int,
        nodes: Array,
        flux: FieldValue,
        film: FieldValue,
        ambient: FieldValue,
        permeable: Array | bool,
        area: FieldValue = 1.0,
        depth: FieldValue = 0.5,
    ) -> Contacts:
        """κ ∂u/∂n = flux + film·(ambient − u) on a surface that lies `depth` spacings from each node.

        The film and the material up to the surface are two resistances in series, which also share the flux. A flow
        carries the value on the surface, half a spacing away; but upwind, it carries the node's own value out.
        """
        h, kappa = self.grid.spacing[face // 2], self.form.conductivity[face // 2].at(nodes)
        per_area = self._per_area(face, nodes)
        inner = kappa / (depth * h)
        with np.errstate(all="ignore"):
            series = 1 / (1 / np.asarray(film) + 1 / inner)
            reaching = np.where(film == 0, 1.0, inner / (inner + film))
        transmissibility, inflow = series * area * per_area, flux * reaching * area * per_area
        entering = self._entering(face, nodes, outer=True) * permeable
        carried = (np.maximum(entering, 0) if self.form.flow.upwind else entering) / 2
        surface = Surface(kappa, depth * h, area * per_area, reaching, permeable)
        return Contacts(
            place, face, nodes, kappa / h * per_area, carried, transmissibility, ambient, inflow, surface=surface
        )
