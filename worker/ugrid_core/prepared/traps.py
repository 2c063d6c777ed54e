"""Whether a strategy sees the regions that a flow cuts off.

Where the flow comes out of a point or a wall, u is tied to its boundary values only by diffusion against the flow,
which fades exponentially. An error there leaves next to no residual, and a cycle may not see it either.
"""

import math

import numpy as np

from ugrid_protocol.grid import along

from ..discretise import Discrete
from ..iteration.criteria.base import Judgement
from ..iteration.loop import iterate_until
from ..iteration.stagnation import obstacle
from ..iteration.state import Iteration
from ..strategies import thresholds
from ..strategies.base import LAST_RESORT
from .resonance import Begin

# A divergence d that filled the grid would weaken the ties by about exp(d·L²/8α). From e⁵, that is worth measuring.
_SPREADING = 8 * 5
# The share of the known error that may be left. Krylov steps can remove much of a trapped one along with the rest.
_DEPTH = 1e-6
_MOST_ITERATIONS = 100  # as many as a solve gets by default


def may_trap(system: Discrete) -> bool:
    """A flow cannot if it is weak, or if it has no divergence and meets only fixed nodes."""
    traits, velocities = system.traits, system.form.flow.components
    if traits.drift < thresholds.ONE_WAY_DRIFT and traits.peclet < thresholds.ONE_WAY_PECLET:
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
        return not np.max(spread) * length**2 / system.form.conductivity[0].values < _SPREADING


class _KnownError:
    """The criterion for a solve whose answer is 0, so that u is the error."""

    def __init__(self) -> None:
        self.sizes: list[float] = []
        self.worst = 1.0  # of the error over the next correction

    def judge(self, iteration: Iteration) -> Judgement:
        iterate, self.sizes = iteration.iterate, iteration.norms
        if (error := max(map(abs, iterate.extent()))) < _DEPTH:
            return "done"
        if reason := obstacle(iteration, self.sizes, iteration.floor, LAST_RESORT):
            return reason
        seen = iterate.largest(iteration.correction()) / iterate.scale
        self.worst = max(self.worst, error / seen if seen else math.inf)
        return "step"


def measure_safety_factor(system: Discrete, begin: Begin) -> float:
    """How many times larger than the next correction the error was, at worst, in a solve whose error is known.

    That solve is of A·u = 0, from a positive u, which has its full share of any trapped error. If it fails, this is
    infinite. The start is no constant, since a coarse level holds one exactly, and would remove it without seeing it.
    """
    held = system.held_nodes()
    places = np.ix_(*(np.linspace(0, 1, n, dtype=np.float32) for n in held.shape))
    start = held * np.exp(-sum(places) / held.ndim)
    iteration = begin(system.with_source(0.0), start, _MOST_ITERATIONS)
    return math.inf if iterate_until([known := _KnownError()], iteration) else known.worst
