"""Compiles, or loads from the cache, every kernel that a solve can need."""

import contextlib

import numpy as np

from ugrid_protocol import NotConverged, gallery

from .backends.check import exercise
from .solver import Solver


def warm_up(solver: Solver) -> None:
    exercise(solver.backend)
    mask = np.pad(np.zeros((7, 7), bool), 1, constant_values=True)
    for equation in ("poisson", "helmholtz", "convection_diffusion"):
        problem = gallery.problem("cat", equation, 40)
        for method in ("auto", "ugrid-paper", "direct"):
            with contextlib.suppress(NotConverged):
                solver.solve(problem, method=method, max_iterations=2)
    solver.solve(gallery.problem("laplace_square", size=9, wall_mask=mask))  # imports what walls need
    solver.cache.clear()
