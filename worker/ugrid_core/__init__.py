"""The numerics: UGrid and its fallbacks, in process. Nothing here knows HTTP or Redis."""

from ugrid_protocol import ConvectionDiffusion, Helmholtz, InvalidProblem, NotConverged, Poisson, Result

from .solver import Solver, solve

__all__ = [
    "ConvectionDiffusion",
    "Helmholtz",
    "InvalidProblem",
    "NotConverged",
    "Poisson",
    "Result",
    "Solver",
    "solve",
]
