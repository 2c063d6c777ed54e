"""A problem as a matrix and an inverse, for SciPy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.errors import printable
from ugrid_protocol.problem import require_one_system

from ..copies import Copies
from ..discretise.matrix import entries_of
from ..discretise.system import FIXED
from ..solver import shared_solver
from .modes import closed_regions, is_symmetric, nearest_zero
from .sources import remove_imbalance, solve_for


@dataclass(frozen=True)
class LinearSystem:
    """matrix @ u[free] = rhs, in the units and with the signs of the problem's own equation."""

    matrix: Any  # a SciPy CSR array
    rhs: Array  # the source, with what the boundaries add
    free: Mask
    inverse: Any  # a SciPy LinearOperator, which builds its levels once
    preconditioner: Any = field(default=None, kw_only=True)  # one cycle on those levels, which is not quite linear
    # For each row, its cell's volume in any unit, and the number of its closed region or −1. Without them, `modes`
    # has only the matrix to go by.
    _volumes: Array | None = field(default=None, kw_only=True, repr=False, compare=False)
    _closed: Array | None = field(default=None, kw_only=True, repr=False, compare=False)

    @cached_property
    def symmetric(self) -> bool:
        """Whether `matrix` is, as `eigsh`, `lobpcg` and `cg` assume. Flow and axisymmetry each make it not so."""
        return is_symmetric(self.matrix)

    def modes(self, k: int) -> tuple[Array, Array]:
        """The k eigenvalues of `matrix` nearest 0, in that order, and their fields, as an array [k, *shape].

        A field is 0 off the free entries, and its largest entry is +1. Each closed region gives an eigenvalue 0, with
        a field that is 1 there. With flow both may be complex, and an AccuracyWarning says if the eigenvalues are too
        ill-conditioned to trust. Raises NotConverged if `inverse` does.

        An insulated unit square has the eigenvalues −(m² + n²)π²:

        >>> from ugrid_core import Poisson
        >>> values, fields = linear_system(Poisson(shape=(64, 64), spacing=1 / 64, sides={"*": "insulated"})).modes(4)
        >>> print((values / np.pi**2).round(2), fields.shape)
        [ 0. -1. -1. -2.] (4, 64, 64)
        """
        size = self.matrix.shape[0]
        if isinstance(k, bool) or not isinstance(k, Integral):
            raise InvalidProblem(
                "k", f"is {printable(repr(k))}, not an integer", "Give the number of modes, such as 6."
            )
        if not 1 <= k <= size:
            fix = f"Ask for 1 to {size} modes." if size else "Leave some entries free."
            raise InvalidProblem("k", f"is {k}, and the problem has {size} free entries, with a mode for each", fix)
        volumes = np.ones(size) if self._volumes is None else self._volumes
        closed = closed_regions(self.matrix) if self._closed is None else self._closed
        values, vectors = nearest_zero(self.matrix, self.inverse, volumes, closed, int(k))
        fields = np.zeros((k, *self.free.shape), vectors.dtype)
        fields[:, self.free] = vectors.T
        return values, fields


def linear_system(problem: Problem, *, device: str = "cpu") -> LinearSystem:
    """`inverse` is right to the problem's `etol`, or else to 1e-10, and raises NotConverged if it cannot be.

    A closed region makes the matrix singular. `inverse` then takes a vector's imbalance out, and gives zero mean.

    For `poisson` the matrix is ∇·κ∇, whose eigenvalues are negative. The lowest mode of the unit square is −2π²:

    >>> from ugrid_core import Poisson
    >>> system = linear_system(Poisson(shape=(129, 129), spacing=1 / 128))
    >>> print(system.modes(1)[0].round(2))
    [-19.74]
    """
    with (solver := shared_solver(device)).turn(require_one_system(problem, "linear_system")):
        prepared = solver.operator(Copies().detached(problem), reusable=True)
    system, operator = prepared.system, prepared.system.operator
    nodes = np.flatnonzero(free := operator.free)
    volumes = system.grid.volumes.at(nodes)
    factors = system.form.sign * system.scale / volumes  # from our rows to the user's
    size, rows, columns, values = entries_of(operator, nodes, pinned=False)
    rhs, given = system.whole_source().at(nodes), np.broadcast_to(system.boundary_values, free.shape)
    for face, offset in enumerate(system.grid.offsets):
        beside = np.flatnonzero(operator.kind.take(nodes + offset) == FIXED)
        rhs[beside] += np.add(*operator.link(face, nodes[beside])) * given.flat[nodes[beside] + offset]

    def exactly(source: Array, transpose: bool) -> Array:
        return solve_for(prepared, source, problem.etol or 1e-10, transpose)

    def roughly(source: Array, transpose: bool) -> Array:
        remove_imbalance(system, source, transpose)
        return (prepared.transposed() if transpose else prepared).cycle(source)

    def apply(solve: Callable[[Array, bool], Array], transpose: bool, b: Array) -> Array:
        if np.iscomplexobj(b):
            return apply(solve, transpose, b.real) + 1j * apply(solve, transpose, b.imag)
        if not np.isfinite(b).all():
            cause = f"holds {b.ravel()[(at := np.argmin(np.isfinite(b)))]} at [{at}]"
            raise InvalidProblem("the vector", cause, "Give finite numbers.")
        source = np.zeros(free.shape)
        source[free] = b.ravel() if transpose else b.ravel() / factors
        with solver.turn():
            u = solve(source, transpose)[free]
        return np.asarray(u / factors if transpose else u)

    inverse, cycle = (
        LinearOperator((size, size), partial(apply, solve, False), partial(apply, solve, True), dtype=np.float64)
        for solve in (exactly, roughly)
    )
    matrix = csr_array((values * factors[rows], (rows, columns)), (size, size))
    closed = system.closed.regions.holding(nodes) if system.closed else np.full(size, -1)
    free_entries = system.grid.crop(free)
    return LinearSystem(
        matrix, rhs * factors, free_entries, inverse, preconditioner=cycle, _volumes=volumes, _closed=closed
    )
