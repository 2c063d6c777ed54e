"""Problems and assertions that several test files use."""

import io
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.assembly import assemble
from ugrid_jobs import Terms
from ugrid_protocol import ConvectionDiffusion, Poisson, gallery


def ring(shape):
    return np.pad(np.zeros(np.subtract(shape, 2), bool), 1, constant_values=True)


def assert_solves(problem, result, accuracy=1e-5):
    """The residual and the solution both agree with an independently assembled matrix and SciPy's LU."""
    system = assemble(problem)
    assert result.converged
    assert system.residual(result.solution) <= 1.02 * problem.rtol
    exact = system.solve()
    assert np.abs(result.solution - exact).max() <= accuracy * np.abs(exact).max()


def slow_problem():
    """Iterates for a minute or more, some ten times a second: the paper's method on its worst kind of grid."""
    return Poisson(shape=(1025, 4097), rhs=1.0, method="ugrid-paper", rtol=0, max_iterations=10_000)


def slow_but_small_problem():
    """It counts as a short job, but takes a minute or more: a sharp front that is followed very closely."""
    sides = {"x-": {"value": 1}, "y-": {"value": 0}}
    flow = {"velocity_x": 1, "velocity_y": 0.3, "alpha": 1e-6, "scheme": "upwind"}
    return ConvectionDiffusion(shape=(190, 190), spacing=1 / 190, sides=sides, times=[1], time_tol=1e-8, **flow)


TERMS = Terms(max_queue=10, max_bytes=2**30, time_limit=60, ttl=60, queue_ttl=60)
LONG = {"equation": "poisson", "shape": [640, 640], "rhs": 1}


def long_problem():
    """It is quick, but too large to pass another job. So it shows whether a worker is free."""
    return Poisson(**LONG)


def small_problem(scale=1.0, size=33):
    return gallery.problem("cat", size=size).replace(rhs=-scale, boundary_values=0.0)


def as_npz(**keys):
    np.savez_compressed(file := io.BytesIO(), **keys)
    return file.getvalue()


def wait_until_running(job):
    """Returns once the worker has finished an iteration."""
    next(event for event in job.events() if event.iteration)


def tool(*names):
    """The path of a program that the test needs. CI installs them all, so there a missing one is a failure."""
    folders = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    found = next(filter(None, (shutil.which(name, path=folders) for name in names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return found
