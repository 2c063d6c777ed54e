"""A system that keeps its levels, and solves with its operator or with that operator's transpose."""

import sys
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from ugrid_protocol import Problem, Result
from ugrid_protocol.arrays import Array

from ..discretise import Discrete, discretise
from ..discretise.system import FREE, IMAGE, Operator, Term, offsets_of, wrap
from ..iteration.solving import Solving
from ..levels.cache import LevelCache
from ..report import report
from ..solver import Solver


class KeptLevels(LevelCache):
    """Drops nothing while it lives."""

    MOST_ENTRIES = MOST_NEWCOMERS = sys.maxsize

    def __init__(self) -> None:
        super().__init__(sys.maxsize)


def transposed(operator: Operator) -> Operator:
    """Each link takes the weight that its other end had. The sink makes up the difference, to keep the diagonal."""
    if operator.symmetric:
        return operator
    shape, carried = operator.kind.shape, []
    sink = np.array(operator.sink.dense(shape))
    for face, offset in enumerate(offsets_of(shape)):
        own, theirs = operator.carried[face].dense(shape), np.array(operator.carried[face ^ 1].dense(shape))
        wrap(theirs, operator.periodic)
        unknown = np.roll(operator.kind, -offset) & (FREE | IMAGE) != 0
        carried.append(Term(np.where(unknown, np.roll(theirs, -offset), own)))
        sink += own - carried[-1].values
    return operator._replace(carried=tuple(carried), sink=Term(sink))


class Kept:
    def __init__(self, solver: Solver, problem: Problem, keep_idle: bool, levels: KeptLevels | None = None) -> None:
        self.solver, self.problem = solver, problem
        self.tools = replace(solver.tools(problem), cache=levels or KeptLevels())
        with solver.turn(problem):
            self.system = discretise(problem, keep_idle)

    @cached_property
    def _transposed(self) -> Operator:
        return transposed(self.system.operator)

    def _run(self, problem: Problem, system: Discrete, good_enough: float = 0.0) -> tuple[Array, Result]:
        started = time.perf_counter()
        with self.solver.turn(problem):
            solving = Solving(problem, system, self.tools, self.solver.factor_memory)
            solving.solve(None)
            (result, u), accuracy = report(solving, started, started), solving.run.accuracy
        nearly = (
            accuracy is not None
            and result.stop_reason == "rounding_floor"
            and accuracy.error <= good_enough * accuracy.span
        )
        return u, result if nearly else result.checked(stacklevel=4)

    def solve(self) -> Array:
        """The problem's own solution, on the whole grid. Raises NotConverged."""
        return self._run(self.problem, self.system)[0]

    def solve_for(self, source: Array, etol: float, transpose: bool = False, rtol: float | None = None) -> Array:
        """The solution for another source, in the system's units and with 0 at fixed nodes. `source` is used up.

        A closed region's imbalance is taken out of the source, and the solution has zero mean there. With
        `transpose`, all of that is transposed. Where rounding does not allow `etol`, a thousand times it will do.
        It also tries for `rtol`, if that is given.
        """
        system, closed = self.system, self.system.closed.regions if self.system.closed else None
        volumes = system.grid.volumes.dense(source.shape)
        if closed and closed.total:
            weights = np.ones(source.shape) if transpose else volumes
            share = np.where(system.closed.flowing & (not transpose), 0, closed.sums(source) / closed.sums(weights))  # type: ignore[union-attr]
            closed.add(share, removed := np.zeros(source.shape))
            source -= removed * weights
        other = replace(
            system,
            operator=self._transposed if transpose else system.operator,
            source=Term(source),
            rim_source=np.zeros(len(system.rim_source)),
            boundary_values=0.0,
            datum=None,
            guess=0.0,
            span=0.0,
            doubts=[],
        )
        options = self.problem.model_copy(
            update={"etol": etol, "outputs": (), "probes": None, "rtol": rtol or self.problem.rtol, "atol": 0.0}
        )
        if not rtol:
            options.model_fields_set.difference_update(("rtol", "atol"))  # so that the error alone decides
        u = self._run(options, other, 1000 * etol)[0]
        if transpose and closed and closed.total:
            closed.add(-closed.sums(u * volumes) / closed.sums(volumes), u)
            wrap(u, system.operator.periodic)
        return u
