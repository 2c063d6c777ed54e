"""From a problem to the discrete system of system.py. Nothing after this step knows an equation or a boundary."""

from dataclasses import dataclass

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import FieldValue

from ..native.tracing import start_helpers
from . import links, velocity
from .boundaries import Boundaries
from .closed import ClosedRegions, settle
from .doubts import doubts_about
from .equations import Form, form_of
from .grid import Grid
from .regions import Regions, find_regions
from .rim import Datum, Rim
from .system import Operator, System, Term
from .traits import Traits, measure_sizes, measure_traits


@dataclass(frozen=True)
class Discrete(System):
    """The system, with what is needed to choose a strategy for it and to give its answer in the user's terms."""

    grid: Grid
    form: Form
    boundaries: Boundaries
    traits: Traits
    scale: float  # the user's equation is this multiple of ours, up to sign
    regions: Regions | None  # of free nodes, if some might have been closed
    closed: ClosedRegions | None
    datum: Datum | None
    guess: FieldValue
    span: float  # the solution's range is at least this
    doubts: list[str]  # about what the problem was meant to say


def discretise(problem: Problem, keep_idle: bool = False) -> Discrete:
    """`keep_idle` keeps closed regions without a source as free nodes, for when other sources are to follow."""
    start_helpers()
    form = form_of(grid := Grid(problem))
    sizes = measure_sizes(grid, form)
    scale = sizes.scale
    reaction = grid.weighted(form.reaction).times(1 / scale) if any(sizes.reaction) else Term()
    spreading = velocity.divergence(grid, form.flow, scale)
    operator = Operator(
        kind=grid.kind,
        conductance=links.conductances(grid, form.conductivity, scale),
        carried=velocity.carried(grid, form.flow, scale),
        sink=reaction if spreading is None else Term(spreading + reaction.dense(grid.shape)),
        periodic=grid.periodic,
    )
    boundaries = Boundaries(grid, form, operator, scale)
    with np.errstate(over="ignore", invalid="ignore"):  # the first residual shows it, and is refused
        rim = Rim(grid, boundaries.contacts())
        rim_sink, rim_source = rim.folded(operator)
    operator = operator._replace(rim=rim.nodes, rim_sink=rim_sink)
    system = System(operator, grid.weighted(form.source).times(1 / scale), rim_source, grid.field("boundary_values"))
    datum = rim.datum(system.source) if operator.sink.is_zero else None
    closed, regions, cut = None, None, not all(low for low, _ in sizes.diffusion)
    if (grid.has_walls or grid.cells or cut) and (reaction.varies or reaction.is_zero):
        regions = find_regions(grid, operator, cut)
        system, closed = settle(boundaries, system, rim, regions, keep_idle)
    traits = measure_traits(grid, form, sizes, operator, float(np.abs(rim.transmissibility).sum()))
    return Discrete(
        **vars(system),
        grid=grid,
        form=form,
        boundaries=boundaries,
        traits=traits,
        scale=scale,
        regions=regions,
        closed=closed,
        datum=datum,
        guess=grid.field("initial_guess"),
        span=rim.span(),
        doubts=doubts_about(grid, form.flow),
    )
