"""How far a solution can be trusted. A small residual does not settle that by itself."""

import math
from dataclasses import replace

import numpy as np

from .backends.base import Backend, Corrector
from .equations import Term
from .iteration import Patience, Run
from .system import System

_USUAL_RATE = 0.015  # a step that shrank by more is seldom followed by another that does


def next_step(run: Run, correct: Corrector) -> float:
    """The largest change that one more cycle would make. A good cycle removes nearly all of the error."""
    return run.iterate.largest(correct(run.iterate.r)) / run.iterate.scale


def estimate_error(run: Run, correct: Corrector) -> float:
    """max |u − u*|. While plain steps shrink at the usual steady rate, the rest of their series gives it."""
    steps = run.steps
    rate = steps[-1] / steps[-2] if len(steps) > 1 and steps[-2] > 0 else 0.0
    if not run.krylov and 0.001 < rate < 0.06 and run.history[-1] > 10 * run.floor:
        return steps[-1] * max(rate / (1 - rate), _USUAL_RATE)
    return next_step(run, correct)


def distance_to_resonance(backend: Backend, system: System, correct: Corrector, window: int) -> tuple[float, bool]:
    """The operator's smallest |eigenvalue| by inverse iteration, and whether that iteration converged.

    The user's own source cannot show it: by symmetry it often misses the resonant mode, and then the
    iteration converges to one of infinitely many solutions.
    """
    free = system.operator.free.copy()
    if system.floating:
        free.flat[system.floating.nodes] = False

    def begin(source: np.ndarray) -> Run:
        run = Run(backend.load(replace(system, source=Term(source), boundary_values=0.0)), 30, krylov=True)
        run.iterate.prepare("float64", window)
        run.iterate.start(0.0)
        run.reference = run.measure()
        run.target = 1e-3 * run.reference
        run.record(run.reference)
        return run

    noise = begin(np.random.default_rng(0).standard_normal(free.shape) * free)
    noise.iterate.add(correct(noise.iterate.r))
    probe = begin(noise.iterate.solution() * free)
    settled = probe.advance(correct, Patience(8, 0.9)) == "converged"
    size = math.sqrt(np.square(probe.iterate.solution()).sum())
    return (probe.reference / size if size else math.inf), settled


def is_near_resonance(system: System, distance: float) -> bool:
    """Within a thousandth of the mean gap between eigenvalues, which Weyl's law puts at 4π / area."""
    operator = system.operator
    gap = 4 * math.pi * math.sqrt(operator.diffusion_x * operator.diffusion_y) / int(operator.free.sum())
    return not distance > 1e-3 * gap
