"""The outer loop that every method shares: correct, take the true residual, decide whether to go on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ugrid_protocol.result import StopReason

from .backends.base import Corrector, Iterate, Norms

Progress = Callable[[int, float], object]  # iteration and relative residual; may raise to end the solve

EPSILON = 2.0**-52


@dataclass(frozen=True)
class Patience:
    """A strategy has stalled when its last `span` iterations averaged a factor above `rate`."""

    span: int
    rate: float
    krylov_above: float = 0.12  # plain steps are cheaper than Krylov steps, while they gain this factor


@dataclass
class Run:
    """One system being solved, through however many strategies. Norms are of the unscaled residual."""

    iterate: Iterate
    max_iterations: int
    noise: float = 1.0  # how much cancellation among the couplings raises the rounding floor
    on_iteration: Progress | None = None
    reference: float = 0.0  # ‖f̃‖
    target: float = 0.0
    norm: float = 0.0  # of the current residual
    floor: float = 0.0  # what rounding alone would leave of it
    history: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)  # the largest change to u in each iteration
    krylov: bool = False

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def relative(self, norm: float) -> float:
        return norm / self.reference if self.reference else 0.0

    def measure(self) -> float:
        return self._in_range(self.iterate.measure())

    def record(self, norm: float) -> None:
        self.history.append(norm)
        if self.on_iteration:
            self.on_iteration(self.iterations, self.relative(norm))

    def _in_range(self, norms: Norms) -> float:
        """Keeps the stored residual near 1, so that float32 holds it whatever the user's units are."""
        iterate = self.iterate
        if 0 < norms.peak < math.inf and not 1e-14 < norms.peak < 1e8:
            iterate.scale = min(max(iterate.scale / norms.peak, 1e-300), 1e300)
            norms = iterate.measure()
        self.floor = EPSILON * (self.noise * norms.magnitude / iterate.scale + self.reference)
        self.norm = norms.residual / iterate.scale
        return self.norm

    def advance(self, correct: Corrector, patience: Patience) -> StopReason:
        """Iterates with one strategy until it converges or is seen not to."""
        iterate, norms = self.iterate, [self.norm]
        while not (outcome := self._verdict(norms, patience)):
            if len(norms) > 2 and norms[-1] > max(patience.krylov_above * norms[-2], 10 * self.floor):
                self.krylov = True
            e = correct(iterate.r)
            measured = iterate.add_best(e) if self.krylov else iterate.add(e)
            self.steps.append(measured.step / iterate.scale)
            norm = self._in_range(measured)
            norms.append(norm)
            self.record(norm if math.isfinite(norm) else self.history[-1])
        return outcome

    def _verdict(self, norms: list[float], patience: Patience) -> StopReason | None:
        now, done = norms[-1], len(norms) - 1
        if now <= self.target:
            return "converged"
        if not math.isfinite(now):
            return "diverged"
        if done and 0.7 * norms[-2] < now < self.floor:
            return "rounding_floor"
        if done > 3 and now > 10 * min(norms) and now > norms[-2] > norms[-3] > norms[-4]:
            return "diverged"
        if done > patience.span and now > norms[-1 - patience.span] * patience.rate**patience.span:
            return "rounding_floor" if now < 10 * self.floor else "stalled"
        return "max_iterations" if self.iterations >= self.max_iterations else None
