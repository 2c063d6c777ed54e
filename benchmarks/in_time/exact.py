"""A run by the matrix exponential, on the independent matrix. It shares no code with the solver or its schedules."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import splu

from ugrid_protocol import Problem

from ..assembly import assemble, by_label
from .problems import TICKS


class Exact(NamedTuple):
    snapshots: np.ndarray
    stored: np.ndarray  # as in the flows: what leaves for the store, at each time
    span: float  # u's range over the run
    rounding: float  # the share of u's size that the reference itself may be off by


def capacities(problem: Problem) -> np.ndarray:
    if not isinstance(problem.capacity, dict):
        return np.broadcast_to(problem.capacity, problem.shape)
    return by_label(problem.conductivity, problem.capacity)


def cell_volume(problem: Problem) -> float:
    """What the rows of the assembled matrix have to be multiplied by."""
    return np.prod(problem.spacing) * (2 * np.pi * problem.shape[1] * problem.spacing[1] if problem.axisymmetric else 1)


def _only(problem: Problem, name: str | None) -> Problem:
    """With nothing but the driver of that name; or for None, those that have no schedule."""
    schedule = problem.schedule or {}

    def share(*names: str) -> float:
        return float(next((each for each in names if each in schedule), None) == name)

    blocks = np.zeros(problem.shape, int) if problem.source_blocks is None else problem.source_blocks
    shares = np.array([share(f"source {block}", "source", "rhs") for block in range(blocks.max() + 1)])
    changes: dict[str, Any] = {problem.source_key: getattr(problem, problem.source_key) * shares[blocks]}
    changes |= {key: getattr(problem, key) * share(key) for key in ("boundary_values", "wall_flux", "wall_ambient")}
    if problem.sides is not None:
        changes["sides"] = {}
        for face in (axis + end for axis in "xyz"[: len(problem.shape)] for end in "-+"):
            side = next((problem.sides[each] for each in (face, face[0], "*") if each in problem.sides), "insulated")
            factor = share(face, face[0], "*")
            changes["sides"][face] = (
                side if isinstance(side, str) else {k: v * (1 if k == "h" else factor) for k, v in side.items()}
            )
    return problem.model_copy(update=changes)


def _factors(problem: Problem, begin: float, end: float) -> np.ndarray:
    """[at the begin or the end, driver], for an interval that no schedule has a point within."""
    found = [[1.0, 1.0]]
    for course in (problem.schedule or {}).values():
        times, factors = course["times"], course["factors"]
        inside = [k for k in range(len(times) - 1) if times[k] < end <= times[k + 1]]
        part = slice(inside[0], inside[0] + 2) if inside else slice(0, 1) if end <= times[0] else slice(-1, None)
        found.append(np.interp([begin, end], times[part], factors[part]))
    return np.transpose(found)


def exact_run(problem: Problem, ticks: int = TICKS) -> Exact:
    """Every time has to be a whole number of the run's `ticks`, unless it has fixed steps."""
    systems = [assemble(_only(problem, name)) for name in (None, *(problem.schedule or {}))]
    system, end, count = systems[0], problem.times[-1], len(systems)
    held, drivers = capacities(problem)[system.free] * system.volume, np.stack([each.rhs for each in systems], 1)
    u, size = np.broadcast_to(problem.initial_values, problem.shape)[system.free].astype(float), held.size
    if problem.time_step:
        cuts = np.arange(0, end, problem.time_step)
    else:
        cuts = np.concatenate([[0], *(course["times"] for course in (problem.schedule or {}).values())])
        # The factors and their slopes are unknowns too, so that there is no source.
        units = np.abs(drivers / held[:, None]).max(axis=0, initial=0) * end + 1e-300
        whole = np.zeros((size + 2 * count,) * 2)
        whole[:size, : size + count] = np.c_[-system.matrix.toarray(), drivers / units] / held[:, None] * end
        whole[size : size + count, size + count :] = np.eye(count)
        powers = [expm(whole / ticks)]
        while 2 ** len(powers) <= ticks:
            powers.append(powers[-1] @ powers[-1])
    snapshots, stored, extremes = [], [], []

    def note(time: float, factors: np.ndarray) -> None:
        grid = sum(factor * each.fixed_values for factor, each in zip(factors, systems, strict=True))
        grid[system.free] = u
        extremes.extend([grid[~system.wall].min(initial=np.inf), grid[~system.wall].max(initial=-np.inf)])
        if time in problem.times:
            snapshots.append(grid)
            stored.append(-(system.left(u.astype(np.longdouble)) - system.rhs + drivers @ factors).sum())

    note(0.0, _factors(problem, 0.0, 0.0)[1])
    for begin, until in pairwise(np.union1d(cuts[(cuts >= 0) & (cuts < end)], problem.times)):
        before, after = _factors(problem, begin, until)
        if problem.time_step and size:
            storing = held / (until - begin)
            u = splu(sparse.csc_matrix(system.matrix + sparse.diags(storing))).solve(storing * u + drivers @ after)
        elif size:
            state = np.concatenate([u, before * units, (after - before) * units * end / (until - begin)])
            for bit, power in enumerate(powers):
                state = power @ state if round((until - begin) / end * ticks) >> bit & 1 else state
            u = state[:size]
        note(until, after)
    stiffness = np.abs(system.matrix.diagonal() / held).max(initial=0) * end
    span = max(max(extremes) - min(extremes), 0) if np.isfinite(extremes).all() else np.nan
    return Exact(
        np.array(snapshots), np.array(stored, float) * cell_volume(problem), span, 2.0**-52 * max(stiffness, ticks)
    )
