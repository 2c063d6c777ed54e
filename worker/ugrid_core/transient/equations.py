"""C·u′ + A·u = Σ factorᵢ(t)·gᵢ on the free nodes, in the system's units. Fields are flat, and 0 off those nodes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array, FieldValue
from ugrid_protocol.schedules import numbered
from ugrid_protocol.terminals import given_amounts, with_values
from ugrid_protocol.transient import capacity_of, followed, with_boundaries_scaled

from ..discretise import Discrete, discretise
from ..discretise.regions import Regions
from ..discretise.residual import fixed_values, new_field, residual
from ..discretise.system import Term, wrap
from ..discretise.traced import Packed, pack
from ..terminals.condensed import Condensed
from ..terminals.groups import Groups

_CONSERVED = 1e-12  # of the largest coefficient: what rounding may leave of a column's sum


class Equations:
    """Driver 0 is all that has no schedule. The others are the schedule's, in its order."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, ["", *(problem.schedule or {})]
        self.stated = stated = discretise(problem, reusable=True)
        self.grid, self.symmetric, self.free = stated.grid, stated.operator.symmetric, stated.operator.free.reshape(-1)
        self.groups = Groups(stated) if stated.terminals else None
        self.condensed = self._condensed(self.groups) if self.groups else None
        self.undriven = self.driven_by(with_boundaries_scaled(problem, lambda _: 0.0))
        self.packed = pack(self.undriven.with_source(0.0))
        self.stated_capacity = capacity_of(problem)
        self.capacity = self.on_free_nodes(
            self.grid.weighted(Term(self.grid.pad(self.stated_capacity), 1 / stated.scale))
        )
        # For each driver that acts on a boundary, the system that has nothing else.
        on_boundaries = {name for driver, name in followed(problem).items() if driver != "source"}
        self.boundaries = {
            index: self.driven_by(with_boundaries_scaled(problem, lambda other: float(other == name)))  # noqa: B023
            for index, name in enumerate(self.names)
            if name in on_boundaries
        }
        sources = self._sources()
        self.made = np.asarray(sources.sum(axis=1))  # by each driver's source
        self.drivers = sparse.csr_array(sources + self._from_boundaries())  # the gᵢ, a row each
        self.scheduled = self.drivers[1:]

    def _condensed(self, groups: Groups) -> Condensed | None:
        """Terminals that touch no free node, and that nothing ties to a value, stay at 0."""
        has_value, amounts = given_amounts(self.problem, groups.terminals.bodies.labels)
        is_alone = (groups.closed(has_value) & (groups.nodes.sizes() == 0))[groups.of_terminals]
        for index in np.flatnonzero(is_alone & (amounts != 0))[:1]:
            key = f"terminal_conditions.{groups.terminals.bodies.labels[index]}"
            raise InvalidProblem(
                key, "has a flow, but the terminal touches no free entry", "Move it, or remove the flow."
            )
        floating = ~has_value & ~is_alone
        return Condensed(groups.terminals, floating) if floating.any() else None

    def driven_by(self, problem: Problem) -> Discrete:
        """With the floating terminals at the values that its drivers give them while u is 0 at the free nodes."""
        system = self.stated.driven_by(problem)
        if not self.condensed:
            return system
        labels = self.condensed.terminals.bodies.labels
        flows = given_amounts(problem, labels)[1] / (system.scale * system.grid.volume)
        return self.stated.driven_by(with_values(problem, labels, self.condensed.values(fixed_values(system), flows)))

    def filled(self, field: Array) -> Array:
        """With the values that it gives the floating terminals."""
        return self.condensed.filled(field) if self.condensed else field

    def residual(self, u: Array, out: Array, transposed: bool = False, **products: Any) -> Array:
        """−A·u, or −Aᵀ·u, and the `products` that discretise/residual.py takes."""
        residual(self._transposed if transposed else self.packed, u, out, **products)
        if self.condensed:
            self.condensed.add_inflow(u, out, transposed)
        return out

    def on_free_nodes(self, term: Term) -> Array:
        np.copyto(field := new_field(self.free.size), term.dense(self.grid.shape).reshape(-1), where=self.free)
        return field

    def _sources(self) -> sparse.coo_array:
        """A block that has no schedule of its own follows that of the whole source."""
        problem, shape = self.problem, (len(self.names), self.free.size)
        if self.stated.source.is_zero:
            return sparse.coo_array(shape)
        nodes = np.flatnonzero(source := self.on_free_nodes(self.stated.source))
        owners = np.full(len(nodes), self.names.index(followed(problem)["source"]))
        if named := numbered(problem.schedule, "source"):
            numbers, indices = np.array(sorted((number, self.names.index(name)) for number, name in named.items())).T
            blocks = np.asarray(self.grid.field("source_blocks")).take(nodes)
            places = numbers.searchsorted(blocks).clip(max=len(numbers) - 1)
            owners = np.where(numbers[places] == blocks, indices[places], owners)
        return sparse.coo_array((source[nodes], (owners, nodes)), shape)

    def _from_boundaries(self) -> sparse.coo_array:
        parts = []
        for index, system in self.boundaries.items():
            brought = residual(pack(system), fixed_values(system), new_field(self.free.size))
            nodes = np.flatnonzero(brought != 0)
            parts.append((brought[nodes], np.full(len(nodes), index), nodes))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.coo_array((values, (rows, columns)), (len(self.names), self.free.size))

    def wrap(self, field: Array) -> Array:
        """Fills in the images beyond periodic sides, which A reads."""
        wrap(field.reshape(self.grid.shape), self.grid.periodic)
        return field

    def extremes_of(self, field: Array) -> list[int]:
        """The free nodes at which it is least and greatest, if there are any."""
        found = np.where(self.free, field, np.inf).argmin(), np.where(self.free, field, -np.inf).argmax()
        return [int(node) for node in found if self.free[node]]

    def start(self) -> Array:
        return self.wrap(self.on_free_nodes(Term(self.grid.field("initial_values"))))

    @cached_property
    def _transposed(self) -> Packed:
        system = self.undriven.with_source(0.0)
        return pack(replace(system, operator=system.operator.transposed()))

    @property
    def transposes(self) -> tuple[bool, ...]:
        """For A, and for Aᵀ if that is another."""
        return (False,) if self.symmetric else (False, True)

    @cached_property
    def closed(self) -> Regions | None:
        """The regions that keep what they hold, and in which a constant stays as it is: A·1 and Aᵀ·1 are both 0."""
        regions = self.undriven.regions
        if self.groups:  # whose terminals join regions
            closed = ~self.groups.is_grounded
            closed[self.groups.of_terminals[given_amounts(self.problem, self.groups.terminals.bodies.labels)[0]]] = (
                False
            )
            regions = self.groups.nodes.only(closed & (self.groups.nodes.sizes() > 0))
        if regions is None or not regions.total:
            return None
        ones, leaks = self.wrap(self.on_free_nodes(Term(1.0))), np.zeros(regions.total)
        for transposed in self.transposes[bool(self.groups) :]:
            leaks += regions.sums(
                np.abs(self.residual(ones, new_field(ones.size), transposed)) > _CONSERVED * transposed
            )
        return None if leaks.all() else regions.only(leaks == 0)

    @cached_property
    def fastest_growth(self) -> float:
        """The rate at which a reaction alone would make u grow, where that is greatest; or 0."""
        reaction = self.stated.form.reaction
        if self.stated.traits.reaction[0] >= 0:
            return 0.0
        with np.errstate(all="ignore"):
            rates: FieldValue = -reaction.dense(self.grid.shape) / self.grid.pad(self.stated_capacity)
        return float(np.reshape(rates, -1)[self.free].max(initial=0))

    @cached_property
    def may_grow(self) -> bool:
        """Whether a mode can: by a reaction, by a flow that piles u up, or by central differences that oscillate."""
        sink = self.stated.operator.sink
        piles_up = self.stated.form.flow.on_faces and bool(np.any(np.multiply(sink.values, sink.factor) < 0))
        return bool(self.fastest_growth) or piles_up or self.stated.traits.oscillates
