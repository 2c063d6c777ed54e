"""A solver that holds a back end, models and cached levels."""

import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from os import PathLike
from typing import Any

from ugrid_protocol import Problem, Result
from ugrid_protocol.arrays import Array
from ugrid_protocol.outcome import medium_for
from ugrid_protocol.transport import transport_problems, transports

from .backends.base import Backend
from .backends.select import select_backend
from .capacity import require_room
from .discretise import Discrete, discretise
from .iteration.run import Progress
from .iteration.solving import Solving
from .levels.cache import LevelCache
from .models.registry import Registry
from .models.scope import require_paper_scope
from .models.taps import expand
from .narrowing import Narrowing, with_figures
from .report import report
from .strategies.base import Tools

DEFAULT_FACTOR_MEMORY = 3 * 2**30


class Solver:
    """Solves one problem at a time.

    `device` is "cpu", "cuda", "cuda:N" or "auto", and `backend` may name "numba", "triton" or "torch".
    `model_dir` adds models to the shipped ones. `cache_bytes`
    bounds the levels kept for repeated operators, and `factor_memory` one sparse factorisation. A problem
    that needs more than `solve_memory`, or by default than is available, is refused with a MemoryError.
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
        self.models = Registry(model_dir)
        self.cache = LevelCache(cache_bytes)
        self.factor_memory, self.solve_memory = factor_memory, solve_memory
        self.copies_media = True  # into each result, for `at`. A worker only passes results on, and turns this off.
        prepare = self.backend.learned
        self._learned = cache(lambda model, precision: prepare(expand(model.weights), precision))

    def solve(self, problem: Problem, *, on_iteration: Progress | None = None, **options: Any) -> Result:
        """Raises NotConverged, which holds the result, if the tolerance is missed. Warns with
        AccuracyWarning if only the default goal for the error is.

        `options` replace keys of the problem, such as `rtol`. `on_iteration` is called with each iteration
        and its relative residual, and may raise to end the solve.
        """
        return self.attempt(problem.replace(**options), on_iteration).checked()

    def transport(self, conductivity: Any, axis: int | str = 0, **options: Any) -> Any:
        """The effective conductivity and tortuosity of an image or a volume, as a Transport.

        For `axis="all"`, a list of them. `options` are those of `ugrid_protocol.transport.transport_problems`.
        """
        return transports([self.solve(problem) for problem in transport_problems(conductivity, axis, **options)], axis)

    def attempt(self, problem: Problem, on_iteration: Progress | None = None) -> Result:
        """As `solve`, but the result comes back however the solve ended, and no Python warning is raised."""
        with self.turn(problem):
            result = self._attempt(problem, on_iteration)
        return result.within(medium_for(problem)) if self.copies_media else result

    @contextmanager
    def turn(self, problem: Problem) -> Iterator[None]:
        """Surrounds all work on a problem: waits for other threads' solves, and cleans up after a failure."""
        require_room(problem, self.solve_memory)
        with _one_at_a_time, self.backend.working():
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
        return Tools(self.backend, self.cache, model, self._learned)

    def _attempt(self, problem: Problem, on_iteration: Progress | None) -> Result:
        started, system = time.perf_counter(), discretise(problem)
        if not (narrowing := Narrowing.of(system)):
            return self._solve(system, on_iteration, started)[0]
        system = discretise(narrowing.stand_in)
        figures, u = self._solve(system, on_iteration if problem.transport_alone else None, started)
        figures = narrowing.restate(figures, system, u)
        if problem.transport_alone:
            return figures
        del system, u
        return with_figures(self._solve(discretise(narrowing.rest()), on_iteration, started)[0], figures)

    def _solve(self, system: Discrete, on_iteration: Progress | None, started: float) -> tuple[Result, Array]:
        """Chooses strategies, iterates and judges, and reports. Also returns u on the whole grid."""
        problem = system.grid.problem
        tools = self.tools(problem)
        if problem.method == "ugrid-paper":
            require_paper_scope(problem, system)
        solving = Solving(problem, system, tools, self.factor_memory)
        set_up = time.perf_counter()
        solving.solve(on_iteration)
        return report(solving, started, set_up)


# One solve already uses every core, and cached levels hold some work space.
_one_at_a_time = threading.RLock()


@cache
def shared_solver(device: str) -> Solver:
    return Solver(device)


def solve(problem: Problem, *, device: str = "cpu", on_iteration: Progress | None = None, **options: Any) -> Result:
    """Solves in this process, with the result that the service would give.

    >>> from ugrid_protocol import Poisson
    >>> solve(Poisson(shape=(65, 65), rhs=-1.0, spacing=1 / 64)).solution.max().round(4)
    np.float64(0.0737)
    """
    return shared_solver(device).attempt(problem.replace(**options), on_iteration).checked()


def transport(conductivity: Any, axis: int | str = 0, *, device: str = "cpu", **options: Any) -> Any:
    """As `Solver.transport`. Two equal layers in series conduct with the harmonic mean:

    >>> round(transport([[1.0, 3.0], [1.0, 3.0]], axis="x").effective_conductivity, 4)
    1.5
    """
    return shared_solver(device).transport(conductivity, axis, **options)
