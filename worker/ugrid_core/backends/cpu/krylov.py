"""The small dense problem of a step of least residual.

The step is Σ yₖ·zₖ over the last few corrections, with the y that solves the normal equations (QᵀQ)·y = Qᵀr, for
Q = A·Z. That is the truncated generalised conjugate residual method (Eisenstat, Elman and Schultz, 1983).
"""

import numpy as np

from ugrid_protocol.arrays import Array

from ..constants import RIDGE


class Window:
    """The products among the last few qₖ = A·zₖ, which take turns in `size` places."""

    def __init__(self, size: int) -> None:
        self.size, self.count, self.gram = size, 0, np.zeros((size, size))

    def open(self) -> tuple[int, int]:
        """The place of the next direction, and how many are kept with it."""
        self.count += 1
        return (self.count - 1) % self.size, min(self.count, self.size)

    def best(self, parts: Array) -> Array:
        """The y that makes ‖r − Σ yₖ·qₖ‖ least. Each row of `parts` has a share of qₖ·q and qₖ·r, for the newest q."""
        newest, kept = (self.count - 1) % self.size, min(self.count, self.size)
        with np.errstate(all="ignore"):
            with_new, with_r = parts.sum(axis=0).reshape(kept, 2).T
            self.gram[newest, :kept] = self.gram[:kept, newest] = with_new
            gram = self.gram[:kept, :kept]
            unit = np.where(gram.diagonal() > 0, gram.diagonal() ** -0.5, 0)
            return np.asarray(unit * np.linalg.solve(gram * np.outer(unit, unit) + RIDGE * np.eye(kept), with_r * unit))
