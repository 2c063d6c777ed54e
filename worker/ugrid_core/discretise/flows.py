"""What passes through the boundaries and between the nodes."""

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import along
from ugrid_protocol.nodes import Nodes
from ugrid_protocol.sides import face_names

from . import Discrete
from .boundaries import Contacts
from .grid import facing
from .system import FREE, IMAGE, WALL


def _contacts(system: Discrete, passive: bool) -> list[Contacts]:
    """With the links across periodic sides, as if their images were fixed nodes."""
    found = system.boundaries.contacts(passive)
    for face, nodes in enumerate(facing(system.grid, IMAGE) if any(system.grid.periodic) else ()):
        conductance, carried = system.operator.link(face, nodes)
        found.append(Contacts("image", face, nodes, conductance, carried, conductance, 0.0))
    return found


def _diffused(system: Discrete, each: Contacts, u: Array) -> Array:
    if each.place == "image":
        each = each._replace(target=u.take(each.nodes + system.grid.offsets[each.face]))
    return each.diffused(u)


def _places(system: Discrete, each: Contacts) -> dict[str, Array | slice]:
    """Under which names the contacts count. The outer ring counts as the sides, except where a key fixes it."""
    grid, side = system.grid, face_names(len(system.grid.shape))[each.face]
    beyond = each.nodes + grid.offsets[each.face]
    place = beyond // grid.offsets[each.face | 1] % grid.shape[each.face // 2]
    outside = (place == 0) | (place == grid.shape[each.face // 2] - 1)
    if each.place != "fixed" or grid.cells:
        return {each.place if each.place in ("fixed", "walls") else side: slice(None)}
    held = Nodes(grid.problem).held if outside.any() else None
    ring = outside if held is None else outside & ~held.take(beyond)
    return {side: ring, "fixed": ~ring}


def flows(system: Discrete, u: Array) -> dict[str, float]:
    """The net amount that enters at each place.

    With flow, that is diffusion plus v·u on the face. The equation's v·∇u is ∇·(v·u) − u·∇·v, so whatever part of
    it does not pass through the boundary counts as a source.
    """
    grid, operator = system.grid, system.operator
    found = dict.fromkeys([*face_names(u.ndim), "fixed", "walls", "source"], 0.0)
    for each in _contacts(system, passive=not operator.symmetric):
        entering = diffused = _diffused(system, each, u)
        if not operator.symmetric:
            axis = each.face // 2
            inward = system.form.velocity[axis].at(each.nodes) * (1 - 2 * (each.face % 2)) / grid.spacing[axis]
            jump = diffused * (each.gain() - 1)  # what the flow brings in beyond v times the node's own value
            brought = inward / system.scale * grid.girth_at(each.nodes, each.face) * u.take(each.nodes) + jump
            entering = diffused + brought
            found["source"] += float(np.sum(jump - brought))
        for name, which in _places(system, each).items():
            found[name] += float(entering[which].sum())
    found["source"] += _made_inside(system, u)
    return {name: amount * system.scale * grid.volume + 0.0 for name, amount in found.items()}


def _made_inside(system: Discrete, u: Array) -> float:
    """The source, less the reaction and less v·∇u over the links between free nodes."""
    grid, operator = system.grid, system.operator
    source = grid.weighted(system.form.source).times(1 / system.scale)
    if source.is_zero and operator.sink.is_zero and operator.symmetric:
        return -system.floating.removed if system.floating else 0.0
    nodes = np.flatnonzero(operator.free)
    here = u.take(nodes)
    made = source.at(nodes) - operator.sink.at(nodes) * here
    for face, offset in enumerate(() if operator.symmetric else grid.offsets):
        within = (operator.kind.take(nodes + offset) & FREE) != 0
        made -= np.where(within, operator.carried[face].at(nodes) * (here - u.take(nodes + offset)), 0)
    return float(made.sum()) - (system.floating.removed if system.floating else 0.0)


def flux(system: Discrete, u: Array, axis: int) -> Array:
    """−κ ∂u/∂x along one axis: at each node, the mean over those of its two faces that a free node touches."""
    grid, operator = system.grid, system.operator
    low, high = along(axis, slice(None, -1)), along(axis, slice(1, None))
    free, wall = operator.free, operator.kind == WALL
    counts, through = (free[low] | free[high]), np.zeros(u.shape)  # on the face towards the next node
    with np.errstate(all="ignore"):
        between = operator.conductance[axis].dense(u.shape)[low] * (u[low] - u[high])
    through[low] = np.where(counts & ~wall[low] & ~wall[high], between, 0)
    for each in (each for each in system.boundaries.contacts() if each.face // 2 == axis):
        forward = each.face % 2
        through.reshape(-1)[each.nodes + grid.offsets[each.face] * (1 - forward)] = each.diffused(u) * (1 - 2 * forward)
    if (girth := grid.girth(axis)) is not None:
        through /= np.where(girth > 0, girth, 1)
    total, faces = through.copy(), np.zeros(u.shape, np.int8)
    total[high] += through[low]
    faces[low] += counts
    faces[high] += counts
    return np.asarray(np.where(wall, 0, total / np.maximum(faces, 1)) * (system.scale * grid.spacing[axis]))
