"""The criteria that one solve is held to, and the one place that decides whether it has converged."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ugrid_protocol.arrays import Array
from ugrid_protocol.result import StopReason

from ..discretise import Discrete
from ..discretise.conduction import Conduction
from ..strategies.base import Strategy
from .criteria import flows
from .criteria.base import Criterion
from .criteria.conductivity import ConductivityCriterion
from .criteria.error import Accuracy, ErrorCriterion
from .criteria.residual import ResidualCriterion
from .criteria.zero_mean import ZeroMeanCriterion
from .estimator import ErrorEstimator
from .imbalance import imbalance_error
from .loop import iterate_until
from .state import Iteration
from .tolerances import Tolerances

# Where rounding leaves a larger relative residual, u is 1e13 times what the source would make it in a sound system.
SINGULAR_RESIDUAL = 1e-3


class Task(NamedTuple):
    """What stays the same through all the strategies of a solve."""

    system: Discrete
    tolerances: Tolerances
    conduction: Conduction | None  # if the effective conductivity is wanted
    rest: float  # the norm of the residual that the datum leaves
    warm: bool  # whether u started from a guess
    also: Criterion | None = None  # one of the caller's own


class StoppingRule:
    """For one strategy's attempt at a task."""

    def __init__(self, task: Task, iteration: Iteration, strategy: Strategy) -> None:
        system, tolerances, conduction, rest, warm, _ = self.task = task
        self.iteration, self.strategy, etol = iteration, strategy, tolerances.etol
        if tolerances.error_alone and strategy.pursues_error:
            self.residual = ResidualCriterion(math.inf, math.inf)
        else:
            rtol, atol = tolerances.rtol, tolerances.atol / system.scale
            self.residual = ResidualCriterion(max(rtol * iteration.reference, atol), max(rtol * rest, atol))
        self.error = ErrorCriterion(
            ErrorEstimator(strategy), etol, system.span, warm and tolerances.guess_error is None
        )
        self.conductivity = ConductivityCriterion(conduction, tolerances.transport_tol) if conduction else None
        self.zero_mean = ZeroMeanCriterion(system.closed) if system.closed and system.closed.regions.total else None
        self.flows: flows.FlowsCriterion | None = None
        if etol and strategy.pursues_error and not flows.OUTPUTS.isdisjoint(tolerances.outputs):
            self.flows = flows.FlowsCriterion(system, etol, tolerances.outputs)
        self._judges_error = strategy.pursues_error and not tolerances.transport_alone

    def run(self, measure_safety: Callable[[], float] | None = None) -> StopReason:
        """Iterates, and says how the strategy did. Unless it has met the defaults too, the next one is worth a try."""
        self.error.measure_safety = measure_safety if self.error.etol else None
        error = self.error if self._judges_error else None
        in_order = [self.task.also, self.conductivity, self.residual, error, self.zero_mean, self.flows]
        obstacle = iterate_until([each for each in in_order if each], self.iteration)
        if obstacle == "max_iterations" and error and not self.accuracy:
            error.assess(self.iteration)
        if self.residual.at_floor and not self.residual_suffices:
            return "rounding_floor"
        return obstacle or "converged"

    def accepts(self, error: float) -> bool:
        """Whether u meets every criterion as it is, given an estimate of its error. That needs no levels."""
        iteration = self.iteration
        if self.zero_mean or self.task.system.traits.may_resonate or not self.residual.is_met(iteration):
            return False
        return self.error.accept(error, iteration) and (not self.flows or self.flows.judge(iteration) == "done")

    def finish(self) -> None:
        """Puts u into its final form, where the loop has not got that far."""
        if self.zero_mean:
            with self._same_error():
                self.zero_mean.judge(self.iteration)

    def carry_over(self, u: Array) -> None:
        """Starts another strategy's vectors from the current u. If that cannot be set up, this rule still stands."""
        with self._same_error():
            self.iteration.start(u)

    @contextmanager
    def _same_error(self) -> Iterator[None]:
        """Surrounds a change that leaves u's error as it was."""
        was_judged = self.accuracy is not None
        yield
        if was_judged:
            self.error.version = self.iteration.version

    def assess_by(self, judge: Strategy, copy: Iteration) -> None:
        """Has another strategy estimate the error, on its own copy of u."""
        self.error.estimator = ErrorEstimator(judge)
        self.error.assess(copy)
        self.error.version = self.iteration.version

    @property
    def accuracy(self) -> Accuracy | None:
        """Of the current u, if that has been judged."""
        return self.error.accuracy if self.error.version == self.iteration.version else None

    @property
    def is_vouched_for(self) -> bool:
        """Whether the error meets its tolerance. A cycle that blows u up can seem to, but leaves a large residual."""
        accuracy = self.accuracy
        return accuracy is not None and accuracy.met and not self._is_residual_singular()

    @property
    def residual_suffices(self) -> bool:
        """Where the caller gave it no tolerance, a residual at the floor will do if the error is known to be small."""
        if self.residual.is_met(self.iteration):
            return True
        return self.residual.at_floor and not self.task.tolerances.residual_given and self.is_vouched_for

    @property
    def error_suffices(self) -> bool:
        accuracy = self.accuracy
        return self.task.tolerances.etol is None or (accuracy is not None and accuracy.met)

    def verdict(self, outcome: StopReason, resonates: bool) -> StopReason:
        """How the whole solve ends, given how its last strategy did.

        It has converged if it meets every tolerance that the caller gave, and the residual's default. If it misses the
        error's default alone, the report warns of that.
        """
        if self.residual_suffices:
            if self._is_out_of_balance():
                return "singular"
            error_is_optional = not (self.task.tolerances.etol_given and self.strategy.pursues_error)
            if (error_is_optional or self.error_suffices) and (not self.conductivity or self.conductivity.is_met):
                return "converged"
        return "singular" if resonates or self._failed_as_if_singular(outcome) else outcome

    def _is_residual_singular(self) -> bool:
        return not self.iteration.relative(self.iteration.norm) < SINGULAR_RESIDUAL

    def _has_closed_flow(self) -> bool:
        closed = self.task.system.closed
        return closed is not None and bool(closed.flowing.any())

    def _is_out_of_balance(self) -> bool:
        etol, iterate = self.task.tolerances.etol, self.iteration.iterate
        if not (etol and self.strategy.pursues_error and self._has_closed_flow()):
            return False
        low, high = iterate.extent()
        return imbalance_error(self.task.system, iterate.solution()) > etol * (high - low)

    def _failed_as_if_singular(self, outcome: StopReason) -> bool:
        if outcome == "max_iterations" or not self.iteration.count:
            return False
        return self._is_residual_singular() if outcome == "rounding_floor" else self._has_closed_flow()
