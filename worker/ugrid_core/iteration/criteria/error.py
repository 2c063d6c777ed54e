"""The largest error in u, as a share of u's range."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..estimator import ErrorEstimator, Estimate
from ..stagnation import obstacle
from ..state import EPSILON, FLOOR_MARGIN, Iteration
from .base import Judgement

_RESOLUTION = 8 * EPSILON  # of u's size: an error of a few last digits is u's own rounding, whatever u's range is


class Accuracy(NamedTuple):
    """The verdict on one estimate of the error."""

    error: float
    span: float  # u's range, or a lower bound on it that was enough
    small: bool  # whether the estimate meets the tolerance
    met: bool  # whether its bound does too
    settled: bool  # whether nothing is to be gained by going on


class ErrorCriterion:
    def __init__(self, estimator: ErrorEstimator, etol: float | None, span: float, warm: bool) -> None:
        """With no `etol` the error is only estimated. u's range is known to be at least `span`.

        A `warm` start is to be right relative to its change too, though missing that is no failure.
        """
        self.estimator, self.etol, self.span, self.warm = estimator, etol, span, warm
        # Gives the safety factor that the operator really needs, where that may be more than the strategy's own.
        self.measure_safety: Callable[[], float] | None = None
        self.accuracy: Accuracy | None = None
        self.version = self._count = -1  # of the u that it belongs to
        self.sizes: list[float] = []

    def judge(self, iteration: Iteration) -> Judgement:
        accuracy = self.assess(iteration)
        if accuracy.met and self.measure_safety:  # which takes a solve, and so waits until the strategy has done well
            needed, self.measure_safety = self.measure_safety(), None
            iteration.forget_correction()
            if math.isinf(needed):
                self.accuracy = accuracy._replace(met=False, settled=False)
                return "stalled"
            if needed > self.estimator.safety_factor:
                self.estimator.safety_factor = needed
                accuracy = self.assess(iteration)
        if accuracy.settled:
            return "done"
        floor = 0.0 if iteration.is_above_rounding else math.inf  # the residual tells when an error may be rounding
        if not (reason := obstacle(iteration, self.sizes, floor, iteration.strategy.patience)):
            return "step"
        return "done" if accuracy.met else reason

    def assess(self, iteration: Iteration) -> Accuracy:
        """By the estimate that costs nothing, if that settles it; and else by the next correction."""
        estimate = self.estimator.from_last_step(iteration)
        accuracy = estimate and self._weigh(estimate, iteration)
        if not (accuracy and accuracy.settled):
            accuracy = self._weigh(self.estimator.from_next_correction(iteration), iteration)
        if self.sizes and iteration.count == self._count:
            del self.sizes[-1]
        self.sizes.append(accuracy.error)
        self.accuracy, self.version, self._count = accuracy, iteration.version, iteration.count
        return accuracy

    def accept(self, error: float, iteration: Iteration) -> bool:
        """Takes an estimate from elsewhere, and returns whether that settles it."""
        self.accuracy = self._weigh(Estimate(error, error * self.estimator.safety_factor), iteration)
        self.version = iteration.version
        return self.accuracy.settled

    def _weigh(self, estimate: Estimate, iteration: Iteration) -> Accuracy:
        (error, bound), etol = estimate, self.etol
        if etol is None:
            return Accuracy(error, self.span, small=True, met=True, settled=True)
        has_progressed = not self.warm or error <= etol * iteration.change
        if bound <= etol * self.span and has_progressed:  # which spares the pass over u that finds its range
            return Accuracy(error, self.span, small=True, met=True, settled=True)
        low, high = iteration.iterate.extent()
        allowed, rounding = etol * (high - low), _RESOLUTION * max(-low, high)
        is_rounding = error <= rounding
        met = bound <= allowed or (is_rounding and bound <= FLOOR_MARGIN * rounding)
        small, settled = error <= allowed or is_rounding, met and (has_progressed or is_rounding)
        return Accuracy(error, high - low, small, met, settled)
