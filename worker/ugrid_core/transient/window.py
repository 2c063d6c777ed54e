"""One window of a run: its space grows, a round of solves at a time, until the answer has settled."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ..discretise import Discrete
from ..interrupts import look_up
from ..iteration.state import EPSILON
from .errors import Error, error_of_flows, error_of_flux, error_of_u
from .kernels import products
from .modes import Modes
from .readings import Readings
from .samples import Sampler
from .shifts import Shifts
from .space import Space
from .timeline import Timeline

# A round has one solve more for each so many that have been made, up to a limit. Its passes over the space are shared.
_SOLVES_PER_EXTRA, _LARGEST_ROUND = 32, 8

# The numbers below were chosen on the sweep's seeds 0 to 499, for the least work that leaves no run over its tolerance.

# A solve's relative error is _SOLVE_ERROR / excess ** _EASING, within these limits. A field counts for about as much as
# the error that is left, so later solves need fewer digits.
_SOLVE_ERROR, _EASING, _TIGHTEST_SOLVE, _LOOSEST_SOLVE = 0.2, 0.85, 1e-8, 0.03
# The answer is compared with that of at least so many solves ago, and of a further share of all that have been made.
_LOOK_BACK, _LOOK_BACK_SHARE = 3, 0.1
_SLOWEST_RATE = 0.8  # at which the changes are taken to shrink. It also stands in while no rate has been seen.
# The error is at least this many times the last samples. They show it even where the answer happens to stand still.
_SAMPLE_MARGIN = 4
_MOST_IDLE = 16  # solves in a row that bring no new field, from which the space has stopped growing


class Goal(NamedTuple):
    tolerance: float
    allowed: Callable[[float], float]  # the error in u that this window may add, given u's range
    last: Discrete | None  # the system at the window's end, if the flux is wanted there


class _Round(NamedTuple):
    solves: int  # so far
    answer: Array  # the coefficients at the judged times, after those
    sampled: float  # the largest entry of the round's own solves
    change: float = 0.0  # the largest in u, over the last few rounds


def _widened(extremes: Array, found: Array) -> Array:
    found = np.append(extremes, found)
    return np.array([found.min(), found.max()]) if found.size else np.zeros(1)


class Window:
    """`excess` is the largest of the `errors`, over what is allowed for it."""

    def __init__(self, readings: Readings, shifts: Shifts, timeline: Timeline, start: Array, goal: Goal) -> None:
        self.readings, self.shifts, self.timeline, self.goal = readings, shifts, timeline, goal
        self.taus, self._sampler = shifts.choose(timeline), Sampler(timeline)
        self.space = Space(readings.equations, start, timeline.first_factors, self.taus[0])
        self.solves, self.errors, self._rounds, self._idle = 0, dict[str, Error](), list[_Round](), 0
        self.flows = np.empty((0, 0))  # those of the start and of each field
        self._judge(0.0)

    def grow(self, most: int) -> list[float]:
        """One round of up to so many solves. Returns the norm of the residual that each was for."""
        count = min(1 + self.solves // _SOLVES_PER_EXTRA, _LARGEST_ROUND, most)
        taus = [self.taus[(self.solves + k) % len(self.taus)] for k in range(count)]
        error = _SOLVE_ERROR / min(self.excess, 1 / self.goal.tolerance) ** _EASING
        error, fields, norms = min(max(error, _TIGHTEST_SOLVE), _LOOSEST_SOLVE), [], []
        for tau, residual in zip(taus, self._sampler.draw(self.space, self.modes, taus), strict=True):
            look_up()
            norms.append(math.sqrt(products([residual], [residual]).item()))
            if residual.any():
                fields.append(self.shifts.solve(tau, residual, error))
        self.solves += count
        size = len(self.space.fields)
        self._judge(self.space.add(fields))
        self._idle = self._idle + count if len(self.space.fields) == size else 0
        return norms

    @property
    def is_hopeless(self) -> bool:
        """Whether more solves would be of no use, though those of a shorter window might."""
        return self._idle >= _MOST_IDLE or (self.modes.explodes and self.space.equations.symmetric)

    def _judge(self, sampled: float) -> None:
        timeline, readings, space, goal = self.timeline, self.readings, self.space, self.goal
        self.modes = Modes(space, timeline)
        found = space.start[space.landmarks, None] + space.at_landmarks @ self.modes.coefficients
        found = np.vstack([found, readings.fixed_extremes(timeline.factors)])
        self.extremes, self.seen = (
            _widened(readings.extremes, found),
            _widened(readings.seen, found[:, timeline.judged]),
        )
        answer = self.modes.coefficients[:, timeline.judged]
        to_come = self._change_to_come(_Round(self.solves, answer, sampled))
        if to_come is None or self.modes.explodes or not np.isfinite(self.extremes).all():
            self.excess = math.inf
            return
        sampled = max(each.sampled for each in self._rounds if each.solves > self.solves - 2 * len(self.taus))
        rounding = self.modes.condition * EPSILON * float(np.abs(answer).max(initial=0))
        size = max(float(np.abs(space.at_landmarks @ to_come).max(initial=0)), _SAMPLE_MARGIN * sampled, rounding)
        self.errors = {"u": error_of_u(size, self.extremes, self.seen, goal.tolerance)}
        self.excess = self.errors["u"].excess(goal.allowed(self.errors["u"].scale))
        if flows := readings.flows:
            self.flows = np.array([*self.flows, *map(flows.of, [space.start, *space.fields][len(self.flows) :])])
            self._hold("flows", error_of_flows(readings, timeline, self.flows, answer, to_come))
        if goal.last and self.excess <= 1:  # it takes many passes, and so waits for the others
            self._hold("flux", error_of_flux(space, goal.last, answer[:, -1], to_come[:, -1]))

    def _hold(self, name: str, error: Error) -> None:
        self.errors[name], self.excess = error, max(self.excess, error.excess(self.goal.tolerance * error.scale))

    def _change_to_come(self, now: _Round) -> Array | None:
        """In the coefficients, or None if it is too early to tell.

        The change over the last few solves is taken to go on shrinking as it has, which sums to a geometric series.
        However fast it has shrunk, as much again is allowed for.
        """
        back = max(_LOOK_BACK, 2 * len(self.taus)) + int(_LOOK_BACK_SHARE * self.solves)
        while len(self._rounds) > 1 and self._rounds[1].solves <= now.solves - back:
            del self._rounds[0]
        if not self._rounds or (before := self._rounds[0]).solves > now.solves - back:
            self._rounds.append(now)
            return None
        change = now.answer.copy()
        change[: len(before.answer)] -= before.answer
        size = float(np.abs(self.space.at_landmarks @ change).max(initial=0))
        self._rounds.append(now._replace(change=size))
        rate = size / before.change if size < _SLOWEST_RATE * before.change else _SLOWEST_RATE
        return change * max(rate / (1 - rate), 1)
