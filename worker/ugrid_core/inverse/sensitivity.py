"""How a loss depends on each of a problem's fields, given the solution u and the adjoint solution λ.

With R = source − A·u the residual and Aᵀλ = ∂loss/∂u, the gradient for any input θ is λ·∂R/∂θ. This file takes
that back through the steps of discretise/: the terms, the links and the contacts.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import along
from ugrid_protocol.keys import WALL_KEYS
from ugrid_protocol.nodes import conductivity_keys
from ugrid_protocol.sides import face_names

from ..discretise import Discrete
from ..discretise.boundaries import Contacts
from ..discretise.system import FIXED, FREE, IMAGE, WALL, Term
from ..discretise.velocity import inflow, inflow_stencil, velocity_keys
from ..native import memory
from ..native.fields import raw
from ..native.scalar import bounds_of_bands, in_bands, scalar_kernel

_ONE = np.ones(1)


@scalar_kernel
def _through_means(
    begin: int,
    end: int,
    stride: int,
    factor: float,
    radius: Array,
    kind: Array,
    kappa: Array,
    u: Array,
    adjoint: Array,
    out: Array,
) -> None:
    """Adds to each node what its two links along one axis give: −Δλ·Δu, times the slope of their harmonic mean."""
    for i in range(begin, end):
        here, total = np.uintp(i), 0.0
        for side in range(2):
            beside = i + (2 * side - 1) * stride
            if not 0 <= beside < len(u):
                continue
            there = np.uintp(beside)
            if kind[here] != WALL and kind[there] != WALL and (kind[here] | kind[there]) & (FREE | IMAGE):
                share = kappa[there] / (kappa[here] + kappa[there])
                width = radius[min(i, beside) % len(radius)] if len(radius) > 1 else 1.0
                total += (adjoint[there] - adjoint[here]) * (u[here] - u[there]) * 2 * share * share * width
        out[here] += factor * total


class Gradients:
    """`found` has one on the whole grid for each wanted field, and one for each part of a face, as sides.x-.h."""

    def __init__(self, system: Discrete, u: Array, adjoint: Array, wanted: Collection[str]) -> None:
        self.system, self.grid, self.u, self.adjoint, self.wanted = system, system.grid, u, adjoint, wanted
        self.found: dict[str, Array] = defaultdict(lambda: memory.zeros(u.shape, np.float64))
        self.kappas = conductivity_keys(self.grid.problem)
        self.velocities = velocity_keys(self.grid)
        self._terms()
        for axis in range(u.ndim):
            self._links(axis)
        for each in system.boundaries.contacts(passive=bool({*WALL_KEYS} & {*wanted})):
            self._fixed(each) if each.surface is None else self._surface(each)

    def of(self, key: str, direct: Array) -> Array:
        """On the user's grid. `direct` is ∂loss/∂u, which reaches `boundary_values` where u is fixed."""
        values, users = self.found[key], self.grid.users
        if key in self.kappas and (conductor := self.grid.nodes.within_contour) is not None:
            values[users][conductor] = 0
        if key in self.velocities and self.system.form.flow.on_faces:
            return self._on_faces(key, values)
        if key == "boundary_values":
            values[users] += np.where(self.grid.kind[users] == FIXED, direct, 0)
        return self.grid.crop(values)

    def _on_faces(self, key: str, values: Array) -> Array:
        """The first face and the last of a periodic axis are one, so they share its gradient."""
        grid, axis = self.grid, self.velocities.index(key)
        if np.shape(getattr(grid.problem, key)) == grid.problem.shape:
            cause = "needs a gradient, but is at the centres, while another velocity is on faces"
            raise InvalidProblem(key, cause, "Give it on faces too.")
        faces = values[grid.users_faces(axis)] * grid.nodes.open_faces(axis)
        if grid.periodic[axis]:
            first, last = along(axis, 0), along(axis, -1)
            faces[first] = faces[last] = (faces[first] + faces[last]) / 2
        return np.asarray(faces)

    def _add(self, key: str, nodes: Array, amounts: Array) -> None:
        """What lies beyond a periodic side goes to the other end."""
        if key not in self.wanted:
            return
        places = list(np.unravel_index(nodes, self.u.shape))
        for axis in np.flatnonzero(self.grid.periodic):
            places[axis] = (places[axis] - 1) % (self.u.shape[axis] - 2) + 1
        np.add.at(self.found[key], tuple(places), amounts)

    def _terms(self) -> None:
        form, unit = self.system.form, self.grid.volumes.times(1 / self.system.scale)
        if (key := self.grid.problem.source_key) in self.wanted:
            self.found[key] = self.adjoint * (unit.values * (unit.factor * form.source.factor))
        for key in {"k2", "beta"} & {*self.wanted}:
            self.found[key] = self.adjoint * self.u * (unit.values * (-unit.factor * form.reaction.factor))

    def _kappa(self, axis: int) -> Array:
        kappa = Term(self.grid.field(self.kappas[axis])).dense(self.u.shape)
        if self.grid.problem.boundary_distance is not None:  # `_fixed` sees to the links that end on the contour
            kappa = np.where(self.grid.field("boundary_distance") > 0, kappa, 0)
        return np.ascontiguousarray(kappa)

    def _links(self, axis: int) -> None:
        """As if every link to a fixed node were an ordinary one."""
        grid, kind, stride = self.grid, self.grid.kind, int(self.grid.offsets[2 * axis + 1])
        if self.kappas[axis] in self.wanted:
            radius, factor = grid.radius(axis), 1 / grid.spacing[axis] ** 2 / self.system.scale
            fields = (raw(values).view(np.float64) for values in (self._kappa(axis), self.u, self.adjoint))
            arguments = (stride, factor, _ONE if radius is None else radius, raw(kind), *fields)
            in_bands(_through_means, bounds_of_bands(kind.size), *arguments, self.found[self.kappas[axis]].reshape(-1))
        for face in (2 * axis, 2 * axis + 1) if self.velocities[axis] in self.wanted else ():
            nodes = np.flatnonzero(self.system.operator.free & (np.roll(kind, -grid.offsets[face]) != WALL))
            rise = self.u.take(nodes + grid.offsets[face]) - self.u.take(nodes)
            self._carried(face, nodes, self.adjoint.take(nodes) * rise)
            if self.system.form.flow.on_faces:  # what enters brings the node's own value too, through the sink
                nodes = np.flatnonzero(self.system.operator.free)
                self._entering(face, nodes, self.adjoint.take(nodes) * self.u.take(nodes))

    def _carried(self, face: int, nodes: Array, gradient: Array, outer: bool = False) -> None:
        """From the gradient for what the flow carries through a face. Upwind has a kink at 0, which gets half."""
        if self.velocities[face // 2] not in self.wanted:
            return
        grid, flow = self.grid, self.system.form.flow
        share: Any = 0.5
        if flow.upwind:
            share = np.heaviside(inflow(grid, flow, face, nodes, outer), 0.5) * (0.5 if outer else 1)
        if not (outer or flow.on_faces):  # a link is weighted by the radius of its node, and not of its face
            radius = grid.radius_at(nodes, face)
            share = share * np.divide(grid.volumes.at(nodes), radius, np.zeros(len(nodes)), where=radius > 0)
        self._entering(face, nodes, gradient * share, outer)

    def _entering(self, face: int, nodes: Array, gradient: Array, outer: bool = False) -> None:
        """From the gradient for the volume that enters through a face."""
        found = self.found[self.velocities[face // 2]].reshape(-1)
        for entries, weight in inflow_stencil(self.grid, self.system.form.flow, face, nodes, outer):
            found[entries] += gradient * weight / self.system.scale

    def _fixed(self, each: Contacts) -> None:
        grid, nodes, axis = self.grid, each.nodes, each.face // 2
        beyond, adjoint, here = nodes + grid.offsets[each.face], self.adjoint.take(nodes), self.u.take(nodes)
        pull = adjoint * (each.conductance + each.carried) / each.reach
        self._add("boundary_values", beyond, pull * (1 - each.own_share))
        self._add("boundary_values", nodes, pull * each.own_share)
        if each.is_link:
            return
        extra = adjoint * ((each.target - here) / each.reach - (self.u.take(beyond) - here))  # for the link's weight
        self._carried(each.face, nodes, extra)
        on_contour = Term(grid.field("boundary_distance")).at(beyond) <= 0
        per_kappa = grid.radius_at(nodes, each.face) / grid.spacing[axis] ** 2 / self.system.scale
        self._add(self.kappas[axis], nodes, on_contour * adjoint * (each.target - here) / each.reach * per_kappa)

    def _surface(self, each: Contacts) -> None:
        """F = area·ρ·(flux + film·(ambient − u)), with ρ = κ/(κ + film·depth); and the term is F·gain."""
        assert each.surface
        (kappa, depth, area, reaching, permeable), nodes = each.surface, each.nodes
        adjoint, diffused = self.adjoint.take(nodes), each.diffused(self.u)
        weight = adjoint * each.gain()
        with np.errstate(all="ignore"):
            of_carried = np.where(permeable & (each.conductance > 0), adjoint * diffused / each.conductance, 0)
            self._carried(each.face, nodes, of_carried, outer=True)
            self._add(self.kappas[each.face // 2], nodes, (adjoint - weight * reaching) * diffused / kappa)
            of_film = weight * reaching * (area * (each.target - self.u.take(nodes)) - diffused * depth / kappa)
        parts = {
            "flux": weight * area * reaching,
            "h": of_film,
            "ambient": weight * each.transmissibility,
            "value": weight * each.transmissibility,
        }
        if each.place == "walls":
            for key in WALL_KEYS:
                self._add(key, nodes + self.grid.offsets[each.face], parts[key.removeprefix("wall_")])
            return
        cells = self.grid.on_side(each.face)
        for part, amounts in parts.items():
            on_face = self.found[f"sides.{face_names(self.u.ndim)[each.face]}.{part}"] = np.zeros(cells.shape)
            on_face[(self.grid.kind.take(cells) & FREE) != 0] = amounts
