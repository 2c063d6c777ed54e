"""The numerics: UGrid and its fallbacks, in process. Nothing here knows HTTP or Redis."""

import os

# Torch's OpenMP threads spin for up to 20 ms while they wait. With other processes on the cores, that makes a
# small solve many times slower. It reads this when it is loaded, so it must be set before torch is.
if "OMP_WAIT_POLICY" not in os.environ:
    os.environ.setdefault("GOMP_SPINCOUNT", "40000")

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
