"""Compiles kernels, or loads them from the cache, before a solve has to wait for them."""

from importlib.util import find_spec

import numpy as np

from ugrid_protocol import Poisson, Problem, Stokes, gallery
from ugrid_protocol.problem import EQUATIONS

from .backends.check import cases, exercise
from .solver import Solver


def _common_jobs() -> list[Problem]:
    """Between them they reach the kernels around the cycles: materials, closed regions, contours, time, terminals."""
    ramp, ends = np.linspace(0, 1, 40) * np.ones((40, 1)), {"x-": {"value": 1}, "x+": {"value": 0}}
    return [
        *(gallery.problem("cat", equation, 40) for equation in EQUATIONS),
        *(gallery.problem(name, size=9, outputs=["solution", "flows"]) for name in ("rock", "composite")),
        Poisson(conductivity=1e3**ramp, sides=ends, outputs=["transport"]),
        Poisson(conductivity=1 + ramp, source=ramp - 0.5, sides={}),
        Poisson(source=1, boundary_distance=ramp - 0.3),
        Poisson(conductivity=(1 + ramp[:9, :9]) * np.ones((9, 1, 1)), sides=ends),
        Poisson(conductivity=np.ones((9, 9, 9), np.float32), sides=ends),
        Poisson(conductivity=1 + ramp, sides=ends, times=[1], outputs=["solution", "flows"]),
        Poisson(shape=(9, 9, 9), source=1, sides={}, times=[1]),
        *(
            Poisson(terminals=np.pad(np.ones((2,) * axes), 4), sides=ends, outputs=["terminal_matrix"])
            for axes in (2, 3)
        ),
    ]


def warm_up(solver: Solver, everything: bool = False) -> None:
    """Those of every strategy. `everything` changes nothing; programs written for earlier releases may pass it."""
    exercise(solver.backend.host(), cases((23, 38), (9, 10, 11)))
    problems = _common_jobs()
    flows = [Stokes(pores=np.pad(np.ones((7,) * axes, bool), (0, 1)) == 0, outputs=["face_flux"]) for axes in (2, 3)]
    if find_spec("torch"):  # loading it takes seconds that nothing can interrupt, so no job should have to
        problems += [gallery.problem("cat", equation, 40, method="ugrid-paper") for equation in EQUATIONS]
    for problem in (*(each.replace(rtol=0.01) for each in problems), *flows):
        solver.attempt(problem)
    solver.cache.clear()
