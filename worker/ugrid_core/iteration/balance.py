"""Makes the flows as accurate as u.

What leaks through a poor conductor can be far less than what a small error in u amounts to in a good one.
"""

import math

import numpy as np

from ..backends.base import Corrector
from ..discretise import Discrete
from ..discretise.flows import flows
from ..strategies.base import Strategy
from .run import Run


def settle_flows(system: Discrete, run: Run, correct: Corrector, strategy: Strategy) -> float:
    """Iterates until the flows stop changing, as far as `etol` asks or rounding allows. Returns their likely error."""
    changes, before = [math.inf], None
    while True:
        now = np.array(list(flows(system, run.iterate.solution()).values()))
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


def flow_warning(found: dict[str, float], doubt: float, etol: float | None) -> list[str]:
    gross, off = sum(map(abs, found.values())), max(abs(sum(found.values())), doubt)
    if sum(amount != 0 for amount in found.values()) < 2 or off <= max(1e-3, etol or 0) * gross:
        return []
    return [
        f"The flows may be off by {off:.2g}, which is {off / gross:.2g} of their total size. Unless they are all meant "
        "to be 0, take any offset out of u, or raise max_iterations if the solve used them all."
    ]
