"""A problem as a matrix and an inverse, for SciPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array, Mask

from ..discretise.matrix import entries_of
from ..discretise.system import FIXED
from ..solver import shared_solver
from .kept import Kept


@dataclass(frozen=True)
class LinearSystem:
    """matrix @ u[free] = rhs, in the units and with the signs of the problem's own equation."""

    matrix: Any  # a SciPy CSR array
    rhs: Array  # the source, with what the boundaries add
    free: Mask
    inverse: Any  # a SciPy LinearOperator, which builds its levels once


def linear_system(problem: Problem, *, device: str = "cpu") -> LinearSystem:
    """`inverse` is right to the problem's `etol`, or else to 1e-10, and raises NotConverged if it cannot be.

    For `poisson` the matrix is ∇·κ∇, whose eigenvalues are negative. The lowest mode of the unit square is −2π²:

    >>> from scipy.sparse.linalg import eigsh
    >>> from ugrid_core import Poisson
    >>> system = linear_system(Poisson(shape=(129, 129), spacing=1 / 128))
    >>> print(eigsh(system.matrix, 1, sigma=0, OPinv=system.inverse)[0].round(2))
    [-19.74]
    """
    kept = Kept(shared_solver(device), problem, keep_idle=True)
    system, operator = kept.system, kept.system.operator
    nodes = np.flatnonzero(free := operator.free)
    factors = system.form.sign * system.scale / system.grid.volumes.at(nodes)  # from our rows to the user's
    size, rows, columns, values = entries_of(operator, nodes, pinned=False)
    rhs, given = system.whole_source().at(nodes), np.broadcast_to(system.boundary_values, free.shape)
    for face, offset in enumerate(system.grid.offsets):
        beside = np.flatnonzero(operator.kind.take(nodes + offset) == FIXED)
        rhs[beside] += np.add(*operator.link(face, nodes[beside])) * given.flat[nodes[beside] + offset]

    def apply(b: Array, transpose: bool = False) -> Array:
        if np.iscomplexobj(b):
            return apply(b.real, transpose) + 1j * apply(b.imag, transpose)
        source = np.zeros(free.shape)
        source[free] = b.ravel() if transpose else b.ravel() / factors
        u = kept.solve_for(source, problem.etol or 1e-10, transpose)[free]
        return np.asarray(u / factors if transpose else u)

    inverse = LinearOperator((size, size), apply, lambda b: apply(b, True), dtype=np.float64)
    matrix = csr_array((values * factors[rows], (rows, columns)), (size, size))
    return LinearSystem(matrix, rhs * factors, system.grid.crop(free), inverse)
