"""Makes the flows and the flux as accurate as u.

What leaks through a poor conductor can be far less than what a small error in u amounts to in a good one.
"""

import math
from collections.abc import Collection

import numpy as np

from ..backends.base import Corrector
from ..discretise import Discrete
from ..discretise.flows import Budget
from ..strategies.base import Strategy
from .run import Run

FLUXES = frozenset({"flux", "face_flux"})
_PATIENCE = 3  # iterations in which a measure has to halve, or else count as stuck


def settle_flows(system: Discrete, run: Run, correct: Corrector, strategy: Strategy, outputs: Collection[str]) -> float:
    """Iterates until the flows, and perhaps the flux, are right to `etol`, or until that gains nothing more.

    A flux on faces may become a velocity, whose divergence is the residual. So for that, it goes on down to rounding.
    Returns the flows' likely error.
    """
    with_flux, as_velocity = not FLUXES.isdisjoint(outputs), "face_flux" in outputs and system.operator.symmetric
    etol, changes, before, norms = run.goal.etol or math.inf, [math.inf], None, list[float]()
    while True:
        budget = Budget(system, run.iterate.solution())
        now = np.array(list(budget.flows().values()))
        changes += [] if before is None else [float(np.abs(now - before).sum())]
        before, norms = now, [*norms, run.norm]
        # No flow is off by more than the sum of the residual's sizes. Short of that, the last change tells the error,
        # unless it was so much smaller than the one before that it may have been so by chance.
        bound = run.norm * math.sqrt(system.traits.unknowns) * budget.unit
        doubt = min(bound, max(changes[-1], changes[-2:][0] / 10))
        flows_done = not doubt > etol * np.abs(now).sum() or _is_stuck(changes)
        flux_open = (with_flux and flux_error(run) > etol * budget.peak) or (as_velocity and run.norm > run.floor)
        flux_done = not flux_open or _is_stuck(norms)
        if (flows_done and flux_done) or not math.isfinite(doubt) or run.iterations >= run.max_iterations:
            return doubt
        run.step(correct(run.iterate.r), [], strategy)


def _is_stuck(sizes: list[float]) -> bool:
    return len(sizes) > _PATIENCE + 1 and sizes[-1] > sizes[-1 - _PATIENCE] / 2


def flux_error(run: Run) -> float:
    """About the largest error in what passes through one face, in the system's units.

    A node's residual is what its faces fail to balance by. A smooth residual adds up on its way out of the domain, to
    about its 2-norm in all. That of rounding changes sign from node to node, and does not add up: it is the sum
    of the errors of a node's four or six faces.
    """
    return run.peak / 3 if run.norm <= run.floor else run.norm
