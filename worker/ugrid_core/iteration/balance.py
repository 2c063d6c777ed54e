"""Makes the flows as accurate as u.

What leaks through a poor conductor can be far less than what a small error in u amounts to in a good one.
"""

import math

import numpy as np

from ..backends.base import Corrector
from ..discretise import Discrete
from ..discretise.flows import Budget
from ..strategies.base import Strategy
from .run import Run


def settle_flows(system: Discrete, run: Run, correct: Corrector, strategy: Strategy) -> float:
    """Iterates until the flows stop changing, as far as `etol` asks or rounding allows. Returns their likely error."""
    changes, before = [math.inf], None
    while True:
        now = np.array(list(Budget(system, run.iterate.solution()).flows().values()))
        changes += [] if before is None else [float(np.abs(now - before).sum())]
        # No flow is off by more than the sum of the residual's sizes.
        bound = run.norm * math.sqrt(system.traits.unknowns) * system.scale * system.grid.volume
        doubt, before = min(bound, max(changes[-1], changes[-2:][0] / 10)), now
        stuck = len(changes) > 4 and changes[-1] > changes[-4] / 2
        if doubt <= (run.goal.etol or math.inf) * np.abs(now).sum() or stuck or not math.isfinite(doubt):
            return doubt
        if run.iterations >= run.max_iterations:
            return doubt
        run.step(correct(run.iterate.r), [], strategy)
