"""An approximate inverse of the merged system, in which each floating body is a very good conductor.

The bodies' entries become free nodes, joined by stiff links. Connected levels take any contrast, so that costs one
ordinary solve, however many bodies there are. A body's flow is spread over its surface, and its value is the mean
there. This is a fictitious space method. It needs a symmetric, definite operator, and bodies that are in one piece.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ugrid_protocol.arrays import Array, Mask

from ..discretise import Discrete
from ..discretise.residual import new_field
from ..discretise.system import FIXED, FREE, Operator, Term, wrap
from ..discretise.terminals import Faces, joined, neighbours
from ..native import memory
from ..prepared.inexact import InexactSolves
from ..prepared.operator import PreparedOperator
from ..strategies.base import Tools
from .groups import components

# A stiff link conducts this many times as well as all its body's contacts together, times the body's length in cells.
# The body's own resistance is then under 1% of what lies around it, even for a thin wire; for a ball it is about 1e-5.
_STIFFNESS = 30
_GREATEST_STIFFNESS = 1e6  # over the body's mean contact, which leaves the medium six digits of contrast


class Insides:
    """The links between entries of the same body, for some of the terminals."""

    def __init__(self, system: Discrete, chosen: Mask) -> None:
        assert system.terminals
        self.grid, self.bodies = grid, bodies = system.grid, system.terminals.bodies
        entries = bodies.entries[chosen[bodies.owners]]
        is_outermost = np.any([grid.is_outermost(entries, axis) for axis in range(len(grid.shape))], axis=0)
        self.on_ring = system.terminals.marked(bodies.at(entries[is_outermost & (not grid.cells)]))
        self.entries, parts = entries[~is_outermost], []
        for face in range(1, len(grid.offsets), 2):
            nodes, beyond = neighbours(grid, self.entries, face)
            same = (bodies.numbering.take(beyond) == bodies.numbering.take(nodes)) & (grid.kind.take(beyond) == FIXED)
            same &= not grid.links_itself(face // 2)
            parts.append((face, nodes[same], grid.home(beyond[same], face // 2), np.ones(np.count_nonzero(same))))
        self.links = joined(parts)

    def in_one_piece(self) -> Mask:
        """For each terminal: whether it is among the chosen, lies off the outer ring, and hangs together."""
        if not len(self.entries):
            return np.zeros_like(self.on_ring)
        place = np.zeros(self.grid.kind.size, np.int32)
        place[self.entries] = np.arange(len(self.entries))
        inside = ~self.on_ring[self.bodies.at(self.links.nodes)]
        total, piece = components(len(self.entries), place[self.links.nodes[inside]], place[self.links.beyond[inside]])
        owners = np.empty(total, np.intp)
        owners[piece] = self.bodies.at(self.entries)
        return np.asarray((np.bincount(owners, minlength=len(self.on_ring)) == 1) & ~self.on_ring)


def _only(faces: Faces, chosen: Mask) -> Faces:
    return Faces._make(part[chosen] for part in faces)


class Stiff:
    def __init__(self, system: Discrete, chosen: Mask, insides: Insides, tools: Tools, solves: InexactSolves) -> None:
        assert system.terminals
        self.system, self.chosen, self.tools, self.solves = system, chosen, tools, solves
        self.terminals = terminals = system.terminals
        self.entries = insides.entries[chosen[terminals.bodies.at(insides.entries)]]
        self.insides = _only(insides.links, chosen[terminals.bodies.at(insides.links.nodes)])
        self._own = chosen[terminals.owners]
        self.contacts, self.bridges = (
            _only(terminals.contacts, self._own),
            _only(terminals.bridges, chosen[terminals.near]),
        )
        # The entries on the bodies' surfaces, once for each link that leaves them.
        self.surface = np.append(self._homes(self.contacts, self.contacts.beyond), self.bridges.nodes)
        self.owners, weights = terminals.bodies.at(self.surface), np.append(self.contacts.weights, self.bridges.weights)
        self.shares = weights / terminals.gather(self.owners, weights)[self.owners].clip(np.finfo(float).tiny)

    def _homes(self, faces: Faces, nodes: Array) -> Array:
        nodes = nodes.copy()
        for axis in np.flatnonzero(self.system.grid.periodic):
            along = faces.face // 2 == axis
            nodes[along] = self.system.grid.home(nodes[along], axis)
        return nodes

    def solve(self, source: Array, flows: Array, error: float) -> Array:
        np.copyto(spread := new_field(source.size), source)
        np.add.at(spread, self.surface, self.shares * flows[self.owners])
        if not spread.any():
            return spread
        u = self.solves.to_error(self._operator, spread, error)
        return self.terminals.bodies.fill(u, self.terminals.gather(self.owners, self.shares * u.take(self.surface)))

    def _stiffnesses(self) -> Array:
        """For each terminal. A contour close to a node passes no more than the node's other links do."""
        terminals, dimensions = self.terminals, len(self.system.grid.shape)
        total = terminals.gather(self.owners, np.append(terminals.conductances[self._own], self.bridges.weights))
        count = np.bincount(self.owners, minlength=terminals.count).clip(1)
        return np.asarray(total * np.minimum(_STIFFNESS * count ** (1 / (dimensions - 1)), _GREATEST_STIFFNESS / count))

    @cached_property
    def _operator(self) -> PreparedOperator:
        system, traits, stiffnesses = self.system, self.system.traits, self._stiffnesses()
        insides = self.insides._replace(weights=stiffnesses[self.terminals.bodies.at(self.insides.nodes)])
        stiffest = max(insides.weights.max(initial=0), self.contacts.weights.max(initial=0))
        contrast = traits.contrast * max(stiffest / traits.unit, 1)
        traits = traits._replace(unknowns=traits.unknowns + len(self.entries), contrast=contrast, hold=0.0)
        return PreparedOperator(
            replace(system, operator=self._with_bodies(insides), traits=traits, closed=None), self.tools
        )

    def _with_bodies(self, insides: Faces) -> Operator:
        grid, operator = self.system.grid, self.system.operator
        np.copyto(kind := memory.with_margins(grid.shape, np.uint8), operator.kind)
        kind.reshape(-1)[self.entries] = FREE
        grid.mirror_kinds(kind)
        sink, rim_sink = operator.sink, operator.rim_sink.copy()
        if not sink.is_zero:
            sink = Term(self._copy(sink))
            np.put(np.asarray(sink.values), self.entries, 0)
        if self.terminals.beyond_links.any():  # which the links now have in full
            np.subtract.at(
                rim_sink, operator.rim.searchsorted(self.contacts.nodes), self.terminals.beyond_links[self._own]
            )
        conductance = tuple(self._conductance(axis, insides) for axis in range(kind.ndim))
        return operator._replace(kind=kind, conductance=conductance, sink=sink, rim_sink=rim_sink)

    def _copy(self, term: Term) -> Array:
        np.copyto(values := memory.with_margins(shape := self.system.grid.shape, np.float64), term.dense(shape))
        return values

    def _conductance(self, axis: int, insides: Faces) -> Term:
        """A link belongs to the node before it."""
        grid, values = self.system.grid, self._copy(self.system.operator.conductance[axis])
        flat = values.reshape(-1)
        flat[self.entries] = flat[grid.home(self.entries + grid.offsets[2 * axis], axis)] = 0
        for faces in (insides, self.contacts, self.bridges):
            face, nodes, beyond, weights = _only(faces, faces.face // 2 == axis)
            flat[grid.home(np.where(face % 2, nodes, beyond), axis)] = weights
        wrap(values, grid.periodic)
        return Term(values)
