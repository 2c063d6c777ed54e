"""Compiles kernels, or loads them from the cache, before a solve has to wait for them."""

from importlib.util import find_spec

import numpy as np

from ugrid_protocol import gallery

from .backends.check import cases, exercise
from .solver import Solver


def warm_up(solver: Solver, everything: bool = False) -> None:
    """By default, only those of the learned cycle on grids. The first job that needs others compiles them."""
    chosen = cases((23, 38), (9, 10, 11))
    exercise(solver.backend.host(), chosen if everything else chosen[:2])
    problems = [gallery.problem("cat", equation, 40) for equation in ("poisson", "helmholtz", "convection_diffusion")]
    methods = ["ugrid", *["ugrid-paper"] * bool(find_spec("torch"))]
    problems = [problem.replace(method=method, rtol=0.01) for problem in problems for method in methods]
    problems.append(
        gallery.problem("laplace_square", size=9, wall_mask=np.pad(np.zeros((7, 7), bool), 1, constant_values=True))
    )
    for problem in problems + [gallery.problem("rock", size=9)] * everything:
        solver.attempt(problem)
    solver.cache.clear()
