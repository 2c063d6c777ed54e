"""`Run`, which release 0.2 offers to programs. It only adapts the outer loop to that form; no solve uses it."""

import math
from dataclasses import dataclass, field
from typing import Any

from ugrid_protocol.result import StopReason

from ..backends.base import Corrector, Vector
from ..strategies.base import Patience, Strategy
from .criteria.base import Criterion
from .criteria.error import Accuracy, ErrorCriterion
from .criteria.residual import ResidualCriterion
from .estimator import ErrorEstimator
from .loop import iterate_until
from .stagnation import obstacle
from .state import Iteration, Progress


@dataclass(frozen=True)
class Goal:
    """The arguments of the residual's criterion and of the error's."""

    residual: float = math.inf
    etol: float | None = None
    span: float = 0.0
    aim: float = math.inf
    warm: bool = False


@dataclass
class Run:
    """The fields mean what those of `Iteration` do."""

    iterate: Any
    max_iterations: int
    noise: float = 1.0
    on_iteration: Progress | None = None
    goal: Goal = Goal()
    conduction: Criterion | None = None  # comes before those of the goal
    reference: float = 0.0
    norm: float = 0.0
    floor: float = 0.0
    history: list[float] = field(default_factory=list)
    change: float = 0.0
    accuracy: Accuracy | None = None
    steps: list[float] = field(default_factory=list)
    krylov: bool = False

    def _iteration(self, **more: Any) -> Iteration:
        """One that shares this object's attributes."""
        iteration = Iteration(self.iterate, self.max_iterations)
        vars(self).update(
            vars(iteration) | vars(self) | {"count": self.iterations, "_watcher": iteration._watcher} | more
        )
        iteration.__dict__ = vars(self)
        return iteration

    def _error(self, strategy: Strategy) -> ErrorCriterion:
        return ErrorCriterion(ErrorEstimator(strategy), self.goal.etol, self.goal.span, self.goal.warm)

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def residual_met(self) -> bool:
        return ResidualCriterion(self.goal.residual, self.goal.aim).is_met(self._iteration())

    def relative(self, norm: float) -> float:
        return self._iteration().relative(norm)

    def measure(self) -> float:
        return self._iteration().measure()

    def record(self, norm: float) -> None:
        self._iteration().record(norm)

    def advance(self, correct: Corrector, strategy: Strategy) -> StopReason:
        (iteration := self._iteration()).use(strategy, correct)
        residual, error = ResidualCriterion(self.goal.residual, self.goal.aim), self._error(strategy)
        in_order = [self.conduction, residual, error if strategy.pursues_error else None]
        stopped = iterate_until([each for each in in_order if each], iteration)
        self.accuracy = error.accuracy
        return "rounding_floor" if residual.at_floor else stopped or "converged"

    def judge(self, correct: Corrector, strategy: Strategy) -> Vector:
        iteration = self._iteration(_correct=correct, _correction=None)
        self.accuracy = self._error(strategy).assess(iteration)
        return iteration.correction()

    def step(self, e: Vector, sizes: list[float], strategy: Strategy) -> None:
        self._iteration(strategy=strategy, _correction=e, accuracy=None).step(sizes)

    def hopeless(self, sizes: list[float], floor: float, patience: Patience) -> StopReason | None:
        return obstacle(self._iteration(), sizes, floor, patience)
