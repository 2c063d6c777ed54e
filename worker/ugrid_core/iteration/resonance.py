"""Whether an operator that may be indefinite is nearly singular."""

import math
from dataclasses import replace

import numpy as np

from ugrid_protocol.arrays import Array

from ..backends.base import Corrector
from ..discretise import Discrete
from ..strategies.base import Patience, Strategy, Tools
from .goal import Goal
from .run import Run


def distance_to_resonance(
    tools: Tools, system: Discrete, strategy: Strategy, correct: Corrector, window: int
) -> tuple[float, bool]:
    """The operator's smallest |eigenvalue| by inverse iteration, and whether that iteration converged.

    The user's own source cannot show it: by symmetry it often misses the resonant mode, and then the
    iteration converges to one of infinitely many solutions.
    """
    free = system.operator.free.astype(np.int8)
    if system.closed:
        system.closed.regions.add(np.full(system.closed.regions.total, -1), free)

    def begin(source: Array) -> Run:
        run = Run(strategy.load(tools, system.with_source(source * free)), 3 * max(strategy.patience.span, 10))
        run.iterate.prepare(strategy.precision, window)
        run.iterate.start(0.0)
        run.reference = run.measure()
        run.goal = Goal(residual=1e-3 * run.reference)
        run.record(run.reference)
        return run

    noise = begin(np.random.default_rng(0).standard_normal(free.shape))
    noise.iterate.add(correct(noise.iterate.r))
    probe = begin(noise.iterate.solution())
    probe.advance(correct, replace(strategy, krylov=True, patience=Patience(max(strategy.patience.span, 8), 0.9)))
    size = math.sqrt(np.square(probe.iterate.solution() * free).sum())
    return (probe.reference / size if size else math.inf), probe.residual_met


def is_near_resonance(system: Discrete, distance: float) -> bool:
    """Within a thousandth of the mean gap between eigenvalues, which Weyl's law puts at 4π / area in 2D."""
    traits = system.traits
    typical = math.prod(traits.strengths) ** (1 / len(traits.shape)) * traits.unit / math.sqrt(traits.contrast)
    return not distance > 1e-3 * 4 * math.pi * typical / traits.unknowns ** (2 / len(traits.shape))
