"""The flows, each terminal's among them, and the flux.

What leaks through a poor conductor can be far less than what a small error in u amounts to in a good one. So u may
meet its tolerance well before they do. Missing this criterion fails no solve; the report warns of it.
"""

import math
from collections.abc import Collection

import numpy as np

from ugrid_protocol.arrays import Array

from ...discretise import Discrete
from ...discretise.flows import Budget
from ...strategies.base import NO_GAIN
from ..estimator import CHANCE_RATE
from ..state import Iteration
from .base import Judgement

FLUXES = frozenset({"flux", "face_flux"})
OUTPUTS = FLUXES | {"flows"}  # that call for this criterion
_PATIENCE = 3  # iterations over which a measure has to gain, since the flows' changes are erratic from one to the next
_FACES_OF_ROUNDING = 3  # a node's residual sums the rounding of four or six faces, and is at worst about thrice one's


class FlowsCriterion:
    def __init__(self, system: Discrete, etol: float, outputs: Collection[str]) -> None:
        self.system, self.etol, self.with_flux = system, etol, not FLUXES.isdisjoint(outputs)
        # A flux on faces may become a velocity, whose divergence is the residual. That has to go down to rounding.
        self.as_velocity = "face_flux" in outputs and system.operator.symmetric
        self.sizes: list[float] = []  # it leaves the kind of step as it is
        self.error = 0.0  # of the flows, in the user's units
        self._last: tuple[int, Budget] | None = None  # the version of u that was judged last, and its budget
        self._flows: Array | None = None
        self._changes, self._norms, self._count = [math.inf], list[float](), -1

    def judge(self, iteration: Iteration) -> Judgement:
        self._last = iteration.version, (budget := Budget(self.system, iteration.iterate.solution()))
        flows = np.append([*budget.flows().values()], budget.of_terminals)
        if iteration.count != self._count:
            self._changes += [] if self._flows is None else [float(np.abs(flows - self._flows).sum())]
            self._norms.append(iteration.norm)
        self._flows, self._count = flows, iteration.count
        self.error = min(self._bound(iteration, budget), self._recent_change())
        flows_done = not self.error > self.etol * np.abs(flows).sum() or is_stuck(self._changes)
        flux_done = self._is_flux_met(iteration, budget) or is_stuck(self._norms)
        can_step = math.isfinite(self.error) and iteration.count < iteration.max_iterations
        return "step" if can_step and not (flows_done and flux_done) else "done"

    def budget_of(self, iteration: Iteration) -> Budget | None:
        """That of the current u, if it has been judged."""
        return self._last[1] if self._last and self._last[0] == iteration.version else None

    def _bound(self, iteration: Iteration, budget: Budget) -> float:
        """No flow is off by more than Σ|r|, which is at most √n·‖r‖."""
        return iteration.norm * math.sqrt(self.system.traits.unknowns) * budget.unit

    def _recent_change(self) -> float:
        """What the last step changed the flows by, which tells their error. Infinite until two steps have."""
        *earlier, last = self._changes
        return max(last, CHANCE_RATE * earlier[-1]) if earlier else last

    def _is_flux_met(self, iteration: Iteration, budget: Budget) -> bool:
        if self.as_velocity and iteration.norm > iteration.floor:
            return False
        return not (self.with_flux and flux_error(iteration) > self.etol * budget.peak)


def is_stuck(sizes: list[float]) -> bool:
    return len(sizes) > _PATIENCE + 1 and sizes[-1] > NO_GAIN * sizes[-1 - _PATIENCE]


def flux_error(iteration: Iteration) -> float:
    """About the largest error in what passes through one face, in the system's units.

    A node's residual is what its faces fail to balance by. A smooth residual adds up on its way out of the domain, to
    about its 2-norm in all. That of rounding changes sign from node to node, and does not add up.
    """
    return iteration.peak / _FACES_OF_ROUNDING if iteration.norm <= iteration.floor else iteration.norm
