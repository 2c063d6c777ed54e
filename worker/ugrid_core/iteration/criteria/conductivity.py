"""The effective conductivity, taken from the energy.

By Dirichlet's principle, of all u with the sides' values the solution u* dissipates least, and what it dissipates is
the flow times the difference of those values. Any other u dissipates more by ‖u − u*‖²_A. So the energy is off by only
the square of u's error, and is right in half the iterations that u needs.

What each step gains in energy is a term of a series whose rest is the error (Hestenes and Stiefel, 1952).
"""

import math
from itertools import pairwise

from ...discretise.conduction import Conduction
from ..estimator import CHANCE_RATE, SLOWEST_RATE
from ..stagnation import has_stagnated, obstacle
from ..state import Iteration
from .base import Judgement

_MEMORY = 3  # gains from which the rate is taken
_MARGIN = 1.5  # the rate tends to rise as the quick parts of the error go


class ConductivityCriterion:
    """`energy` and its relative `error` belong to the u that it last judged."""

    def __init__(self, conduction: Conduction, tolerance: float) -> None:
        self.conduction, self.tolerance = conduction, tolerance
        self.energy, self.error = (math.inf, math.inf) if conduction.percolates else (0.0, 0.0)
        self.sizes: list[float] = []
        self._gains: list[float] = []
        self._least = math.inf  # of the energies so far, none of which can be under the true one
        self._count = -1

    @property
    def is_met(self) -> bool:
        return self.error <= self.tolerance

    def judge(self, iteration: Iteration) -> Judgement:
        self.sizes = iteration.norms
        if self.conduction.percolates and iteration.count != self._count:
            self._count = iteration.count
            self._follow(iteration)
        return "done" if self.is_met else obstacle(iteration, self.sizes, 0.0, iteration.strategy.patience) or "step"

    def _follow(self, iteration: Iteration) -> None:
        before, self.energy = self.energy, iteration.iterate.energy() + self.conduction.hidden_energy
        if math.isfinite(before):  # a rise, from a failing iteration or from rounding, is no sign of rest either
            self._gains.append(abs(before - self.energy))
        self._least = min(self._least, self.energy)
        gains = self._gains[-_MEMORY:]
        if not iteration.norm:
            self.error = 0.0
        elif iteration.is_above_rounding and has_stagnated(self.sizes):
            self.error = math.inf  # the energy also rests when the steps have stopped being of use
        elif len(gains) > 1 and self._least > 0:
            rates = [later / earlier if earlier else float(later > 0) for earlier, later in pairwise(gains)]
            rate = min(max(*rates, CHANCE_RATE), SLOWEST_RATE)
            # Only conjugate gradients take the steps that gain the most energy.
            margin = _MARGIN * (1 if iteration.strategy.conjugate else iteration.strategy.safety_factor)
            self.error = (margin * gains[-1] * rate / (1 - rate) + self.energy - self._least) / self._least
