"""Other ways to run a problem from u = 0, with drivers that stay as they are, to evenly spaced times."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import BDF
from scipy.sparse.linalg import SuperLU, splu

from ugrid_protocol import Problem

from ..assembly import Assembled, assemble
from ..peers import Peer
from ..peers.hypre import stepping
from .exact import capacities

_HALVED = 2  # steps at the start that are each two of backward Euler, which keeps Crank–Nicolson from ringing


class Model(NamedTuple):
    """held·u′ + matrix·u = rhs."""

    system: Assembled
    held: np.ndarray
    times: tuple[float, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Model":
        system = assemble(problem)
        return cls(system, capacities(problem)[system.free] * system.volume, problem.times)


class Raced(NamedTuple):
    seconds: float
    snapshots: np.ndarray | None  # [time, unknown]; None if the seconds are only a least figure


class Plan(NamedTuple):
    """The first interval has `first` steps, and the second `second`. They get `growth` times as long whenever t has
    grown that much. With a growth of 1, all steps are alike, and one set-up serves the whole run.
    """

    first: int
    second: int
    growth: int

    def stages(self, intervals: int) -> list[tuple[int, int]]:
        """The steps in an interval, and the number of such intervals. Each stage needs a set-up of its own."""
        if self.growth == 1:
            return [(self.first, intervals)]
        powers = (int(math.log(k, self.growth) + 1e-9) for k in range(1, intervals))
        steps = [self.first, *(-(-self.second // self.growth**power) for power in powers)]
        return [(each, len([*same])) for each, same in groupby(steps)]

    def solves(self, intervals: int) -> int:
        return _HALVED + sum(each * count for each, count in self.stages(intervals))


# From the model, the arguments of `stepping`: the seconds, and each u that is kept.
Stage = Callable[[Model, int, int, int, np.ndarray, np.ndarray], tuple[float, np.ndarray]]


def crank_nicolson(model: Model, plan: Plan, stage: Stage) -> Raced:
    """Of the second-order methods, it has the least error for one solve a step."""
    seconds, snapshots, u = 0.0, [], np.zeros(model.held.size)
    for each, intervals in plan.stages(len(model.times)):
        storing = 2 * model.held * each / model.times[0]
        taken, kept = stage(model, each * intervals, 0 if snapshots else _HALVED, each, storing, u)
        seconds, snapshots, u = seconds + taken, [*snapshots, *kept], kept[-1]
    return Raced(seconds, np.array(snapshots))


def factorise(matrix: sparse.csr_matrix) -> SuperLU:
    """With the ordering for symmetric matrices, which halves the fill."""
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_matrix(matrix), **options)


def on_lu(
    model: Model, count: int, halved: int, every: int, storing: np.ndarray, u: np.ndarray
) -> tuple[float, np.ndarray]:
    matrix, kept = model.system.matrix + sparse.diags(storing), np.empty((count // every, u.size))
    started, factors = time.perf_counter(), factorise(matrix)
    for step in range(count):
        halfway = factors.solve(storing * u + model.system.rhs)
        u = factors.solve(storing * halfway + model.system.rhs) if step < halved else 2 * halfway - u
        if (step + 1) % every == 0:
            kept[step // every] = u
    return time.perf_counter() - started, kept


def on_hypre(peer: Peer, tolerance: float) -> Stage:
    """Starting MPI, and handing over the matrix, are not timed."""

    def stage(
        model: Model, count: int, halved: int, every: int, storing: np.ndarray, u: np.ndarray
    ) -> tuple[float, np.ndarray]:
        with stepping(count, halved, every, storing, u):
            (run,) = peer.run(replace(model.system, sink=model.system.sink + storing), [tolerance])
        return run.seconds, run.solution.reshape(-1, u.size)

    return stage


def scipy_bdf(model: Model, error: float, patience: float) -> Raced:
    """It is stopped after `patience` seconds."""
    jacobian, drive = (
        sparse.csc_matrix(sparse.diags(-1 / model.held) @ model.system.matrix),
        model.system.rhs / model.held,
    )
    started, snapshots = time.perf_counter(), []
    run = BDF(lambda _, u: jacobian @ u + drive, 0, 0 * drive, model.times[-1], rtol=error, atol=error, jac=jacobian)
    while run.status == "running" and time.perf_counter() - started < patience:
        run.step()
        snapshots += [run.dense_output()(t) for t in model.times[len(snapshots) :] if t <= run.t]
    return Raced(time.perf_counter() - started, np.array(snapshots) if run.status == "finished" else None)


def fipy_least(problem: Problem, kappa: np.ndarray, steps: int) -> Raced:
    """The quickest of three steps by conjugate gradients, times the steps that Crank–Nicolson needs."""
    import fipy

    mesh = fipy.Grid2D(ny=problem.shape[0], nx=problem.shape[1])
    u, conductivity, capacity = (
        fipy.CellVariable(mesh, value=v) for v in (0.0, kappa.ravel(), capacities(problem).ravel())
    )
    u.constrain(1, mesh.facesLeft)
    equation, seconds = fipy.TransientTerm(capacity) == fipy.DiffusionTerm(conductivity.harmonicFaceValue), []
    for _ in range(3):
        started = time.perf_counter()
        equation.solve(u, dt=problem.times[-1] / steps, solver=fipy.LinearPCGSolver(tolerance=1e-6))
        seconds.append(time.perf_counter() - started)
    return Raced(min(seconds) * steps, None)


def py_pde_least(problem: Problem, model: Model) -> Raced:
    """Its compiled Laplacian of one material, once for each explicit step that stability allows."""
    import pde

    field = pde.ScalarField.random_uniform(pde.UnitGrid(problem.shape))
    laplace, out, seconds = field.grid.make_operator("laplace", "auto_periodic_neumann"), np.empty(problem.shape), []
    for _ in range(30):
        started = time.perf_counter()
        laplace(field.data, out)
        seconds.append(time.perf_counter() - started)
    return Raced(min(seconds) * model.times[-1] * np.quantile(model.system.matrix.diagonal() / model.held, 0.99), None)
