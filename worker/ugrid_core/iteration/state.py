"""u, its true residual, and the steps that improve them."""

import math
from collections.abc import Callable
from typing import Any

from ugrid_protocol.arrays import FieldValue

from ..backends.base import Corrector, Norms, Vector
from ..interrupts import current_watcher
from ..strategies.base import Strategy

Progress = Callable[[int, float], object]  # iteration and relative residual; may raise to end the solve
TimeProgress = Callable[[float, float], object]  # the time that a run has reached, and about what share of it is done
TerminalProgress = Callable[[int, int], object]  # how many terminals have had their solve, of how many

EPSILON = 2.0**-52
# The rounding floor is only an estimate. Within this factor of it, a residual may be rounding alone.
FLOOR_MARGIN = 10
# Plain steps that shrink by this factor or more do so at a steady rate. The learned cycle's rate is 0.01 to 0.05.
QUICK_RATE = 0.06
_EXTRAPOLATED_STEP = 4  # by then the slowest mode is most of the error; most solves to 1e-8 end with this step
# The stored residual's largest entry is kept between these, where float32 holds its products whatever the units are.
_LEAST_PEAK, _GREATEST_PEAK = 1e-14, 1e8
_GREATEST_SCALE = 1e300  # so that the scale and its inverse are both finite


class Iteration:
    """One system being solved, through however many strategies. All sizes are in the system's own units."""

    strategy: Strategy
    _correct: Corrector | None = None

    def __init__(
        self, iterate: Any, max_iterations: int, noise: float = 1.0, on_iteration: Progress | None = None
    ) -> None:
        """`noise` is how much cancellation among the links' weights raises the rounding floor."""
        self.iterate, self.max_iterations, self.noise, self.on_iteration = iterate, max_iterations, noise, on_iteration
        self.reference = 0.0  # ‖f̃‖, the residual's norm with u = 0 at the free nodes
        self.norm = self.peak = 0.0  # of the current residual: its 2-norm and its largest entry
        self.floor = 0.0  # the norm that rounding alone would leave
        self.is_above_rounding = False
        self.history: list[float] = []  # the norm after each iteration, from the start on
        self.count = -1  # of the iterations, once the start has been recorded
        self.version = 0  # rises whenever u changes
        self.change = 0.0  # the largest change to u in any one of them
        # These begin anew with each strategy.
        self.norms: list[float] = []
        self.steps: list[float] = []  # the largest change to u in each iteration
        self.krylov = self.extrapolated = False  # how the last step was taken
        self._correction: Vector | None = None
        self._watcher = current_watcher()

    def use(self, strategy: Strategy, correct: Corrector) -> None:
        self.strategy, self._correct, self._correction = strategy, correct, None
        self.norms, self.steps, self.krylov, self.extrapolated = [self.norm], [], strategy.krylov, False

    def release(self) -> None:
        """Lets go of the strategy's levels."""
        self._correct = self._correction = None

    def relative(self, norm: float) -> float:
        return norm / self.reference if self.reference else 0.0

    def start(self, guess: FieldValue) -> float:
        """Puts u at the guess, which counts as no iteration. Returns the residual's norm."""
        self.iterate.start(guess)
        return self.measure()

    def measure(self) -> float:
        self._take(self.iterate.measure())
        self.norms[-1:] = [self.norm]
        return self.norm

    def record(self, norm: float) -> None:
        self.history.append(norm)
        self.count += 1
        if self.on_iteration:
            self.on_iteration(self.count, self.relative(norm))
        if self._watcher:
            self._watcher()

    def correction(self) -> Vector:
        """The strategy's approximation to A⁻¹r. It is made once for each u, for the estimate and the step alike."""
        if self._correction is None:
            assert self._correct
            self._correction = self._correct(self.iterate.r)
        return self._correction

    def forget_correction(self) -> None:
        """For when another solve has used the cycle, which overwrites its last correction."""
        self._correction = None

    def step(self, sizes: list[float]) -> None:
        """One iteration: u += e, or a Krylov step along e. `sizes` are those so far of whatever it is to reduce."""
        strategy, iterate, e = self.strategy, self.iterate, self.correction()
        rate = sizes[-1] / sizes[-2] if sizes[2:] and self.is_above_rounding else 0.0
        self.krylov = self.krylov or rate > strategy.patience.krylov_above
        self.extrapolated = False
        if self.krylov and strategy.conjugate:
            measured = iterate.add_conjugate(e)
        elif self.krylov and self.is_above_rounding:  # a step of least residual has nothing to go by in rounding
            measured = iterate.add_best(e)
        elif 0 < rate < QUICK_RATE and strategy.pursues_error and len(self.norms) == len(sizes) == _EXTRAPOLATED_STEP:
            # Aitken's extrapolation: steps that shrink by ρ add up to e·(1 + ρ + ρ² + …) = e/(1 − ρ).
            measured, self.extrapolated = iterate.add(e, 1 / (1 - rate)), True
        else:
            measured = iterate.add(e)
        self.steps.append(size := measured.step / iterate.scale)
        if size > self.change:
            self.change = size
        self._take(measured)
        self.norms.append(self.norm)
        self.record(self.norm if self.norm < math.inf else self.history[-1])

    def _take(self, measured: Norms) -> None:
        """Rounding u to float64 moves each row's residual by up to ε·|D·u|, with D the diagonal. That is the floor."""
        iterate = self.iterate
        if 0 < measured.peak < math.inf and not _LEAST_PEAK < measured.peak < _GREATEST_PEAK:
            iterate.scale = min(max(iterate.scale / measured.peak, 1 / _GREATEST_SCALE), _GREATEST_SCALE)
            measured = iterate.measure()
        self.norm, self.peak = measured.residual / iterate.scale, measured.peak / iterate.scale
        self.floor = EPSILON * (self.noise * measured.magnitude / iterate.scale + self.reference)
        self.is_above_rounding, self._correction = self.norm > FLOOR_MARGIN * self.floor, None
        self.version += 1
