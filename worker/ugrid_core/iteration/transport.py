"""The flow between two sides at different values, taken from the energy.

Of all u with those values, the solution dissipates least, and what it dissipates is the flow times the difference.
So the energy is off by only the square of u's error, and is right in half the iterations that u needs.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.checks import driven_axis

from ..discretise import Discrete

DEFAULT_TOLERANCE = 1e-4
_LEAST_RATE = 0.1  # the error is reckoned as if the steps' energies shrank no faster


class Conduction:
    """Follows one solve. `energy` and `error` belong to the u that it last looked at."""

    def __init__(self, system: Discrete) -> None:
        problem, regions = system.grid.problem, system.regions
        self.system, self.axis = system, driven_axis(problem)
        self.tolerance = problem.transport_tol or DEFAULT_TOLERANCE
        self.ends: list[Any] = [side["value"] for side in system.grid.faces[2 * self.axis :][:2]]  # type: ignore[index]
        contacts = list(system.boundaries.contacts()) if regions else []
        touched = [regions.holding(each.nodes[each.transmissibility > 0]) for each in contacts] if regions else []
        self.percolates = len(touched) == 2 and bool(np.intersect1d(touched[0], touched[1]).size)
        self.energy, self.error = (math.inf, math.inf) if self.percolates else (0.0, 0.0)
        self._gains: list[float] = []
        self._least = math.inf  # of the energies so far, none of which can be under the true one
        # A cell that touches both sides has one sink for the two, which hides what passes straight through it.
        is_thin = self.percolates and problem.shape[self.axis] == 1
        self._straight = (
            float(contacts[0].transmissibility.sum()) / 2 * (self.ends[0] - self.ends[1]) ** 2 if is_thin else 0.0
        )

    def ramp(self) -> Array:
        """The solution for a uniform medium, which is a good start."""
        shape, (first, last) = self.system.grid.shape, self.ends
        line = first + (last - first) * (np.arange(shape[self.axis]) - 0.5) / (shape[self.axis] - 2)
        return np.broadcast_to(line.reshape(-1, *[1] * (len(shape) - 1 - self.axis)), shape).astype(
            np.float32, order="C"
        )

    def is_settled(self, iterate: Any, exact: bool = False, stalled: bool = False) -> bool:
        """Call it after each step. `exact` says that u is known to be right, so that only the energy is needed.

        `stalled` says that the residual has stopped falling short of rounding. A resting energy then proves nothing.
        """
        if not self.percolates:
            return True
        before, self.energy = self.energy, iterate.energy() + self._straight
        # A rise, which only a failing iteration or rounding can cause, is no more a sign of rest than a fall is.
        self._gains += [abs(before - self.energy)] * math.isfinite(before)
        self._least = min(self._least, self.energy)
        if exact:
            self.error = 0.0
        elif stalled:
            self.error = math.inf
        elif len(gains := self._gains[-3:]) > 1 and self._least > 0:
            rates = [later / earlier if earlier else float(later > 0) for earlier, later in pairwise(gains)]
            rate = min(max(*rates, _LEAST_RATE), 0.9)
            self.error = (1.5 * gains[-1] * rate / (1 - rate) + self.energy - self._least) / self._least
        return self.error <= self.tolerance
