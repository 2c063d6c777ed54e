"""A solver that holds a back end, models and cached levels."""

import copy
import os
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from os import PathLike
from typing import Any

from ugrid_protocol import Poisson, Problem, Result, Stokes
from ugrid_protocol.outcome import medium_for
from ugrid_protocol.permeability import permeabilities, permeability_problems
from ugrid_protocol.problem import require_one_system, require_problem
from ugrid_protocol.transport import transport_problems, transports

from .backends.base import Backend
from .backends.select import select_backend
from .blas import one_blas_thread
from .capacity import require_room
from .discretise import discretise
from .iteration.state import Progress, TerminalProgress, TimeProgress
from .iteration.tolerances import Tolerances
from .levels.cache import LevelCache
from .models.registry import Registry
from .models.taps import expand
from .narrowing import Narrowing, with_figures
from .prepared.operator import PreparedOperator
from .prepared.solve import Solve
from .repeated import PreparedProblem
from .report import report
from .report.stokes import report_flows
from .settings import size_setting
from .stokes.flow import Flows
from .strategies.base import Tools

DEFAULT_FACTOR_MEMORY = 3 * 2**30


class Solver:
    """Solves one problem at a time.

    `device` is "cpu", "cuda", "cuda:N" or "auto", and `backend` may name "numba", "triton" or "torch".
    `model_dir` adds models to the shipped ones. `cache_bytes`
    bounds the levels kept for repeated operators, and `factor_memory` one sparse factorisation. A problem
    that needs more than `solve_memory`, or by default than is available, is refused with a MemoryError.
    Those that are not given follow UGRID_MODEL_DIR, UGRID_FACTOR_MEMORY and UGRID_SOLVE_MEMORY.
    """

    def __init__(
        self,
        device: str = "cpu",
        *,
        backend: Backend | str | None = None,
        model_dir: str | PathLike[str] | None = None,
        cache_bytes: int = 0,
        factor_memory: int = DEFAULT_FACTOR_MEMORY,
        solve_memory: int | None = None,
    ) -> None:
        self.backend = select_backend(device, backend or "auto") if isinstance(backend, str | None) else backend
        self.models = Registry(model_dir or os.environ.get("UGRID_MODEL_DIR") or None)
        self.cache = LevelCache(cache_bytes)
        if factor_memory is DEFAULT_FACTOR_MEMORY:
            factor_memory = size_setting("UGRID_FACTOR_MEMORY") or factor_memory
        self.factor_memory, self.solve_memory = factor_memory, solve_memory or size_setting("UGRID_SOLVE_MEMORY")
        self._own_turns: threading.RLock | None = None
        self.copies_media = True  # into each result, for `at`. A worker only passes results on, and turns this off.
        prepare = self.backend.learned
        self._learned = cache(lambda model, precision: prepare(expand(model.weights), precision))

    def beside(self) -> "Solver":
        """A solver like this one for another thread, whose solves do not wait for any other's. It keeps no levels."""
        other = copy.copy(self)
        other.cache, other._own_turns = LevelCache(0), threading.RLock()
        return other

    def solve(
        self,
        problem: Problem,
        *,
        on_iteration: Progress | None = None,
        on_time: TimeProgress | None = None,
        on_terminal: TerminalProgress | None = None,
        **options: Any,
    ) -> Result:
        """Raises NotConverged, which holds the result, if the tolerance is missed. Warns with
        AccuracyWarning if only the default goal for the error is.

        `options` replace keys of the problem, such as `rtol`. `on_iteration` is called with each iteration
        and its relative residual, and may raise to end the solve. So may `on_time`, which a run in time calls with the
        time that it has reached, and about what share of its work is done; and `on_terminal`, which hears how many
        terminals have had a solve of their own, and how many need one.
        """
        return self.attempt(require_problem(problem).replace(**options), on_iteration, on_time, on_terminal).checked()

    def prepare(self, problem: Problem, **options: Any) -> PreparedProblem:
        """Sets the problem's operator up once, for many solves with other sources and boundary values.

        `options` replace keys of the problem, as in `solve`.
        """
        return PreparedProblem(self, require_one_system(require_problem(problem).replace(**options), "prepare"))

    def transport(self, conductivity: Any, axis: int | str = 0, **options: Any) -> Any:
        """The effective conductivity and tortuosity of an image or a volume, as a Transport.

        For `axis="all"`, a list of them. `options` are those of `ugrid_protocol.transport.transport_problems`.
        """
        return transports([self.solve(problem) for problem in transport_problems(conductivity, axis, **options)], axis)

    def permeability(self, pores: Any, axis: int | str = 0, **options: Any) -> Any:
        """The permeability of an image or a volume, as a Permeability; for `axis="all"`, a list of them.

        `options` are `spacing`, `periodic`, `tolerance`, `max_iterations`, and `solution=True` for the fields.
        """
        return permeabilities([self.solve(problem) for problem in permeability_problems(pores, axis, **options)], axis)

    def attempt(
        self,
        problem: Problem,
        on_iteration: Progress | None = None,
        on_time: TimeProgress | None = None,
        on_terminal: TerminalProgress | None = None,
    ) -> Result:
        """As `solve`, but the result comes back however the solve ended, and no Python warning is raised."""
        with self.turn(problem):
            if isinstance(problem, Stokes):
                result = self._flow(problem, on_iteration)
            elif problem.times:
                with one_blas_thread():
                    result = self._run(problem, on_iteration, on_time)
            elif problem.terminals is not None:
                with one_blas_thread():
                    result = self._with_terminals(problem, on_iteration, on_terminal)
            else:
                result = self._attempt(problem, on_iteration)
        return result.within(medium_for(problem)) if self.copies_media else result

    @contextmanager
    def turn(self, problem: Problem | None = None) -> Iterator[None]:
        """Surrounds all work: waits for other threads' solves, and cleans up after a failure.

        `problem` is one that is about to be set up, and has to fit into memory.
        """
        if problem is not None:
            require_room(problem, self.solve_memory)
        with self._own_turns or _one_at_a_time, self.backend.working():
            try:
                yield
            except (RuntimeError, MemoryError) as error:
                self.cache.clear()
                traceback.clear_frames(error.__traceback__)  # or they would keep the solve's arrays alive
                if (explained := self.backend.recover(error)) is error:
                    raise
                raise explained from error

    def tools(self, problem: Problem) -> Tools:
        model = partial(self.models.for_levels, chosen=self.models.choose(problem), equation=problem.equation)
        return Tools(self.backend, self.cache, self.factor_memory, model, self._learned)

    def operator(self, problem: Problem, reusable: bool = False) -> PreparedOperator:
        """For use within a `turn`. Only one that is `reusable` is sure to take any other source."""
        tools = self.tools(problem)
        return PreparedOperator(discretise(problem, reusable), tools)

    def _run(self, problem: Problem, on_iteration: Progress | None, on_time: TimeProgress | None) -> Result:
        from .report.transient import report_run  # which needs SciPy, and that is slow to import
        from .transient.run import Run

        started = time.perf_counter()
        return report_run(Run(problem, self.tools(problem), on_iteration, on_time), started)

    def _flow(self, problem: Stokes, on_iteration: Progress | None) -> Result:
        started, tools = time.perf_counter(), self.tools(Poisson(shape=(3, 3)))  # whose models the cycles take
        return report_flows(Flows(problem, tools, on_iteration), lambda other: self._attempt(other, None), started)

    def _with_terminals(
        self, problem: Problem, on_iteration: Progress | None, on_terminal: TerminalProgress | None
    ) -> Result:
        from .report.terminals import report_terminals
        from .terminals.steady import SteadyTerminals

        started = time.perf_counter()
        return report_terminals(SteadyTerminals(problem, self.tools(problem), on_iteration, on_terminal), started)

    def _attempt(self, problem: Problem, on_iteration: Progress | None) -> Result:
        started, operator = time.perf_counter(), self.operator(problem)
        if not (narrowing := Narrowing.of(operator.system)):
            return _solve_once(operator, on_iteration, started)[0]
        operator = self.operator(narrowing.stand_in)
        figures, solve = _solve_once(operator, on_iteration if problem.transport_alone else None, started)
        figures = narrowing.restate(figures, operator.system, solve.iteration.iterate.solution())
        if problem.transport_alone:
            return figures
        del operator, solve
        return with_figures(_solve_once(self.operator(narrowing.rest()), on_iteration, started)[0], figures)


def _solve_once(operator: PreparedOperator, on_iteration: Progress | None, started: float) -> tuple[Result, Solve]:
    discretised, system = time.perf_counter(), operator.system
    solve = Solve(operator, system, Tolerances.of(system.grid.problem), on_iteration)
    operator.move_to(0)  # the outputs need the levels' memory
    return report(solve, started, discretised), solve


# One solve already uses every core, and cached levels hold some work space.
_one_at_a_time = threading.RLock()


def _forget_other_threads() -> None:
    """A forked child has none of them, so one that was solving would keep its turn for ever."""
    global _one_at_a_time
    _one_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@cache
def shared_solver(device: str) -> Solver:
    return Solver(device)


def solve(
    problem: Problem,
    *,
    device: str = "cpu",
    on_iteration: Progress | None = None,
    on_time: TimeProgress | None = None,
    on_terminal: TerminalProgress | None = None,
    **options: Any,
) -> Result:
    """Solves in this process, with the result that the service would give.

    >>> from ugrid_protocol import Poisson
    >>> solve(Poisson(shape=(65, 65), rhs=-1.0, spacing=1 / 64)).solution.max().round(4)
    np.float64(0.0737)
    """
    return (
        shared_solver(device)
        .attempt(require_problem(problem).replace(**options), on_iteration, on_time, on_terminal)
        .checked()
    )


def transport(conductivity: Any, axis: int | str = 0, *, device: str = "cpu", **options: Any) -> Any:
    """As `Solver.transport`. Two equal layers in series conduct with the harmonic mean:

    >>> round(transport([[1.0, 3.0], [1.0, 3.0]], axis="x").effective_conductivity, 4)
    1.5
    """
    return shared_solver(device).transport(conductivity, axis, **options)


def permeability(pores: Any, axis: int | str = 0, *, device: str = "cpu", **options: Any) -> Any:
    """As `Solver.permeability`. A slit of g cells in a period of L has g³/(12·L) × (1 + 2/g²):

    >>> round(permeability([[False] + [True] * 10 + [False]] * 3, axis="y").permeability, 2)
    7.08
    """
    return shared_solver(device).permeability(pores, axis, **options)
