"""What a solve has to reach, and what it tries to reach beyond that."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ugrid_protocol import Problem

from ..backends.base import Iterate

EPSILON = 2.0**-52
_RESOLUTION = 8 * EPSILON  # of u's size: an error below this is u's own rounding, whatever u's range is


def error_tolerance(problem: Problem) -> float | None:
    """`etol`, or its default. A caller who gives only `atol`, or wants only `transport`, has none."""
    if problem.etol is not None:
        return problem.etol
    return None if problem.error_alone or (problem.atol and not problem.rtol) else max(1000 * problem.rtol, 1e-9)


class Accuracy(NamedTuple):
    """The verdict on one estimate of the error."""

    error: float
    span: float  # u's range, or a lower bound on it that was enough
    small: bool  # whether the estimate meets the goal
    met: bool  # whether it does so with the margin that the strategy's safety_factor calls for
    settled: bool  # whether nothing is to be gained by going on


@dataclass(frozen=True)
class Goal:
    residual: float = math.inf  # the norm to reach; infinite where the error alone decides
    etol: float | None = None
    span: float = 0.0  # u's range is known to be at least this
    # Missing these two is no failure. The aim is the norm to reach after the datum has been taken out, which is the
    # same whatever constant is added to the boundary values. A warm start is to be right relative to its change.
    aim: float = math.inf
    warm: bool = False
    # Where the caller set no tolerance, a residual that rounding keeps above its default is as good as met.
    floor_suffices: bool = field(default=False, repr=False)

    def judge(self, error: float, bound: float, change: float, iterate: Iterate) -> Accuracy:
        """`bound` is the most that the error may be, and `change` about how far u has moved from the guess."""
        if self.etol is None:
            return Accuracy(error, self.span, True, True, True)
        span, rounding = self.span, 0.0
        progressed = not self.warm or error <= self.etol * change
        if not (bound <= self.etol * span and progressed):
            low, high = iterate.extent()
            span, rounding = high - low, _RESOLUTION * max(-low, high)
        met = bound <= self.etol * span or (bound <= 10 * rounding and error <= rounding)
        return Accuracy(
            error, span, met or error <= max(self.etol * span, rounding), met, met and (progressed or error <= rounding)
        )
