"""From a problem to the discrete system of system.py. Nothing after this step knows an equation or a boundary."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array, FieldValue

from ..native.tracing import start_helpers
from . import links, velocity
from .boundaries import Boundaries
from .closed import ClosedRegions, balanced, find_closed
from .doubts import doubts_about
from .equations import Form, form_of, source_of
from .grid import Grid
from .regions import Regions, find_regions
from .rim import Datum, Rim
from .system import ZERO, Operator, System, Term
from .traits import Traits, measure_sizes, measure_traits

if TYPE_CHECKING:
    from .terminals import Terminals


@dataclass(frozen=True)
class Discrete(System):
    """The system, with what is needed to choose a strategy for it and to give its answer in the user's terms."""

    grid: Grid
    form: Form
    boundaries: Boundaries
    closed: ClosedRegions | None
    datum: Datum | None
    guess: FieldValue
    span: float  # the solution's range is at least this
    # The rest depends on the operator alone.
    traits: Traits
    scale: float  # the user's equation is this multiple of ours, up to sign
    regions: Regions | None  # of free nodes, if some might have been closed
    doubts: list[str]  # about what the problem was meant to say
    kept_rim: Rim | None  # if other sources are to follow
    terminals: "Terminals | None"

    @property
    def takes_any_source(self) -> bool:
        """It does not if closed regions have become walls, for having none."""
        return not (self.closed and self.closed.idle.total)

    def driven_by(self, problem: Problem, same_boundaries: bool = False) -> Self:
        """The system of a problem that differs from this one's only in keys that leave the operator as it is."""
        assert self.takes_any_source
        grid = self.grid.for_problem(problem)
        form, boundaries, rim = self.form._replace(source=source_of(grid)), self.boundaries, self.kept_rim
        with np.errstate(all="ignore"):
            if not (same_boundaries and rim):
                rim = Rim(boundaries := Boundaries(grid, form, self.operator, self.scale))
            return replace(self, kept_rim=rim, **_driven(grid, form, boundaries, rim, self.closed))

    def for_source(self, source: Array) -> Self:
        """As `with_source`, for a solve of its own: with no datum and no guess. A closed region's has to balance."""
        return replace(self, **vars(self.with_source(source)), datum=None, guess=0.0, span=0.0, doubts=[])

    def held_nodes(self) -> Array:
        """1 at the free nodes outside closed regions, and else 0."""
        held = self.operator.free.astype(np.int8)
        if self.closed:
            self.closed.regions.add(np.full(self.closed.regions.total, -1), held)
        return held

    def at_level(self, value: float) -> FieldValue:
        """A guess of one value. Closed regions have nothing to do with the others' level, and get 0."""
        return self.held_nodes() * value if value and self.closed and self.closed.regions.total else value


@np.errstate(all="ignore")  # the first residual shows an overflow, and is refused
def discretise(problem: Problem, reusable: bool = False) -> Discrete:
    """`reusable` says that other sources are to follow, so that closed regions without one have to stay."""
    start_helpers()
    form = form_of(grid := Grid(problem))
    joints = links.Joints(grid) if problem.__dict__.get("contact_resistance") else None
    sizes = measure_sizes(grid, form, joints)
    scale = sizes.scale
    reaction = grid.weighted(form.reaction).times(1 / scale) if any(sizes.reaction) else ZERO
    spreading = velocity.divergence(grid, form.flow, scale) if form.flow.on_faces else None
    operator = Operator(
        kind=grid.kind,
        conductance=links.conductances(grid, form.conductivity, scale, joints),
        carried=velocity.carried(grid, form.flow, scale),
        sink=reaction if spreading is None else Term(spreading + reaction.dense(grid.shape)),
        periodic=grid.periodic,
    )
    closed = regions = None
    rim = Rim(boundaries := Boundaries(grid, form, operator, scale))
    if _may_be_closed(grid, operator, rim, cut=not sizes.weakest) and (reaction.varies or reaction.is_zero):
        regions = find_regions(grid, operator, cut=not sizes.weakest)
        if problem.times is None:  # in time, the start settles a closed region's level
            closed = find_closed(boundaries, _scaled_source(grid, form, scale), rim, regions, keep_idle=reusable)
    terminals = None if grid.bodies is None else _terminals(boundaries)
    return Discrete(
        **_driven(grid, form, boundaries, rim, closed),
        traits=measure_traits(grid, form, sizes, operator, float(np.add.reduce(np.abs(rim.transmissibility)))),
        scale=scale,
        regions=regions,
        doubts=doubts_about(grid, form.flow, terminals),
        kept_rim=rim if reusable else None,
        terminals=terminals,
    )


def _terminals(boundaries: Boundaries) -> "Terminals":
    from .terminals import Terminals  # which needs SciPy, and that is slow to import

    return Terminals(boundaries)


def _may_be_closed(grid: Grid, operator: Operator, rim: Rim, cut: bool) -> bool:
    """With no wall and no `cut` link, only fixed nodes can divide a box, and those hold each part."""
    return grid.has_walls or cut or (grid.cells and not (operator.symmetric and rim.transmissibility.any()))


def _scaled_source(grid: Grid, form: Form, scale: float) -> Term:
    return grid.weighted(form.source).times(1 / scale)


def _driven(grid: Grid, form: Form, boundaries: Boundaries, rim: Rim, closed: ClosedRegions | None) -> dict[str, Any]:
    """The fields of `Discrete` that depend on the source, the boundaries' values or the guess."""
    operator, scale = boundaries.operator, boundaries.scale
    if rim.folded_nodes.size or operator.rim.size:  # a flux can add nodes to the rim, but only with a sink of 0
        operator = operator._replace(rim=rim.folded_nodes, rim_sink=rim.sink)
    system = System(operator, _scaled_source(grid, form, scale), rim.source, grid.boundary_values)
    datum = rim.datum(system.source) if operator.sink.is_zero else None
    if closed and closed.regions.total:
        system, closed = balanced(grid, form, system, closed, rim, scale)
    return system.__dict__ | {
        "grid": grid,
        "form": form,
        "boundaries": boundaries,
        "closed": closed,
        "datum": datum,
        "guess": grid.field("initial_guess"),
        "span": rim.span,
    }
