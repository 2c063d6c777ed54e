"""Regions with walls all round and no reaction, where u is known only up to a constant.

Such a region has a solution only if its source and wall flux balance. The levels are built for the operator
with the diagonal of one node per region doubled: that matrix is regular, and for a balanced source its
solution also solves the singular one. Residuals always belong to the true operator.
"""

from dataclasses import dataclass, field

import numpy as np

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.checks import beside

from .equations import Form


@dataclass
class Floating:
    nodes: Array  # flat indices of the nodes in floating regions
    region: Array  # the region of each
    pins: Array  # one flat index per region
    flowing: Mask  # per region: with flow, the balance weighs nodes unequally and shows only in the solve
    warnings: list[str] = field(default_factory=list)

    def sums(self, values: Array) -> Array:
        return np.bincount(self.region, values.ravel()[self.nodes])

    def means(self, values: Array) -> Array:
        """Two passes, because a running sum over millions of nodes loses digits."""
        sizes = np.bincount(self.region)
        picked = values.ravel()[self.nodes]
        rough = np.bincount(self.region, picked) / sizes
        return rough + np.bincount(self.region, picked - rough[self.region]) / sizes

    def offsets(self, u: Array) -> Array:
        """What to add to u to give each region zero mean."""
        shift = np.zeros(u.shape)
        shift.flat[self.nodes] = -self.means(u)[self.region]
        return shift

    def balance(self, problem: Problem, source: Array, magnitude: Array) -> None:
        """Removes an imbalance that rounding explains from `source`, and refuses a larger one."""
        excess = np.where(self.flowing, 0.0, self.means(source))
        net, gross = excess * np.bincount(self.region), self.sums(magnitude)
        share = np.abs(net) / np.where(gross > 0, gross, 1.0)
        worst = int(np.argmax(share))
        if share[worst] > _rounding(problem):
            node = [int(i) for i in np.unravel_index(self.pins[worst], problem.shape)]
            sign = 1 if problem.equation == "convection_diffusion" else -1
            raise InvalidProblem(
                "rhs",
                f"the region around node {node} has walls all round, and its source and wall flux are out of "
                f"balance by {abs(net[worst]) * np.prod(problem.spacing):.3g} ({share[worst]:.2g} of their "
                "total size), so no solution exists",
                f"Add {-sign * excess[worst]:.17g} to rhs in that region, correct wall_flux, or fix u at a node.",
            )
        source.flat[self.nodes] -= excess[self.region]
        self.warnings.append(
            f"{len(self.pins)} region(s) have walls all round, which leaves a constant open: "
            "the solution of zero mean is returned for each."
        )
        if share[worst] > 1e-12:
            self.warnings.append(
                f"An imbalance of {share[worst]:.1e} of the source, within the input's rounding, was removed; "
                "residuals refer to the balanced source."
            )


def find_floating(problem: Problem, form: Form, free: Mask) -> Floating | None:
    from scipy.ndimage import label

    labels, count = label(free)
    held = np.zeros(count + 1, bool)
    held[labels[beside(~free & ~problem.wall_mask) | (form.reaction.values != 0)]] = True
    held[0] = True
    if held.all():
        return None
    nodes = np.flatnonzero(~held[labels])
    region = (np.cumsum(~held) - 1)[labels.ravel()[nodes]]
    pins = np.empty(region.max() + 1, np.intp)
    pins[region] = nodes
    moving = np.broadcast_to((form.velocity_x.values != 0) | (form.velocity_y.values != 0), free.shape)
    flowing = (np.bincount(region, moving.ravel()[nodes]) > 0) & (np.bincount(region) > 1)
    return Floating(nodes, region, pins, flowing)


def _rounding(problem: Problem) -> float:
    """The relative imbalance that rounding can cause. Lists in JSON lose their dtype, so the values decide."""
    for values in (problem.rhs, problem.wall_flux):
        with np.errstate(over="ignore"):
            single = np.array_equal(values, np.asarray(values).astype(np.float32), equal_nan=True)
        if isinstance(values, np.ndarray) and single and np.any(values):
            return 5e-7
    return 1e-11
