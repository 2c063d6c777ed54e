"""A solver that holds a back end, models and cached levels."""

import threading
import traceback
from functools import cache
from os import PathLike
from typing import Any

from ugrid_protocol import NotConverged, Problem, Result

from .backends.base import Backend, Corrector, Hierarchy
from .backends.select import select_backend
from .cache import LevelCache
from .iteration import Progress
from .ladder import Rung
from .models.registry import Registry
from .models.taps import expand
from .solving import Solving

DEFAULT_FACTOR_MEMORY = 3 * 2**30


class Solver:
    """Solves one problem at a time.

    `device` is "cpu", "cuda", "cuda:N" or "auto". `model_dir` adds models to the shipped ones. `cache_bytes`
    bounds the levels kept for repeated operators, and `factor_memory` one sparse factorisation.
    """

    def __init__(
        self,
        device: str = "cpu",
        *,
        backend: Backend | None = None,
        model_dir: str | PathLike[str] | None = None,
        cache_bytes: int = 0,
        factor_memory: int = DEFAULT_FACTOR_MEMORY,
    ) -> None:
        self.backend = backend or select_backend(device)
        self.models = Registry(model_dir)
        self.cache = LevelCache(cache_bytes)
        self.factor_memory = factor_memory
        prepare = self.backend.learned
        self._learned = cache(lambda model, precision: prepare(expand(model.weights), precision))

    def solve(self, problem: Problem, *, on_iteration: Progress | None = None, **options: Any) -> Result:
        """Raises NotConverged, which holds the result, if the tolerance is missed.

        `options` replace keys of the problem, such as `rtol`. `on_iteration` is called with each iteration
        and its relative residual, and may raise to end the solve.
        """
        problem = problem.replace(**options)
        with _one_at_a_time, self.backend.working():
            model = self.models.choose(problem)
            try:
                result = Solving(problem, self.backend, model, self._corrector, self.factor_memory).run(on_iteration)
            except (RuntimeError, MemoryError) as error:
                self.cache.clear()
                traceback.clear_frames(error.__traceback__)  # or they would keep the solve's arrays alive
                if (explained := self.backend.recover(error)) is error:
                    raise
                raise explained from error
        if not result.converged:
            raise NotConverged(result)
        return result

    def _corrector(self, solving: Solving, rung: Rung) -> tuple[Corrector, bool]:
        """The approximate inverse for one rung, and whether its levels came from the cache."""
        backend, model = self.backend, solving.model
        if rung.smoother == "paper":
            from .models.paper import paper_corrector

            return paper_corrector(backend, solving.finest(rung), solving.system, model), False

        if model.architecture != "ugrid":
            model = self.models.default("ugrid", model.equation)

        def build() -> Hierarchy:
            return backend.hierarchy(solving.finest(rung), rung.depth, rung.upwinded)

        variant = (rung.depth, rung.precision, rung.upwinded, rung.smoother)
        hierarchy, reused = self.cache.fetch(solving.system.operator, variant, build)
        smoother = self._learned(model, rung.precision) if rung.smoother == "learned" else backend.lines()
        return backend.cycle(hierarchy, smoother), reused


# One solve already uses every core, and cached levels hold some work space.
_one_at_a_time = threading.RLock()


@cache
def _shared_solver(device: str) -> Solver:
    return Solver(device)


def solve(problem: Problem, *, device: str = "cpu", on_iteration: Progress | None = None, **options: Any) -> Result:
    """Solves in this process, with the result that the service would give.

    >>> from ugrid_protocol import Poisson
    >>> solve(Poisson(shape=(65, 65), rhs=-1.0, spacing=1 / 64)).solution.max().round(4)
    np.float64(0.0737)
    """
    return _shared_solver(device).solve(problem, on_iteration=on_iteration, **options)
