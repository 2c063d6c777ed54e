"""The forward and the backward pass of a differentiable solve, in NumPy."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol import Problem, parse_problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.sides import deciding_names

from ..iteration.goal import error_tolerance
from ..solver import Solver
from .kept import Kept, KeptLevels
from .sensitivity import Gradients

_TINY = 2500  # nodes; LU is as quick there, and exact enough for finite differences
# A change in one of these reaches a closed region that has no source.
_SOURCES = ("rhs", "source", "wall_flux", "wall_h", "k2", "beta")


class Solved(NamedTuple):
    """One problem's solution, with all that its gradients need."""

    kept: Kept
    u: Array  # on the whole grid

    @property
    def solution(self) -> Array:
        return self.u[self.kept.system.grid.users]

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
        kept, u, problem = self.kept, self.u, self.kept.problem
        source = np.zeros(u.shape)
        source[kept.system.grid.users] = direct
        # A gradient by κ rests on differences across strong links, which the residual sees and the error does not.
        rtol = None if problem.error_alone else 100 * problem.rtol
        adjoint = kept.solve_for(source, (error_tolerance(problem) or 1e-5) / 10, transpose=True, rtol=rtol)
        gradients = Gradients(kept.system, u, adjoint, wanted)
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
    """Solves the problems that have these keys. Those with the same operator share their levels."""
    keep_idle = any(key in _SOURCES or key.endswith((".flux", ".h")) for key in wanted)
    levels, copies = KeptLevels(), _Copies()
    for keys in members:
        problem = parse_problem(keys)
        if math.prod(problem.shape) <= _TINY and not keys.keys() & {"method", "model"}:
            problem = problem.replace(method="direct")
        if wanted:
            problem = copies.detached(problem)
        kept = Kept(solver, problem, keep_idle, levels)
        yield Solved(kept, kept.solve())


class _Copies:
    """A problem reads the caller's memory, which may change before the backward pass without torch knowing."""

    def __init__(self) -> None:
        # Each original is held beside its copy, so that no other array can come to lie at its address.
        self._made: dict[tuple[Any, ...], tuple[Array, Array]] = {}

    def detached(self, problem: Problem) -> Problem:
        """The same problem with grids of its own. Validation has already copied the arrays within `sides`."""
        grids = {key: self._copy(array) for key, array in problem.arrays().items() if "." not in key}
        return problem.model_copy(update=grids)

    def _copy(self, array: Array) -> Array:
        """Memory that serves several keys or several problems is copied once."""
        place = array.ctypes.data, array.shape, array.strides, array.dtype
        if place not in self._made:
            self._made[place] = array, array.copy()
        return self._made[place][1]
