"""A problem as a SciPy matrix, straight from the documented formulas.

It shares no code with ugrid_core. Peers solve this matrix, and tests and benchmarks check answers against it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ugrid_protocol import Problem


@dataclass
class Assembled:
    """matrix · u[free] = rhs. Poisson and Helmholtz are negated, which makes the diagonal positive."""

    problem: Problem
    matrix: sparse.csr_matrix
    rhs: np.ndarray
    free: np.ndarray
    fixed_values: np.ndarray  # the solution everywhere else

    def residual(self, unknowns: np.ndarray) -> float:
        """‖f − Au‖ / ‖f̃‖, for the free nodes' values or a whole grid."""
        unknowns = unknowns[self.free] if unknowns.ndim == 2 else unknowns
        unit = np.abs(self.rhs).max(initial=0) or 1.0
        left = np.sqrt(np.square((self.rhs - self.matrix @ unknowns) / unit).sum())
        return float(left / (np.sqrt(np.square(self.rhs / unit).sum()) or 1.0))

    def solve(self) -> np.ndarray:
        u = self.fixed_values.copy()
        u[self.free] = spsolve(self.matrix.tocsc(), self.rhs) if self.rhs.size else 0
        return u


def assemble(problem: Problem) -> Assembled:
    shape, flowing = problem.shape, problem.equation == "convection_diffusion"

    def field(key: str, default: float = 0.0) -> np.ndarray:
        value = getattr(problem, key, None)
        return np.broadcast_to(np.asarray(default if value is None else value, float), shape)

    wall, fixed = field("wall_mask") != 0, field("boundary_mask") != 0
    fixed[[0, -1]] = fixed[:, [0, -1]] = True
    fixed &= ~wall
    free = ~fixed & ~wall
    i, j = np.nonzero(free)
    number = np.full(shape, -1, np.int32)
    number[free] = own = np.arange(i.size, dtype=np.int32)
    kappa = field("alpha") if flowing else field("conductivity", 1.0)
    rhs = field("rhs")[free] * (1 if flowing else -1)
    diagonal = field("beta")[free] - field("k2")[free]
    entries = []
    for di, dj in ((-1, 0), (0, -1), (0, 1), (1, 0)):
        there, h = (i + di, j + dj), problem.spacing[0 if di else 1]
        is_wall, is_fixed, is_free = wall[there], fixed[there], free[there]
        here = kappa[free]
        face = 2 / (1 / here + 1 / np.where(is_wall, here, kappa[there]))
        outwards = di * field("velocity_y")[free] if di else dj * field("velocity_x")[free]
        upwind = getattr(problem, "scheme", "") == "upwind"
        # The coefficient of (u there − u here).
        link = -face / h**2 + (np.minimum(outwards, 0) / h if upwind else outwards / (2 * h))
        diagonal -= np.where(is_wall, 0, link)
        rhs[is_wall] -= (link * h / face)[is_wall] * field("wall_flux")[there][is_wall]
        rhs[is_fixed] -= link[is_fixed] * field("boundary_values")[there][is_fixed]
        entries.append((link[is_free], own[is_free], number[there][is_free]))
    values, rows, columns = (np.concatenate(part) for part in zip((diagonal, own, own), *entries, strict=True))
    matrix = sparse.csr_matrix((values, (rows, columns)), shape=(i.size, i.size))
    return Assembled(problem, matrix, rhs, free, np.where(fixed, field("boundary_values"), 0.0))
