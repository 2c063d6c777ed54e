"""The outer loop that every method shares: correct, take the true residual, decide whether to go on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ugrid_protocol.result import StopReason

from ..backends.base import Corrector, Norms, Vector
from ..interrupts import look_up
from ..strategies.base import Patience, Strategy
from .goal import EPSILON, Accuracy, Goal
from .transport import Conduction

Progress = Callable[[int, float], object]  # iteration and relative residual; may raise to end the solve

SINGULAR_RESIDUAL = 1e-3  # where rounding leaves a larger relative residual, the system counts as singular
_QUICK_RATE = 0.06  # plain steps that gain this factor or more go on at a steady rate
_STALLED = 0.9  # two steps that leave this share of the residual have been of no use
_USUAL_RATE = 0.015  # a step that shrank by more is seldom followed by another that does


@dataclass
class Run:
    """One system being solved, through however many strategies. Norms are of the unscaled residual."""

    iterate: Any
    max_iterations: int
    noise: float = 1.0  # how much cancellation among the couplings raises the rounding floor
    on_iteration: Progress | None = None
    goal: Goal = Goal()
    conduction: Conduction | None = None  # if the effective conductivity is wanted
    reference: float = 0.0  # ‖f̃‖
    norm: float = 0.0  # of the current residual
    floor: float = 0.0  # what rounding alone would leave of it
    history: list[float] = field(default_factory=list)
    change: float = 0.0  # the largest change to u in any iteration
    accuracy: Accuracy | None = None  # of the current u, if it has been judged
    steps: list[float] = field(default_factory=list)  # the largest change to u in each iteration of this strategy
    krylov: bool = False
    peak: float = 0.0  # the current residual's largest entry
    excused: bool = False  # whether the residual has stopped at rounding, with an error that meets the goal

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def residual_met(self) -> bool:
        return (self.norm <= self.goal.residual or self.excused) and math.isfinite(self.norm)

    @property
    def is_vouched_for(self) -> bool:
        """Whether the error meets its goal. A cycle that blows u up can seem to, but leaves a large residual."""
        return self.accuracy is not None and self.accuracy.met and self.relative(self.norm) < SINGULAR_RESIDUAL

    def relative(self, norm: float) -> float:
        return norm / self.reference if self.reference else 0.0

    def measure(self) -> float:
        return self._in_range(self.iterate.measure())

    def record(self, norm: float) -> None:
        self.history.append(norm)
        if self.on_iteration:
            self.on_iteration(self.iterations, self.relative(norm))
        look_up()

    def _in_range(self, norms: Norms) -> float:
        """Keeps the stored residual near 1, so that float32 holds it whatever the user's units are."""
        iterate = self.iterate
        if 0 < norms.peak < math.inf and not 1e-14 < norms.peak < 1e8:
            iterate.scale = min(max(iterate.scale / norms.peak, 1e-300), 1e300)
            norms = iterate.measure()
        self.floor = EPSILON * (self.noise * norms.magnitude / iterate.scale + self.reference)
        self.norm, self.peak = norms.residual / iterate.scale, norms.peak / iterate.scale
        return self.norm

    def advance(self, correct: Corrector, strategy: Strategy) -> StopReason:
        """Iterates with one strategy: until the residual is small, and then until the error is."""
        self.krylov, self.steps, self.accuracy, self.excused = strategy.krylov, [], None, False
        if self.conduction and (outcome := self._settle_conduction(correct, strategy, self.conduction)) != "converged":
            return outcome
        if self.conduction and self.goal.etol is None and self.goal.residual == math.inf:
            return "converged"
        outcome = self._reduce_residual(correct, strategy)
        if not strategy.pursues_error:
            return outcome
        if self.residual_met:
            return self._reduce_error(correct, strategy)
        if outcome == "rounding_floor":  # the answer may be good all the same, which is worth knowing
            self._reduce_error(correct, strategy)
            return self.at_floor()
        if outcome == "max_iterations":
            self.judge(correct, strategy)
        return outcome

    def at_floor(self) -> StopReason:
        """How a solve ends whose residual rounding keeps above its goal."""
        self.excused = self.goal.floor_suffices and self.is_vouched_for
        return "converged" if self.excused else "rounding_floor"

    def _settle_conduction(self, correct: Corrector, strategy: Strategy, conduction: Conduction) -> StopReason:
        norms = [self.norm]
        while True:
            stalled = len(norms) > 2 and self.norm > max(_STALLED * max(norms[-3:-1]), 10 * self.floor)
            if conduction.is_settled(self.iterate, not self.norm, stalled):
                return "converged"
            if outcome := self.hopeless(norms, 0.0, strategy.patience):
                return outcome
            self.step(correct(self.iterate.r), norms, strategy)
            norms.append(self.norm)

    def _reduce_residual(self, correct: Corrector, strategy: Strategy) -> StopReason:
        norms = [self.norm]
        while not (self.residual_met and self.norm <= max(self.goal.aim, self.floor)):
            if outcome := self.hopeless(norms, self.floor, strategy.patience):
                return outcome
            self.step(correct(self.iterate.r), norms, strategy)
            norms.append(self.norm)
        return "converged"

    def _reduce_error(self, correct: Corrector, strategy: Strategy) -> StopReason:
        errors, needs_residual = list[float](), self.residual_met
        while True:
            e = self.judge(correct, strategy)
            assert self.accuracy
            errors.append(self.accuracy.error)
            intact = self.residual_met or not needs_residual  # a step towards a smaller error can raise the residual
            if self.accuracy.settled and intact:
                return "converged"
            floor = math.inf if self.norm < 10 * self.floor and len(errors) > 3 else 0.0
            if outcome := self.hopeless(errors, floor, strategy.patience):
                return "converged" if self.accuracy.met and intact else outcome
            self.step(e, errors, strategy)

    def judge(self, correct: Corrector, strategy: Strategy) -> Vector:
        """Estimates max |u − u*|. Returns the next correction, if it took one to tell.

        While steps shrink at the usual steady rate, the rest of their series gives the error. Otherwise the
        next correction does, which falls short of it by about the rate at which the last steps shrank.
        """
        steps = self.steps[-4:]
        rate = steps[-1] / steps[-2] if len(steps) > 1 and steps[-2] > 0 else 0.0
        if strategy.conjugate and len(steps) > 2 and steps[-3] > 0:
            rate = max(rate, math.sqrt(steps[-1] / steps[-3]))
        steady = 0.001 < rate < (0.5 if strategy.conjugate else 0 if self.krylov else _QUICK_RATE)
        # Steps also shrink when they have stopped being of use, but then the residual stays.
        if steady and 10 * self.floor < self.norm < 0.7 * max(self.history[-3:-1]):
            error = steps[-1] * max(rate / (1 - rate), _USUAL_RATE)
            bound = max(error, steps[-1] / 5 * strategy.conjugate) * strategy.safety_factor
            if len(self.steps) == 4 and not self.krylov:  # that step took part of the series already; see `_length`
                error /= 2
            self.accuracy = self.goal.judge(error, bound, self.change, self.iterate)
            if self.accuracy.settled and self.residual_met:
                return None
        e = correct(self.iterate.r)
        error = self.iterate.largest(e) / self.iterate.scale
        bound = error * strategy.safety_factor if error else 0.0
        if len(steps) > 1 and steps[0] > 0 and self.norm > self.floor:
            rate = min((steps[-1] / steps[0]) ** (1 / (len(steps) - 1)), 0.8)
            error, bound = error / (1 - rate), max(bound, steps[-1] * rate**2 / (1 - rate))
        if self.krylov and steps and self.norm > max(0.6 * self.history[-2], 10 * self.floor):
            bound *= 30  # what the cycle fails to reduce, it also fails to see
        self.accuracy = self.goal.judge(error, max(bound, error), self.change, self.iterate)
        return e

    def step(self, e: Vector, sizes: list[float], strategy: Strategy) -> None:
        """`sizes` are the residuals or the errors so far."""
        above_rounding = self.norm > 10 * self.floor
        if len(sizes) > 2 and sizes[-1] > strategy.patience.krylov_above * sizes[-2] and above_rounding:
            self.krylov = True
        iterate = self.iterate
        if self.krylov and strategy.conjugate:
            measured = iterate.add_conjugate(e)
        elif self.krylov and above_rounding:  # a step of least residual has nothing to go by in rounding
            measured = iterate.add_best(e)
        else:
            measured = iterate.add(e, self._length(sizes) if strategy.pursues_error and above_rounding else 1.0)
        self.steps.append(measured.step / iterate.scale)
        self.change, self.accuracy = max(self.change, self.steps[-1]), None
        norm = self._in_range(measured)
        self.record(norm if math.isfinite(norm) else self.history[-1])

    def _length(self, sizes: list[float]) -> float:
        """After three plain steps, the slowest mode is most of what is left. The fourth takes its whole series."""
        rate = sizes[-1] / sizes[-2] if len(sizes) == 4 == len(self.steps) + 1 else 0.0
        return 1 / (1 - rate) if rate < _QUICK_RATE else 1.0

    def hopeless(self, sizes: list[float], floor: float, patience: Patience) -> StopReason | None:
        """Why to stop, given the residuals or the errors so far, and what rounding would leave of them."""
        now, done = sizes[-1], len(sizes) - 1
        if not (math.isfinite(now) and math.isfinite(self.norm)):
            return "diverged"
        if (done and 0.7 * min(sizes[-3:-1]) < now < floor) or not now:
            return "rounding_floor"
        if done > 3 and now > 10 * min(sizes) and now > sizes[-2] > sizes[-3] > sizes[-4]:
            return "diverged"
        if done > patience.span and now > sizes[-1 - patience.span] * patience.rate**patience.span:
            return "rounding_floor" if now < 10 * floor else "stalled"
        return "max_iterations" if self.iterations >= self.max_iterations else None
