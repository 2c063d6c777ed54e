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
from ..discretise.grid import copy_into
from ..discretise.system import FREE, Operator, Term, wrap
from ..discretise.terminals import Faces, Terminals
from ..native import memory
from ..prepared.inexact import InexactSolves
from ..prepared.operator import PreparedOperator
from ..strategies.base import Tools
from .groups import components

# Links are stiff enough if a body's own resistance is this many times less than that of all its contacts together.
_MARGIN = 30
# In units of a body's mean contact. Most bodies get the first, which makes their own resistance negligible, and leaves
# the medium six digits of contrast. One that needs more than the second, such as a long meander, is not taken on.
_USUAL_STIFFNESS, _GREATEST_STIFFNESS = 1e5, 1e7


class Insides:
    """For some of the terminals: their entries, and along each axis, those that the same body goes on from."""

    def __init__(self, system: Discrete, chosen: Mask) -> None:
        assert system.terminals
        self.grid, self.bodies = grid, bodies = system.grid, system.terminals.bodies
        on_ring = system.terminals.marked(bodies.owners[bodies.is_outermost & (not grid.cells)])
        is_taken = (chosen & ~on_ring)[bodies.owners] & ~bodies.is_outermost
        self.entries, self.owners = bodies.entries[is_taken], bodies.owners[is_taken]
        own = bodies.numbering.take(self.entries)
        self.goes_on = [
            (bodies.numbering.take(self.entries + stride) == own) & (not grid.links_itself(axis))
            for axis, stride in enumerate(grid.offsets[1::2])
        ]

    def in_one_piece(self) -> Mask:
        """For each terminal: whether it is among the chosen, lies off the outer ring, and hangs together."""
        grid, entries, count = self.grid, self.entries, len(self.bodies.labels)
        if not len(entries):
            return np.zeros(count, bool)
        # Entries that follow one another in a row are taken together, as a run.
        continues = self.goes_on[-1][:-1] & (np.diff(entries) == 1)
        run, run_at = np.append(0, np.cumsum(~continues)), np.empty(grid.kind.size, np.int32)
        run_at[entries] = run
        ends = [
            (run[linked], run_at[grid.home(entries[linked] + stride, axis)])
            for axis, (linked, stride) in enumerate(zip(self.goes_on, grid.offsets[1::2], strict=True))
            if stride > 1 or grid.periodic[axis]
        ]
        total, piece = components(run[-1] + 1, *map(np.concatenate, zip(*ends, strict=True)))
        owners = np.empty(total, np.intp)
        owners[piece[run]] = self.owners
        return np.asarray(np.bincount(owners, minlength=count) == 1)


def _only(faces: Faces, chosen: Mask) -> Faces:
    return Faces._make(part[chosen] for part in faces)


def stiffnesses_for(terminals: Terminals, dimensions: int) -> Array:
    """For each terminal; infinite if none will do. A contour near a node passes no more than that node's other links.

    A body's own resistance is taken as that of a wire with the same volume and surface.
    """
    owners = np.append(terminals.owners, terminals.near)
    surface = np.bincount(owners, minlength=terminals.count).clip(1).astype(np.float64)
    mean = terminals.gather(owners, np.append(terminals.conductances, terminals.bridges.weights)) / surface
    volume = np.bincount(terminals.bodies.owners)
    thickness = 2 * (dimensions - 1) * volume / surface
    needed = _MARGIN * surface * volume / thickness ** (2 * (dimensions - 1))
    return np.where(needed <= _GREATEST_STIFFNESS, mean * np.maximum(needed, _USUAL_STIFFNESS), np.inf)


class Stiff:
    def __init__(self, system: Discrete, chosen: Mask, insides: Insides, tools: Tools, solves: InexactSolves) -> None:
        assert system.terminals
        self.system, self.chosen, self.tools, self.solves = system, chosen, tools, solves
        self.terminals = terminals = system.terminals
        self.insides, self._taken = insides, chosen[insides.owners]
        self.entries = insides.entries[self._taken]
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
        for axis in np.flatnonzero(self.system.grid.periodic).tolist():
            along = faces.face // 2 == axis
            nodes[along] = self.system.grid.home(nodes[along], axis)
        return nodes

    def solve(self, source: Array, flows: Array, error: float) -> Array:
        copy_into(source, spread := memory.with_margins(source.shape, np.float64))
        np.add.at(spread, self.surface, self.shares * flows[self.owners])
        if not spread.any():
            return spread
        u = self.solves.to_error(self._operator, spread, error)
        return self.terminals.bodies.fill(u, self.terminals.gather(self.owners, self.shares * u.take(self.surface)))

    @cached_property
    def _operator(self) -> PreparedOperator:
        system, traits = self.system, self.system.traits
        stiffnesses = np.where(self.chosen, stiffnesses_for(self.terminals, len(traits.shape)), 0)
        stiffest = max(stiffnesses.max(), self.contacts.weights.max(initial=0))
        contrast = traits.contrast * max(stiffest / traits.unit, 1)
        traits = traits._replace(unknowns=traits.unknowns + len(self.entries), contrast=contrast, hold=0.0)
        return PreparedOperator(
            replace(system, operator=self._with_bodies(stiffnesses), traits=traits, closed=None), self.tools
        )

    def _with_bodies(self, stiffnesses: Array) -> Operator:
        grid, operator = self.system.grid, self.system.operator
        np.copyto(kind := memory.with_margins(grid.shape, np.uint8), operator.kind)
        kind.reshape(-1)[self.entries] = FREE
        grid.mirror_kinds(kind)
        sink, rim_sink = operator.sink, self.terminals.rim_without(operator, self.chosen)  # the links have that part
        if not sink.is_zero:
            sink = Term(self._copy(sink))
            np.put(np.asarray(sink.values), self.entries, 0)
        conductance = tuple(self._conductance(axis, stiffnesses) for axis in range(kind.ndim))
        return operator._replace(kind=kind, conductance=conductance, sink=sink, rim_sink=rim_sink)

    def _copy(self, term: Term) -> Array:
        copy_into(term.dense(shape := self.system.grid.shape), values := memory.with_margins(shape, np.float64))
        return values

    def _conductance(self, axis: int, stiffnesses: Array) -> Term:
        """A link belongs to the node before it. A byte for each is much quicker to read, where that will do."""
        grid, given, linked = (
            self.system.grid,
            self.system.operator.conductance[axis],
            self.insides.goes_on[axis] & self._taken,
        )
        decades, decade_of = np.unique(
            10 ** np.ceil(np.log10(stiffnesses.clip(np.finfo(float).tiny))), return_inverse=True
        )
        nodes, chosen = self.insides.entries[linked], decade_of[self.insides.owners[linked]]
        table = np.array([given.values]) if not given.varies else given.table
        if grid.problem.boundary_distance is None and table is not None and len(table) + len(decades) <= 256:
            np.copyto(values := memory.with_margins(grid.shape, np.uint8), given.values if given.varies else 0)
            np.put(values, nodes, len(table) + chosen)
            term = Term(values, table=np.append(table * given.factor, decades))
        else:
            term = Term(values := self._copy(given))
            self._cut_at_contours(values.reshape(-1), axis)
            np.put(values, nodes, decades[chosen])
        wrap(values, grid.periodic)
        return term

    def _cut_at_contours(self, links: Array, axis: int) -> None:
        """There, the operator's own links are not those that the bodies have."""
        grid = self.system.grid
        if grid.problem.boundary_distance is not None:
            links[self.entries] = links[grid.home(self.entries + grid.offsets[2 * axis], axis)] = 0
            for faces in (self.contacts, self.bridges):
                face, nodes, beyond, weights = _only(faces, faces.face // 2 == axis)
                links[grid.home(np.where(face % 2, nodes, beyond), axis)] = weights
