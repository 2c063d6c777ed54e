"""How the terminals are linked, in the system's units. To the operator, their entries are fixed nodes.

A terminal's flow is what passes through its contacts with free nodes, and through its *bridges*. Those are the links
from its entries straight to another terminal, or to another fixed node.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ugrid_protocol.arrays import Array, Mask

from .boundaries import Boundaries
from .grid import Grid
from .system import FIXED, Term


class Faces(NamedTuple):
    """Links, each through one face of a node."""

    face: Array
    nodes: Array
    beyond: Array
    weights: Array


def joined(parts: list[tuple[int, Array, Array, Array]]) -> Faces:
    rows = [(np.full(len(nodes), face), nodes, *rest) for face, nodes, *rest in parts]
    none = (np.empty(0, np.intp),) * 3 + (np.empty(0),)
    return Faces(*map(np.concatenate, zip(none, *rows, strict=True)))


def neighbours(grid: Grid, entries: Array, face: int) -> tuple[Array, Array]:
    """Those of some fixed nodes that have a link through a face, and the nodes beyond. None runs along the ring."""
    axis = face // 2
    for other in range(len(grid.shape)):
        place, last = entries // grid.offsets[2 * other + 1] % grid.shape[other], grid.shape[other] - 1
        leads_inwards = other == axis and not grid.cells and place == (0 if face % 2 else last)
        entries = entries[((place > 0) & (place < last)) | leads_inwards]
    return entries, entries + grid.offsets[face]


class Terminals:
    def __init__(self, boundaries: Boundaries) -> None:
        grid, operator = boundaries.grid, boundaries.operator
        assert grid.bodies is not None
        self.bodies, self.count, self.size = grid.bodies, len(grid.bodies.labels), grid.kind.size
        self._first = self.bodies.entries[np.unique(self.bodies.owners, return_index=True)[1]]
        every = boundaries.contacts()
        own, others = ([each for each in every if (each.place == "terminals") == wanted] for wanted in (True, False))
        self.contacts = joined([(c.face, c.nodes, c.beyond, c.transmissibility * c.gain()) for c in own])  # type: ignore[misc]
        self.owners = self.bodies.at(self.contacts.beyond)
        self.conductances, self.volumes, links = (
            np.concatenate([np.empty(0), *parts])
            for parts in (
                [each.conductance for each in own],
                [boundaries.entering(each) for each in own],
                [np.add(*operator.link(each.face, each.nodes)) for each in own],
            )
        )
        # What a contour adds to the operator's own link. The rim has the free node's side of that, but not the body's.
        self.beyond_links = self.contacts.weights - links if grid.problem.boundary_distance is not None else 0 * links
        # All else that ties a free node to a value.
        self.ties = joined([(c.face, c.nodes, c.nodes, c.transmissibility * c.gain()) for c in others])
        self.unbridged = np.empty(0, np.intp)  # entries that touch another body within a contour, where no κ is known
        self.bridges = self._bridges(boundaries)
        self.near, self.far = self.bodies.at(self.bridges.nodes), self.bodies.at(self.bridges.beyond)

    def _bridges(self, boundaries: Boundaries) -> Faces:
        """One between two terminals is listed from both ends."""
        grid, labels, parts = boundaries.grid, self.bodies.numbering, []
        for face in range(len(grid.offsets)):
            nodes, beyond = neighbours(grid, self.bodies.entries, face)
            nodes = nodes[(grid.kind.take(beyond) == FIXED) & (labels.take(beyond) != labels.take(nodes))]
            if grid.problem.boundary_distance is not None:
                distance = Term(grid.field("boundary_distance"))
                within = np.minimum(distance.at(nodes), distance.at(nodes + grid.offsets[face])) <= 0
                nodes, self.unbridged = nodes[~within], np.append(self.unbridged, nodes[within])
            weights = boundaries.operator.link(face, nodes)[0]
            parts.append((face, nodes[weights > 0], nodes[weights > 0] + grid.offsets[face], weights[weights > 0]))
        return joined(parts)

    def gather(self, owners: Array, amounts: Array) -> Array:
        return np.bincount(owners, amounts, self.count).astype(np.float64)

    def values(self, u: Array) -> Array:
        return u.take(self._first)

    def bridged(self, u: Array) -> Array:
        """What leaves its terminal through each bridge."""
        return np.asarray(self.bridges.weights * (u.take(self.bridges.nodes) - u.take(self.bridges.beyond)))

    def flows(self, u: Array) -> Array:
        """Out of each terminal, for u on the whole grid."""
        here = u.take(self.contacts.nodes)
        passing = self.contacts.weights * (u.take(self.contacts.beyond) - here) + self.volumes * here
        return self.gather(self.owners, passing) + self.gather(self.near, self.bridged(u))

    def into_nodes(self, weights: Array, nodes: Array) -> sparse.csc_array:
        """[node, terminal], with one of the weights for each contact. `nodes` are all that have one, ascending."""
        places = nodes.searchsorted(self.contacts.nodes)
        return sparse.csc_array((weights, (places, self.owners)), (len(nodes), self.count))

    def among_themselves(self) -> sparse.csr_array:
        """The flows for the terminals' values, with all other nodes at 0."""
        between, weights = self.far >= 0, self.bridges.weights
        total = self.gather(self.owners, self.contacts.weights) + self.gather(self.near, weights)
        shared = sparse.coo_array((weights[between], (self.near[between], self.far[between])), (self.count,) * 2)
        return sparse.csr_array(sparse.diags_array(total) - shared)

    def marked(self, owners: Array) -> Mask:
        """True for the terminals that are among them."""
        return np.bincount(owners, minlength=self.count) > 0
