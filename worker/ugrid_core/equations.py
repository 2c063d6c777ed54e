"""Each equation, as the coefficients of the one form that the solver knows:

−∇·(κ∇u) + v·∇u + c·u = g
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol import ConvectionDiffusion, Helmholtz, Poisson
from ugrid_protocol.arrays import Array, FieldValue


class Term(NamedTuple):
    """factor × values. The factor stays apart, so that scaling never copies a user's array."""

    values: FieldValue = 0.0
    factor: float = 1.0

    @property
    def varies(self) -> bool:
        return isinstance(self.values, np.ndarray)

    def times(self, factor: float) -> "Term":
        return Term(self.values, self.factor * factor)

    def dense(self, shape: tuple[int, ...]) -> Array:
        """The product in float64. Nodes that are never read may hold anything."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self.values, np.float64) * self.factor, shape)


ZERO, ONE = Term(), Term(1.0)


class Form(NamedTuple):
    source: Term
    conductivity: Term = ONE
    velocity_y: Term = ZERO
    velocity_x: Term = ZERO
    reaction: Term = ZERO
    upwind: bool = False


def _poisson(problem: Poisson) -> Form:
    return Form(Term(problem.rhs, -1.0), conductivity=Term(problem.conductivity))


def _helmholtz(problem: Helmholtz) -> Form:
    return Form(Term(problem.rhs, -1.0), reaction=Term(problem.k2, -1.0))


def _convection_diffusion(problem: ConvectionDiffusion) -> Form:
    return Form(
        Term(problem.rhs),
        conductivity=Term(problem.alpha),
        velocity_y=Term(problem.velocity_y),
        velocity_x=Term(problem.velocity_x),
        reaction=Term(problem.beta),
        upwind=problem.scheme == "upwind",
    )


FORMS: dict[str, Callable[[Any], Form]] = {
    "poisson": _poisson,
    "helmholtz": _helmholtz,
    "convection_diffusion": _convection_diffusion,
}
