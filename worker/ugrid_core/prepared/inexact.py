"""Solves that are only steps of a larger method, which judges the outcome itself. They keep one account."""

from ugrid_protocol import Attempt
from ugrid_protocol.arrays import Array
from ugrid_protocol.result import StopReason

from ..iteration.criteria.base import Criterion
from ..iteration.tolerances import Tolerances
from .operator import PreparedOperator
from .solve import Solve

_USELESS = 0.3  # a solve whose error is over this share of its answer says nothing of how u would change
_MOST_KEPT = 3  # solves that fell back, for the warnings


class FailedSolve(Exception):
    def __init__(self, solve: Solve) -> None:
        self.solve, is_cut_short = solve, solve.iteration.count >= solve.tolerances.max_iterations
        own: StopReason = "max_iterations" if is_cut_short else "stalled"
        self.reason = own if solve.reason == "converged" else solve.reason


class InexactSolves:
    def __init__(self, max_iterations: int) -> None:
        self.max_iterations, self.count, self.setup_s = max_iterations, 0, 0.0
        self.last: Solve | None = None
        self.made_by: dict[str, str | None] = {}  # the method and the model of the last solve that took any work
        self.ladders: list[list[Attempt]] = []  # of the first few solves that did not end on their first cycle
        self._attempts: dict[tuple[str, str], Attempt] = {}

    def attempts(self) -> list[Attempt]:
        """One for each strategy and outcome, with the iterations of all its solves."""
        return list(self._attempts.values())

    def to_error(self, operator: PreparedOperator, source: Array, error: float) -> Array:
        """A⁻¹·source, to a relative error. Both are flat."""
        alone = {"error_alone": True, "residual_given": False, "etol_given": False}
        return self.solve(operator, source, Tolerances(self.max_iterations, 0.0, 0.0, error, **alone))  # type: ignore[arg-type]

    def solve(
        self, operator: PreparedOperator, source: Array, tolerances: Tolerances, also: Criterion | None = None
    ) -> Array:
        self.last, system = None, operator.system  # it may hold another operator's vectors
        self.last = solve = Solve(operator, system.for_source(source.reshape(system.grid.shape)), tolerances, also=also)
        self.note(solve)
        accuracy = solve.rule.accuracy
        if not (accuracy and (accuracy.small or accuracy.error < _USELESS * accuracy.span)):
            raise FailedSolve(solve)
        return solve.iteration.iterate.solution().reshape(-1)

    def note(self, solve: Solve) -> None:
        self.count, self.setup_s = self.count + 1, self.setup_s + solve.setup_s
        if (solve.attempts[1:] or solve.strategy.method == "direct") and len(self.ladders) < _MOST_KEPT:
            self.ladders.append(solve.attempts)
        self.made_by = {"method": solve.strategy.method, "model": solve.model} if solve.attempts else self.made_by
        for attempt in solve.attempts:
            empty = attempt.model_copy(update={"iterations": 0})
            self._attempts.setdefault((attempt.strategy, attempt.outcome), empty).iterations += attempt.iterations
