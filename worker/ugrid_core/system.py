"""The discrete system that every back end solves. At a free node, over its four neighbours k,

    Σ wₖ·(u − uₖ) + c·u = g,

where wₖ is the diffusion through face k plus the convection from that side, and 0 towards a wall.
Writing it in differences keeps the residual accurate where u is large and smooth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array, FieldValue, Mask
from ugrid_protocol.checks import free_nodes

from .equations import FORMS, Form, Term
from .floating import Floating, find_floating
from .traits import Traits, measure_traits

# Node kinds. A pinned node is a free one whose diagonal the levels double (see floating.py).
FIXED, FREE, WALL, PINNED = 0, 1, 2, 3


class Operator(NamedTuple):
    """The left-hand side, scaled so that its largest coefficient is of order one."""

    kind: Array
    diffusion_y: float
    diffusion_x: float
    conductivity: Term  # multiplies the diffusion, as a harmonic mean on faces
    velocity_y: Term  # per cell
    velocity_x: Term
    reaction: Term
    upwind: bool

    @property
    def terms(self) -> tuple[Term, Term, Term, Term]:
        return self.conductivity, self.velocity_y, self.velocity_x, self.reaction

    @property
    def free(self) -> Mask:
        return (self.kind & FREE).view(np.bool_)


@dataclass(frozen=True)
class System:
    operator: Operator
    source: Term
    boundary_values: FieldValue
    traits: Traits
    scale: float  # the user's equation is this multiple of ours, up to sign
    floating: Floating | None = None


def discretise(problem: Problem) -> System:
    form = FORMS[problem.equation](problem)
    dy, dx = problem.spacing
    free = free_nodes(problem)
    traits = measure_traits(problem, form, free)
    unit = traits.conductivity / min(dy, dx) ** 2
    scale = unit * max(1.0, traits.peclet, abs(traits.reaction[0]), abs(traits.reaction[1]))
    operator = Operator(
        kind=free.view(np.uint8),
        diffusion_y=traits.conductivity / dy**2 / scale,
        diffusion_x=traits.conductivity / dx**2 / scale,
        conductivity=form.conductivity.times(1 / traits.conductivity),
        velocity_y=form.velocity_y.times(1 / dy / scale),
        velocity_x=form.velocity_x.times(1 / dx / scale),
        reaction=form.reaction.times(1 / scale),
        upwind=form.upwind,
    )
    if not traits.walls:
        return System(operator, form.source.times(1 / scale), problem.boundary_values, traits, scale)

    source = np.where(free, form.source.dense(free.shape), 0.0)
    inflow = _wall_inflow(problem, form, free)
    floating = find_floating(problem, form, free)
    kind = np.where(problem.wall_mask, np.uint8(WALL), operator.kind)
    total = source + inflow
    if floating:
        kind.flat[floating.pins] = PINNED
        floating.balance(problem, total, np.abs(source) + np.abs(inflow))
    operator = operator._replace(kind=kind)
    return System(operator, Term(total, 1 / scale), problem.boundary_values, traits, scale, floating)


def _wall_inflow(problem: Problem, form: Form, free: Mask) -> FieldValue:
    """The source that wall fluxes amount to: beyond a wall, u is taken to be its own value + h·flux/κ."""
    if not np.any(problem.wall_flux):
        return 0.0
    flux = np.where(problem.wall_mask, np.asarray(problem.wall_flux, np.float64), 0.0)
    inflow = np.zeros(free.shape)
    with np.errstate(all="ignore"):
        for axis, velocity in enumerate((form.velocity_y, form.velocity_x)):
            for side in (1, -1):  # the wall lies before the node, then after it
                weight: FieldValue = 1 / problem.spacing[axis]
                if np.any(velocity.values):
                    towards = side * velocity.dense(free.shape)
                    carried = np.maximum(towards, 0) if form.upwind else towards / 2
                    weight = weight + carried / form.conductivity.values
                inflow += weight * np.roll(flux, side, axis)
    return np.where(free, inflow, 0.0)
