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
from .system import FIXED, Operator, Term

_ROUNDING = 1e-15  # of a sum of up to six terms


class Faces(NamedTuple):
    """Links, each through one face of a node."""

    face: Array
    nodes: Array
    beyond: Array
    weights: Array


def _joined(parts: list[tuple[int, Array, Array, Array]]) -> Faces:
    rows = [(np.full(len(nodes), face), nodes, *rest) for face, nodes, *rest in parts]
    none = (np.empty(0, np.intp),) * 3 + (np.empty(0),)
    return Faces(*map(np.concatenate, zip(none, *rows, strict=True)))


def _inwards(grid: Grid, ring: Array, face: int) -> Array:
    """Those nodes of the outer ring from which a face leads inside. No link runs along the ring."""
    places = np.transpose(np.unravel_index(ring, grid.shape)) + np.eye(len(grid.shape), dtype=int)[face // 2] * (
        face % 2 * 2 - 1
    )
    return np.asarray(ring[((places > 0) & (places < np.subtract(grid.shape, 1))).all(axis=1)])


class Terminals:
    def __init__(self, boundaries: Boundaries) -> None:
        grid, operator = boundaries.grid, boundaries.operator
        assert grid.bodies is not None
        self.bodies, self.count, self.size = grid.bodies, len(grid.bodies.labels), grid.kind.size
        self._any_entry = np.empty(self.count, np.intp)
        self._any_entry[self.bodies.owners] = self.bodies.entries
        every = boundaries.contacts()
        own, others = ([each for each in every if (each.place == "terminals") == wanted] for wanted in (True, False))
        self.contacts = _joined([(c.face, c.nodes, c.beyond, c.transmissibility * c.gain()) for c in own])  # type: ignore[misc]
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
        self.ties = _joined([(c.face, c.nodes, c.nodes, c.transmissibility * c.gain()) for c in others])
        self.targets = np.concatenate([np.empty(0), *(each.target + 0 * each.transmissibility for each in others)])
        self.unbridged = np.empty(0, np.intp)  # entries that touch another body within a contour, where no κ is known
        self.bridges = self._bridges(boundaries)
        self.near, self.far = self.bodies.at(self.bridges.nodes), self.bodies.at(self.bridges.beyond)

    def _bridges(self, boundaries: Boundaries) -> Faces:
        """One between two terminals is listed from both ends."""
        grid, labels, parts = boundaries.grid, self.bodies.numbering, []
        entries, is_outermost = self.bodies.entries, self.bodies.is_outermost
        inner, ring = entries[~is_outermost], entries[is_outermost & (not grid.cells)]
        for face, offset in enumerate(grid.offsets):
            nodes = np.append(inner, _inwards(grid, ring, face))
            nodes = nodes[labels.take(nodes + offset) != labels.take(nodes)]
            nodes = nodes[grid.kind.take(nodes + offset) == FIXED]
            if grid.problem.boundary_distance is not None:
                distance = Term(grid.field("boundary_distance"))
                within = np.minimum(distance.at(nodes), distance.at(nodes + offset)) <= 0
                nodes, self.unbridged = nodes[~within], np.append(self.unbridged, nodes[within])
            weights = boundaries.operator.link(face, nodes)[0]
            parts.append((face, nodes[weights > 0], nodes[weights > 0] + offset, weights[weights > 0]))
        return _joined(parts)

    def gather(self, owners: Array, amounts: Array) -> Array:
        return np.bincount(owners, amounts, self.count).astype(np.float64)

    def values(self, u: Array) -> Array:
        return u.take(self._any_entry)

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

    def rim_without(self, operator: Operator, chosen: Mask) -> Array:
        """The rim's sink, without what the contours of some terminals add to it."""
        if not self.beyond_links.any():
            return operator.rim_sink
        places, own = operator.rim.searchsorted(self.contacts.nodes), chosen[self.owners]
        added = np.bincount(places, self.beyond_links * own, len(operator.rim))
        rest = operator.rim_sink - added
        return np.where(np.abs(rest) > _ROUNDING * np.abs(added), rest, 0)

    def marked(self, owners: Array) -> Mask:
        """True for the terminals that are among them."""
        return np.bincount(owners, minlength=self.count) > 0
