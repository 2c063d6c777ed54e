"""C·u′ + A·u = Σ factorᵢ(t)·gᵢ on the free nodes, in the system's units. Fields are flat, and 0 off those nodes."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array, FieldValue, is_set
from ugrid_protocol.schedules import numbered
from ugrid_protocol.transient import capacity_of, followed, with_boundaries_scaled

from ..discretise import Discrete, discretise
from ..discretise.regions import Regions
from ..discretise.system import FIXED, Term, wrap
from ..discretise.traced import Packed, pack
from .kernels import new_field, residual

_CONSERVED = 1e-12  # of the largest coefficient: what rounding may leave of a column's sum


class Equations:
    """Driver 0 is all that has no schedule. The others are the schedule's, in its order."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, ["", *(problem.schedule or {})]
        self.stated = stated = discretise(problem, reusable=True)
        self.grid, self.symmetric, self.free = stated.grid, stated.operator.symmetric, stated.operator.free.reshape(-1)
        self.undriven = stated.driven_by(with_boundaries_scaled(problem, lambda _: 0.0))
        self.packed = pack(self.undriven.with_source(0.0))
        self.stated_capacity = capacity_of(problem)
        self.capacity = self.on_free_nodes(
            self.grid.weighted(Term(self.grid.pad(self.stated_capacity), 1 / stated.scale))
        )
        # For each driver that acts on a boundary, the system that has nothing else.
        on_boundaries = {name for driver, name in followed(problem).items() if driver != "source"}
        self.boundaries = {
            index: stated.driven_by(with_boundaries_scaled(problem, lambda other: float(other == name)))  # noqa: B023
            for index, name in enumerate(self.names)
            if name in on_boundaries
        }
        sources = self._sources()
        self.made = np.asarray(sources.sum(axis=1))  # by each driver's source
        self.drivers = sparse.csr_array(sources + self._from_boundaries())  # the gᵢ, a row each
        self.scheduled = self.drivers[1:]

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
            brought = residual(pack(system), self.fixed_values(system), new_field(self.free.size))
            nodes = np.flatnonzero(brought != 0)
            parts.append((brought[nodes], np.full(len(nodes), index), nodes))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.coo_array((values, (rows, columns)), (len(self.names), self.free.size))

    def fixed_values(self, system: Discrete) -> Array:
        """A field that is 0 but at the fixed nodes."""
        field = new_field(self.free.size)
        if self.grid.has_fixed and is_set(system.boundary_values):
            np.copyto(field.reshape(self.grid.shape), system.boundary_values, where=self.grid.kind == FIXED)
        return field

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
    def operators(self) -> list[Packed]:
        """A, and Aᵀ if that is another, each with no source."""
        if self.symmetric:
            return [self.packed]
        system = self.undriven.with_source(0.0)
        return [self.packed, pack(replace(system, operator=system.operator.transposed()))]

    @cached_property
    def closed(self) -> Regions | None:
        """The regions that keep what they hold, and in which a constant stays as it is: A·1 and Aᵀ·1 are both 0."""
        system = self.undriven
        if system.regions is None or not system.regions.total:
            return None
        ones, leaks = self.wrap(self.on_free_nodes(Term(1.0))), np.zeros(system.regions.total)
        for packed, rounding in zip(self.operators, (0, _CONSERVED), strict=False):
            leaks += system.regions.sums(np.abs(residual(packed, ones, new_field(ones.size))) > rounding)
        return None if leaks.all() else system.regions.only(leaks == 0)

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
