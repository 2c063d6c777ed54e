"""What enters and leaves the domain, place by place."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.grid import along
from ugrid_protocol.sides import face_names

from . import Discrete
from .boundaries import Contacts
from .grid import Grid, facing
from .system import IMAGE


class Passage(NamedTuple):
    """What comes in through some contacts."""

    name: str  # of the place
    amount: Array  # by diffusion and with the flow
    diffused: Array
    transmissibility: Array
    volume: Array  # that the flow brings in
    u: Array  # at the nodes within


def _contacts(system: Discrete, u: Array) -> list[Contacts]:
    """With the links across periodic sides, as if their images were fixed nodes."""
    grid, found = system.grid, [*system.boundaries.kept_contacts]
    for face, nodes in enumerate(facing(grid, IMAGE) if any(grid.periodic) else ()):
        conductance, carried = system.operator.link(face, nodes)
        found.append(
            Contacts("image", face, nodes, conductance, carried, conductance, u.take(nodes + grid.offsets[face]))
        )
    return found


def _places(system: Discrete, each: Contacts) -> dict[str, Array | slice]:
    """Under which names the contacts count. The outer ring counts as the sides, except where a key fixes it."""
    grid, side = system.grid, face_names(len(system.grid.shape))[each.face]
    if each.place != "fixed" or grid.cells:
        return {each.place if each.place in ("fixed", "terminals", "walls") else side: slice(None)}
    ring = _is_ring(grid, each.nodes + grid.offsets[each.face], each.face)
    return {side: ring, "fixed": ~ring}


def _is_ring(grid: Grid, fixed: Array, face: int) -> Mask:
    ring = grid.is_outermost(fixed, face // 2) & (not grid.cells)
    if ring.any() and (held := grid.nodes.held) is not None:
        ring &= ~held.take(fixed)
    return ring


def _over_bridges(system: Discrete, u: Array) -> Iterator[Passage]:
    """What a terminal passes straight to other fixed nodes enters under its name, and leaves under theirs."""
    terminals, grid = system.terminals, system.grid
    assert terminals
    bridges, passing = terminals.bridges, terminals.bridged(u)
    for face, side in enumerate(face_names(len(grid.shape))):
        which = np.flatnonzero((bridges.face == face) & (terminals.far < 0))
        ring = _is_ring(grid, bridges.beyond[which], face)
        for name, part, sign in (("terminals", which, 1), (side, which[ring], -1), ("fixed", which[~ring], -1)):
            amount = sign * passing[part]
            yield Passage(name, amount, amount, bridges.weights[part], 0 * amount, u.take(bridges.nodes[part]))


def _passages(system: Discrete, u: Array) -> Iterator[Passage]:
    for each in _contacts(system, u):
        diffused, volume, here = each.diffused(u), system.boundaries.entering(each), u.take(each.nodes)
        amount = diffused * each.gain() + volume * here
        for name, which in _places(system, each).items():
            yield Passage(
                name, amount[which], diffused[which], each.transmissibility[which], volume[which], here[which]
            )
    if system.terminals:
        yield from _over_bridges(system, u)


class Budget:
    """All that enters, for one u on the whole grid, in the system's units."""

    def __init__(self, system: Discrete, u: Array) -> None:
        self.system, self.passages = system, list(_passages(system, u))
        self.made, self.made_gross = self._made(u)
        self.of_terminals = system.terminals.flows(u) * self.unit if system.terminals else np.empty(0)  # as a user's
        # v·∇u is ∇·(vu) − u·∇·v. With velocities at the centres, the second part is made or lost inside.
        self.defect = 0.0
        if not (system.form.flow.on_faces or system.operator.symmetric):
            self.defect = -self._convected(u) - sum(float(each.volume @ each.u) for each in self.passages)

    @property
    def unit(self) -> float:
        """What turns an amount into the user's units."""
        return self.system.scale * self.system.grid.volume

    @property
    def gross(self) -> float:
        """All that passes, in or out, before any of it cancels."""
        return sum(float(np.abs(each.amount).sum()) for each in self.passages) + self.made_gross

    @property
    def peak(self) -> float:
        """The most that diffuses through one contact."""
        return max((float(np.abs(each.diffused).max(initial=0)) for each in self.passages), default=0.0)

    @property
    def rounding(self) -> float:
        """About how far the last digit of u moves the flows."""
        return np.finfo(float).eps * math.hypot(
            *(np.hypot.reduce(each.transmissibility * each.u, initial=0) for each in self.passages)
        )

    def _made(self, u: Array) -> tuple[float, float]:
        """The source less the reaction: its sum, and the sum of its sizes."""
        system, grid = self.system, self.system.grid
        source, reaction = (
            grid.weighted(term).times(1 / system.scale) for term in (system.form.source, system.form.reaction)
        )
        removed = system.closed.removed if system.closed else 0.0
        if source.is_zero and reaction.is_zero:
            return -removed, 0.0
        nodes = np.flatnonzero(system.operator.free)
        made = source.at(nodes) - reaction.at(nodes) * u.take(nodes)
        return float(made.sum()) - removed, float(np.abs(made).sum())

    def _convected(self, u: Array) -> float:
        """v·∇u, summed over the links between free nodes."""
        operator, total = self.system.operator, 0.0
        for axis in range(u.ndim):
            low, high = along(axis, slice(None, -1)), along(axis, slice(1, None))
            backward, forward = (operator.carried[2 * axis + end].dense(u.shape) for end in (0, 1))
            with np.errstate(all="ignore"):  # off the free nodes, the terms may hold anything
                terms = (forward[low] - backward[high]) * (u[low] - u[high])
            total += float(terms.sum(where=operator.free[low] & operator.free[high]))
        return total

    def flows(self) -> dict[str, float]:
        """The net amount that enters at each place, in the user's units."""
        grid = self.system.grid
        names = face_names(len(grid.shape))
        found = dict.fromkeys([*names, "fixed", "walls"], 0.0) | {"source": self.made + self.defect}
        found |= {"terminals": 0.0} if self.system.terminals else {}
        for each in self.passages:
            found[each.name] += float(each.amount.sum())
        for axis in () if self.system.form.flow.on_faces else np.flatnonzero(grid.periodic):
            # Two periodic sides are one face, on which velocities at the centres can disagree.
            mismatch = (found[names[2 * axis]] + found[names[2 * axis + 1]]) / 2
            for name, share in ((names[2 * axis], -1), (names[2 * axis + 1], -1), ("source", 2)):
                found[name] += share * mismatch
        return {name: amount * self.unit + 0.0 for name, amount in found.items()}
