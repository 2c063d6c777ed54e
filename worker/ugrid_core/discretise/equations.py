"""Each equation, as the coefficients of the one form that the solver knows:

−∇·(κ∇u) + v·∇u + c·u = g

Where the velocities are on faces, ∇·(vu) takes the place of v·∇u.
"""

from typing import NamedTuple

from ugrid_protocol.nodes import conductivity_keys

from .grid import Grid
from .links import conductivity
from .system import ZERO, Term
from .velocity import Flow, flow_of

# What rhs is multiplied by to give g; and the key that holds c, if any, with its factor.
_SIGNS = {"poisson": (-1.0, "", 0.0), "helmholtz": (-1.0, "k2", -1.0), "convection_diffusion": (1.0, "beta", 1.0)}


class Form(NamedTuple):
    source: Term
    conductivity: tuple[Term, ...]  # for each axis; one object where they share it
    flow: Flow
    reaction: Term
    sign: float  # the user's equation, as the manual writes it, is this one times the sign


def source_of(grid: Grid) -> Term:
    problem = grid.problem
    if problem.source is not None:
        return Term(grid.field("source"))
    return Term(grid.field("rhs"), _SIGNS[problem.equation][0])


def form_of(grid: Grid) -> Form:
    sign, reaction, factor = _SIGNS[grid.problem.equation]
    keys = conductivity_keys(grid.problem)
    distinct = {key: conductivity(grid, key) for key in set(keys)}
    return Form(
        source=source_of(grid),
        conductivity=tuple(map(distinct.__getitem__, keys)),
        flow=flow_of(grid),
        reaction=Term(grid.field(reaction), factor) if reaction else ZERO,
        sign=sign,
    )
