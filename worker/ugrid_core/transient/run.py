"""A whole run, window by window."""

import math
import time
from functools import partial

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.keys import LARGEST
from ugrid_protocol.result import StopReason
from ugrid_protocol.transient import with_boundaries_at

from ..capacity import most_fields
from ..discretise import Discrete
from ..interrupts import look_up
from ..iteration.criteria.flows import FLUXES
from ..iteration.state import Progress, TimeProgress
from ..iteration.tolerances import Tolerances
from ..prepared.inexact import FailedSolve
from ..strategies.base import Tools
from .equations import Equations
from .errors import Error
from .readings import Readings
from .shifts import WIDEST_SPAN, Shifts
from .timeline import Clock, Timeline
from .window import Goal, Window

DEFAULT_TIME_TOLERANCE = 1e-3
_SHRINKING, _MOST_SHRINKINGS = 4, 12  # of a window whose space filled up; and how often in a row, to 1e-7 of its length
# By the share of its space that a window has used, how many times as long the next one is.
_GROWTH = ((0.3, 8.0), (0.6, 2.0), (0.85, 1.0), (math.inf, 0.7))
_LEAST_SHARE = 8  # the first of many windows may use one part in so many of the error that is left, and later ones less
_SPENT = 0.9  # of the tolerance. Even when earlier windows have used more, the rest is left for the next.
_OVERFLOWING = LARGEST**1.2  # a u that is larger has outgrown all that was given, and its squares would soon overflow


def tolerance_of(problem: Problem) -> float:
    """Fixed steps have no error control, and are right to the `etol` of any solve unless told otherwise."""
    of_solves = Tolerances.of(problem).etol or DEFAULT_TIME_TOLERANCE
    tolerance = problem.time_tol or (of_solves if problem.time_step else DEFAULT_TIME_TOLERANCE)
    return min(tolerance, of_solves) if problem.etol or problem.residual_given else tolerance


class Run:
    """Making one runs it. Its attributes then say how it went."""

    def __init__(
        self, problem: Problem, tools: Tools, on_iteration: Progress | None, on_time: TimeProgress | None
    ) -> None:
        started = time.perf_counter()
        self.problem, self.on_iteration, self.on_time = problem, on_iteration, on_time
        self.equations, self.clock, self.tolerance = Equations(problem), Clock(problem), tolerance_of(problem)
        self.readings, self.shifts = Readings(self.equations), Shifts(self.equations, tools)
        self.time, self.state, self.windows, self.history = 0.0, self.equations.start(), 0, list[float]()
        self.errors = {"u": Error(0.0, 0.0)}  # the worst so far
        self.carried = self.step_error = self.growth = self._done = self._first_residual = 0.0
        self.failure: FailedSolve | None = None
        self.setup_s = time.perf_counter() - started
        self._note_start()
        with np.errstate(all="ignore"):  # an answer that is not finite is never taken
            self.reason = self._go()

    def system_at(self, when: float) -> Discrete:
        return self.equations.driven_by(with_boundaries_at(self.problem, when))

    def _note_start(self) -> None:
        equations, readings, factors = self.equations, self.readings, self.clock.factors(np.zeros(1))
        found = np.append(self.state[equations.extremes_of(self.state)], readings.fixed_extremes(factors))
        readings.extremes = np.array([found.min(), found.max()]) if found.size else np.zeros(1)
        if not self.clock.outputs[0]:
            readings.take([self.state], np.ones((1, 1)), factors)
        if self.on_time:
            self.on_time(0.0, 0.0)
        self._record(1.0)

    def _go(self) -> StopReason:
        end, shrinkings = self.clock.outputs[-1], 0
        length = min(end, WIDEST_SPAN * self.clock.ages(self.clock.outputs[self.clock.outputs > 0]).min(initial=end))
        while self.time < end:
            timeline = Timeline(self.clock, self.time, length)
            try:
                used = self._try(timeline)
            except FailedSolve as failure:
                self.failure = failure
                return failure.reason
            if used is None:
                length, shrinkings = timeline.length / _SHRINKING, shrinkings + 1
                if shrinkings > _MOST_SHRINKINGS:
                    return "stalled"
                continue
            if not np.abs(self.readings.extremes).max() < _OVERFLOWING:
                return "diverged"
            growth = next(factor for share, factor in _GROWTH if used < share)
            length, shrinkings = max(timeline.length, length / 2) * growth, 0
        return "converged"

    def _try(self, timeline: Timeline) -> float | None:
        """Goes on to the window's end, and returns the share of its space that this took; or None if it cannot."""
        is_last = timeline.end == self.clock.outputs[-1]
        last = self.system_at(timeline.end) if is_last and not FLUXES.isdisjoint(self.problem.outputs) else None
        goal, most = Goal(self.tolerance, partial(self._allowed, timeline), last), most_fields(self.problem)
        window = Window(self.readings, self.shifts, timeline, self.state, goal)
        while not window.excess <= 1:
            if window.solves >= most or window.is_hopeless:
                return None
            norms = window.grow(most - window.solves)
            self._advance(timeline, 1 - math.log(max(window.excess, 1)) / math.log(10 / self.tolerance))
            for norm in norms:
                self._first_residual = self._first_residual or norm
                self._record(norm and norm / self._first_residual)
        self._accept(window)
        return window.solves / most

    def _allowed(self, timeline: Timeline, span: float) -> float:
        """The error that a window may add to u. That diffusion damps those of earlier windows is not counted on."""
        left = self.tolerance * span - min(self.carried, _SPENT * self.tolerance * span)
        return left * max(
            timeline.length / (self.clock.outputs[-1] - timeline.begin), 1 / (_LEAST_SHARE + self.windows)
        )

    def _accept(self, window: Window) -> None:
        timeline, modes, space, readings = window.timeline, window.modes, window.space, self.readings
        if len(outputs := timeline.outputs):
            coefficients = np.vstack([np.ones(len(outputs)), modes.coefficients[:, outputs]])
            readings.take([space.start, *space.fields], coefficients, timeline.factors[outputs], window.flows)
        readings.extremes, readings.seen = window.extremes, window.seen
        own = window.errors["u"]
        self.growth = modes.growth(own.size) if self.equations.may_grow else 0.0
        self.carried = self.carried * math.exp(self.growth * timeline.length) + own.size
        for name, error in (window.errors | {"u": own._replace(size=self.carried)}).items():
            self.errors[name] = Error(*map(max, error, self.errors.get(name, error)))
        if timeline.is_stepped:
            off = space.at_landmarks @ (modes.without_steps() - modes.coefficients)[:, timeline.judged]
            self.step_error += float(np.abs(off).max(initial=0))
        self.state, self.time, self.windows = space.state(modes.coefficients[:, -1]), timeline.end, self.windows + 1
        self._advance(timeline, 1.0)

    def _advance(self, timeline: Timeline, share: float) -> None:
        self._done = max(self._done, (timeline.begin + max(share, 0) * timeline.length) / self.clock.outputs[-1])
        if self.on_time:
            self.on_time(self.time, min(float(self._done), 1.0))

    def _record(self, residual: float) -> None:
        self.history.append(residual if residual < math.inf else self.history[-1])
        if self.on_iteration:
            self.on_iteration(len(self.history) - 1, self.history[-1])
        look_up()
