"""Whether a strategy sees the regions that a flow cuts off.

Where the flow comes out of a point or a wall, u is tied to its boundary values only by diffusion against the flow,
which fades exponentially. An error there leaves next to no residual, and a cycle may not see it either.
"""

import math

import numpy as np

from ugrid_protocol.grid import along

from ..backends.base import Corrector
from ..discretise import Discrete
from ..strategies.base import LAST_RESORT, Strategy, Tools
from .run import Run


def may_trap(system: Discrete) -> bool:
    """A flow cannot if it is weak, or if it has no divergence and meets only fixed nodes."""
    traits, velocities = system.traits, system.form.flow.components
    if traits.drift < 8 and traits.peclet < 0.3:
        return False
    if traits.walls or system.form.conductivity[0].varies:
        return True
    inside, spread = (slice(1, -1),) * len(traits.shape), 0.0
    with np.errstate(all="ignore"):
        for axis, (velocity, h) in enumerate(zip(velocities, system.grid.spacing, strict=True)):
            if isinstance(velocity.values, np.ndarray):
                rise = velocity.values[along(axis, slice(2, None))] - velocity.values[along(axis, slice(None, -2))]
                spread = spread + rise[(*inside[:axis], slice(None), *inside[axis + 1 :])] / (2 * h)
        length = max(n * h for n, h in zip(traits.shape, system.grid.spacing, strict=True))
        # A divergence d that filled the grid would weaken the ties by about exp(d·L²/8α).
        return not np.max(spread) * length**2 / system.form.conductivity[0].values < 40


def measure_blindness(tools: Tools, system: Discrete, strategy: Strategy, correct: Corrector, window: int) -> float:
    """How many times larger than the next correction the error was, at worst, in a solve whose error is known.

    That solve is of A·u = 0, from u = 1, which has its full share of any trapped error. If it fails, this is infinite.
    It has to go deep, because a cycle that reproduces constants removes most of that share without seeing it.
    """
    start = system.operator.free.astype(np.float32)
    if system.closed:
        system.closed.regions.add(np.full(system.closed.regions.total, -1), start)
    run = Run(iterate := strategy.load(tools, system.with_source(0.0)), max_iterations=100, krylov=strategy.krylov)
    iterate.prepare(strategy.precision, window)
    iterate.start(start)
    run.record(run.measure())
    worst = 1.0
    while not (error := max(map(abs, iterate.extent()))) < 1e-6:
        if run.hopeless(run.history, run.floor, LAST_RESORT):
            return math.inf
        e = correct(iterate.r)
        worst = max(worst, error * iterate.scale / (iterate.largest(e) or 1e-300))
        run.step(e, run.history, strategy)
    return worst
