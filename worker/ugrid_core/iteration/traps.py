"""Whether a strategy sees the regions that a flow cuts off.

Where the flow comes out of a point or a wall, u is tied to its boundary values only by diffusion against the flow,
which fades exponentially. An error there leaves next to no residual, and a cycle may not see it either.
"""

import numpy as np

from ugrid_protocol.grid import along

from ..backends.base import Corrector
from ..discretise import Discrete
from ..strategies.base import Strategy, Tools
from .goal import Goal
from .run import Run


def may_trap(system: Discrete) -> bool:
    """A flow cannot if it is weak, or if it has no divergence and meets only fixed nodes."""
    traits, velocities = system.traits, system.form.velocity
    if traits.drift < 8 and traits.peclet < 0.3:
        return False
    if traits.walls or traits.contrast > 1:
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


def sees_traps(tools: Tools, system: Discrete, strategy: Strategy, correct: Corrector, window: int) -> bool:
    """Solves A·u = 0 from u = 1, which has its full share of any such error, and looks at what is left."""
    start = system.operator.free.astype(np.float32)
    if system.floating:
        system.floating.regions.add(np.full(system.floating.regions.total, -1), start)
    run = Run(strategy.load(tools, system.with_source(0.0)), max_iterations=60, goal=Goal(etol=1e-3, span=1.0))
    run.iterate.prepare(strategy.precision, window)
    run.iterate.start(start)
    run.reference = run.measure()
    run.record(run.reference)
    run.advance(correct, strategy)
    return float(np.abs(run.iterate.solution()).max()) < 1e-2
