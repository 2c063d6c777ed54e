"""Solves with a prepared operator, or its transpose, for a source that no problem states."""

import time

import numpy as np

from ugrid_protocol.arrays import Array

from ..discretise import Discrete
from ..discretise.system import wrap
from ..iteration.tolerances import Tolerances
from ..prepared.operator import PreparedOperator
from ..prepared.solve import Solve
from ..report import report

_LENIENCY = 1000  # where rounding does not allow etol, this many times it will do
_CANCELLED = 1e-13  # of what was removed: a rest below this is the rounding of its sum, and would not balance


def solve_for(
    operator: PreparedOperator, source: Array, etol: float, transpose: bool = False, rtol: float | None = None
) -> Array:
    """The solution for a source in the system's units, with 0 at fixed nodes. `source` is used up.

    A closed region's imbalance is taken out of the source, and the solution has zero mean there. With `transpose`,
    all of that is transposed. It also holds the residual to `rtol`, if that is given. It fails and warns as any
    solve does.
    """
    started, problem = time.perf_counter(), operator.system.grid.problem
    remove_imbalance(operator.system, source, transpose)
    tolerances = Tolerances(
        max_iterations=problem.max_iterations,
        rtol=rtol or problem.rtol,
        atol=0.0,
        etol=etol,
        error_alone=not rtol,
        residual_given=bool(rtol),
        etol_given=True,
    )
    used = operator.transposed() if transpose else operator
    solve = Solve(used, used.system.for_source(source), tolerances)
    accuracy = solve.rule.accuracy
    is_near = solve.reason == "rounding_floor" and accuracy and accuracy.error <= _LENIENCY * etol * accuracy.span
    if not (is_near or (solve.reason == "converged" and solve.rule.error_suffices)):
        report(solve, started, started, with_outputs=False).checked()
    u, system = solve.iteration.iterate.solution(), operator.system
    if transpose and system.closed and (closed := system.closed.regions).total:
        volumes = system.grid.volumes.dense(u.shape)
        closed.add(-closed.sums(u * volumes) / closed.sums(volumes), u)
        wrap(u, system.operator.periodic)
    return u


def remove_imbalance(system: Discrete, source: Array, transpose: bool = False) -> None:
    """From each closed region's source. One with flow is left alone, since only the solve can tell its balance."""
    if not (system.closed and (closed := system.closed.regions).total):
        return
    weights = np.ones(source.shape) if transpose else system.grid.volumes.dense(source.shape)
    share = np.where(system.closed.flowing & (not transpose), 0, closed.sums(source) / closed.sums(weights))
    closed.add(share, removed := np.zeros(source.shape))
    source -= (removed := removed * weights)
    source[np.abs(source) < _CANCELLED * np.abs(removed)] = 0
