"""The forward and the backward pass of a differentiable solve, in NumPy."""

import math
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol import parse_problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.drivers import share_operator
from ugrid_protocol.sides import deciding_names

from ..copies import Copies
from ..discretise import Discrete
from ..iteration.tolerances import Tolerances
from ..prepared.operator import PreparedOperator
from ..prepared.solve import Solve
from ..report import report
from ..solver import Solver
from .sensitivity import Gradients
from .sources import solve_for

_TINY = 2500  # nodes; LU is as quick there, and exact enough for finite differences
# A change in one of these reaches a closed region that has no source.
_SOURCES = ("rhs", "source", "wall_flux", "wall_h", "k2", "beta")


class Solved(NamedTuple):
    """One problem's solution, with all that its gradients need."""

    solver: Solver
    operator: PreparedOperator
    system: Discrete
    u: Array  # on the whole grid

    @property
    def solution(self) -> Array:
        return self.u[self.system.grid.users]

    def gradients(self, direct: Array, wanted: Collection[str]) -> dict[str, Array]:
        """Of a loss by the wanted keys, given `direct`, its finite gradient by the solution.

        A field that was given as one number still gets an array, whose sum is that number's gradient.
        """
        # Gradients are linear in `direct`. Dividing by a power of two is exact, and keeps a loss scale of any size
        # from overflowing within the solve.
        _, exponent = math.frexp(np.abs(direct).max())
        found = self._gradients(np.ldexp(direct, -exponent, dtype=np.float64), wanted)
        with np.errstate(over="ignore"):
            return {key: np.ldexp(values, exponent) for key, values in found.items()}

    def _gradients(self, direct: Array, wanted: Collection[str]) -> dict[str, Array]:
        system, u, problem = self.system, self.u, self.system.grid.problem
        source = np.zeros(u.shape)
        source[system.grid.users] = direct
        # A gradient by κ rests on differences across strong links, which the residual sees and the error does not.
        rtol = None if problem.error_alone else 100 * problem.rtol
        etol = (Tolerances.of(problem).etol or 1e-5) / 10
        with self.solver.turn():
            adjoint = solve_for(self.operator, source, etol, transpose=True, rtol=rtol)
        gradients = Gradients(system, u, adjoint, wanted)
        found = {key: gradients.of(key, direct) for key in wanted if "." not in key}
        faces = deciding_names(problem.sides or {}, u.ndim, problem.axisymmetric)
        for key in (key for key in wanted if "." in key):  # a value that serves several sides gets the sum
            _, name, part = key.split(".")
            given = problem.sides[name][part]
            decided = [f"sides.{face}.{part}" for face, decider in faces.items() if decider == name]
            parts: list[Any] = [gradients.found.get(each, 0.0) for each in decided]
            found[key] = sum((each if np.ndim(given) else np.sum(each) for each in parts), np.zeros(np.shape(given)))
        return found


def solve_each(solver: Solver, members: Iterable[Mapping[str, Any]], wanted: Collection[str]) -> Iterator[Solved]:
    """Solves the problems that have these keys. One that has the operator of the one before shares its levels."""
    reusable = any(key in _SOURCES or key.endswith((".flux", ".h")) for key in wanted)
    copies, operator = Copies(), None
    for keys in members:
        started, problem = time.perf_counter(), parse_problem(keys)
        if math.prod(problem.shape) <= _TINY and not keys.keys() & {"method", "model"}:
            problem = problem.replace(method="direct")
        if wanted:  # the caller's memory may change before the backward pass without torch knowing
            problem = copies.detached(problem)
        with solver.turn(problem):
            if operator and operator.system.takes_any_source and share_operator(operator.system.grid.problem, problem):
                system = operator.system.driven_by(problem)
            else:
                operator = solver.operator(problem, reusable)
                system = operator.system
            solve = Solve(operator, system, Tolerances.of(problem))
            result, u = report(solve, started, started), solve.iteration.iterate.solution()
        result.checked()
        yield Solved(solver, operator, system, u)
