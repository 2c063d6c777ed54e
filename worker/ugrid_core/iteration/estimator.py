"""Estimates the error, max |u − u*|, from the iteration itself.

Suppose that each step shrinks the error by the factor ρ, which the last few steps show. The error is the sum of all the
steps still to come, a geometric series. With d the last step's largest entry, and e the next correction's, that is

    d·ρ/(1 − ρ),    or    e/(1 − ρ).

These are the a posteriori bounds of Banach's fixed-point theorem. The first costs nothing, but holds only while ρ is
steady. The second costs a cycle, unless another step follows and uses that correction.

Neither sees a part of the error that the cycle hardly reduces, such as a constant in a region behind a weak link. So
each estimate comes with a bound, which is larger by the strategy's safety factor, and it is the bound that has to meet
the tolerance.
"""

import math
from typing import NamedTuple

from ..strategies.base import NO_GAIN, Strategy
from .stagnation import has_stagnated
from .state import QUICK_RATE, Iteration

# For every series that a criterion sums. A term that fell by more than the first may be so small by chance. Terms that
# shrink by less than the second, or grow, have no sum, and it stands in for their rate.
CHANCE_RATE, SLOWEST_RATE = 0.1, 0.9

_MEMORY = 4  # steps from which the rate is taken; older ones belong to parts of the error that are gone
_SUDDEN_RATE = 0.001  # a step that shrank by more has removed one part of the error, and says nothing of the rest
# The learned cycle's. A step that shrank by more is seldom followed by another that does. Without it, twice as many of
# the sweep's estimates are under a tenth of the error.
_USUAL_RATE = 0.015
_STEADY_CONJUGATE_RATE = 0.5  # conjugate gradients that are slower than this go in fits and starts
# Even when they are quick, the next step may be this share of the last. Without it, the sweep finds 8 times etol.
_CONJUGATE_REBOUND = 0.2
_STALLED_MARGIN = 30  # what a cycle fails to reduce, it also fails to see; this is 1/(1 − ρ) at LAST_RESORT's rate
_LEFT_BY_EXTRAPOLATION = 0.5  # of the series: an extrapolated step takes the slowest mode, but not the others


class Estimate(NamedTuple):
    error: float  # the likeliest value
    bound: float  # the most that it may be


class ErrorEstimator:
    def __init__(self, strategy: Strategy) -> None:
        self.safety_factor, self.conjugate = strategy.safety_factor, strategy.conjugate

    def from_last_step(self, iteration: Iteration) -> Estimate | None:
        """d·ρ/(1 − ρ); or None if the steps have no steady rate."""
        rate = self._steady_rate(iteration)
        # Steps also shrink when they have stopped being of use, but then the residual stays.
        if rate is None or not iteration.is_above_rounding or has_stagnated(iteration.norms):
            return None
        last = iteration.steps[-1]
        error = last * max(rate / (1 - rate), _USUAL_RATE)
        bound = (max(error, _CONJUGATE_REBOUND * last) if self.conjugate else error) * self.safety_factor
        return Estimate(error * _LEFT_BY_EXTRAPOLATION if iteration.extrapolated else error, bound)

    def _steady_rate(self, iteration: Iteration) -> float | None:
        steps = iteration.steps
        if len(steps) < 2 or not steps[-2] > 0:
            return None
        rate = steps[-1] / steps[-2]
        if self.conjugate:
            if len(steps) > 2 and steps[-3] > 0:  # long and short steps tend to alternate
                rate = max(rate, math.sqrt(steps[-1] / steps[-3]))
            return rate if _SUDDEN_RATE < rate < _STEADY_CONJUGATE_RATE else None
        # Steps of least residual have none: they can be short while the error is large.
        return rate if _SUDDEN_RATE < rate < QUICK_RATE and not iteration.krylov else None

    def from_next_correction(self, iteration: Iteration) -> Estimate:
        """e/(1 − ρ), with ρ the geometric mean of the last steps' rates."""
        if not iteration.norm:
            return Estimate(0.0, 0.0)
        steps, iterate = iteration.steps[-_MEMORY:], iteration.iterate
        error = iterate.largest(iteration.correction()) / iterate.scale
        bound = error * self.safety_factor if error else 0.0
        if len(steps) > 1 and steps[0] > 0 and iteration.norm > iteration.floor:
            rate = min((steps[-1] / steps[0]) ** (1 / (len(steps) - 1)), SLOWEST_RATE)
            # The correction may be small by chance. The steps' own series, from the one after it, is a check on that.
            error, bound = error / (1 - rate), max(bound, steps[-1] * rate**2 / (1 - rate))
        has_stalled = steps and iteration.is_above_rounding and iteration.norm > NO_GAIN * iteration.norms[-2]
        if has_stalled and iteration.krylov:
            bound *= _STALLED_MARGIN
        return Estimate(error, max(bound, error))
