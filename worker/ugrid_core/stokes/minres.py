"""Preconditioned MINRES (Paige and Saunders), which makes the residual's norm η = √(r·M·r) least, with M the cycles.

The figure J = f·u + x·r is off by r·K⁻¹·r. That is at most η² over the least eigenvalue of M·K, but its sign changes
from step to step, so J's own changes say little. The estimate is therefore a multiple of η².

The cycles are not quite linear, so the recurrence for η drifts from the truth. Before the iteration ends, or when it
has gained much, it starts again from the true residual.
"""

import math
from collections.abc import Callable

from ugrid_protocol.result import StopReason

from ..backends.base import StokesKernels, Vector
from ..strategies.base import NO_GAIN

Block = list[Vector]  # the components of the velocity, and then the pressure

# J's error was at most 2.7 times η² on rocks, electrodes and lattices, at any step; and twice that behind pinholes.
ERROR_PER_SQUARE = 6.0
_GAIN_PER_START = 1e-4  # in η, down to which the recurrence keeps to the truth in float32


class Minres:
    """For a unit force along one axis. After `run`, `r` is the true residual of `x`."""

    def __init__(
        self,
        kernels: StokesKernels,
        precondition: Callable[[Block], Block],
        axis: int,
        on_step: Callable[[float], object],
    ) -> None:
        """`on_step` hears each iteration's true relative residual."""
        self.kernels, self.precondition, self.axis, self.on_step = kernels, precondition, axis, on_step
        self.x, self.r = kernels.zeros(), kernels.zeros()
        self.count, self.figure, self.norm, self._first = 0, 0.0, math.inf, 0.0

    @property
    def error(self) -> float:
        """Of the figure, as a share of it."""
        return ERROR_PER_SQUARE * self.norm**2 / self.figure if self.figure > 0 else math.inf

    def run(self, tolerance: float, max_iterations: int) -> StopReason:
        before = math.inf
        work = [self.kernels.zeros() for _ in range(3)]
        while True:
            self._measure(self.r)
            z = self.precondition(self.r)
            square = self.kernels.dot(z, self.r)
            self.norm = math.sqrt(square) if square >= 0 else math.inf  # an M that is not definite measures nothing
            if self.error <= tolerance:
                return "converged"
            if self.count >= max_iterations:
                return "max_iterations"
            if not self.norm < NO_GAIN * before:
                return "stalled"
            before = self.norm
            self._steps(z, work, tolerance, max_iterations)

    def _measure(self, out: Block | None = None) -> float:
        squares, force, excess = self.kernels.measure(self.x, self.axis, out)
        self.figure, self._first = force + excess, self._first or squares
        return math.sqrt(squares / self._first)

    def _steps(self, z: Block, work: list[Block], tolerance: float, max_iterations: int) -> None:
        """Lanczos's vectors v and z = M·v are kept γ times too long, and the directions w `length` times."""
        kernels, v, (v_old, w, w_old) = self.kernels, self.r, work
        gamma = eta = start = self.norm
        gamma_old, length, length_old = math.inf, math.inf, math.inf
        cosine, cosine_old, sine, sine_old = 1.0, 1.0, 0.0, 0.0
        while True:
            delta = kernels.apply(z, 1 / gamma, v_old, -gamma / gamma_old) / gamma
            kernels.combine(v_old, 1.0, (-delta / gamma, v))
            # The last two rotations act on the new column of the tridiagonal matrix.
            diagonal = cosine * delta - cosine_old * sine * gamma
            above, far_above = sine * delta + cosine_old * cosine * gamma, sine_old * gamma
            kernels.combine(w_old, -far_above / length_old, (1 / gamma, z), (-above / length, w))
            v, v_old, w, w_old = v_old, v, w_old, w
            z = self.precondition(v)
            gamma, gamma_old = math.sqrt(abs(kernels.dot(z, v))), gamma  # rounding can leave it just under 0
            length, length_old = math.hypot(diagonal, gamma), length
            if not 0 < length < math.inf:
                return
            cosine, cosine_old, sine, sine_old = diagonal / length, cosine, gamma / length, sine
            kernels.combine(self.x, 1.0, (cosine * eta / length, w))
            eta, self.count = -sine * eta, self.count + 1
            self.norm = abs(eta)
            self.on_step(self._measure())
            if self.error <= tolerance or self.norm <= _GAIN_PER_START * start or self.count >= max_iterations:
                return
