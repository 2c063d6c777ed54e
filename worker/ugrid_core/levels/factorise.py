"""LU factorisation on the host."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from ugrid_protocol import UGridError
from ugrid_protocol.arrays import Array

from ..blas import one_blas_thread
from ..interrupts import current_watcher, look_up

# Up to this many columns, LAPACK's band solver beats SuperLU, whose fixed costs are high.
_WIDEST_BAND = 64


class Singular(UGridError):
    """A matrix has no inverse."""


class Factors:
    """Of a matrix given by its entries. Those at one place add up."""

    def __init__(self, size: int, rows: Array, columns: Array, values: Array) -> None:
        from scipy.linalg import lapack  # SciPy takes longer to import than most solves take, and they need none of it

        if not np.isfinite(values).all():
            raise Singular
        self.size, self.nbytes = size, 0
        if not size:
            return
        self.width = width = int(np.abs(rows - columns).max(initial=0))
        self.sparse: Any = None
        if width > _WIDEST_BAND + 1:
            self._factorise_sparse(rows, columns, values)
            return
        band = np.zeros((3 * width + 1, size), order="F")
        np.add.at(band, (2 * width + rows - columns, columns), values)
        if width < 32:  # LAPACK does not block, and so does not thread, below this
            self.band, self.pivots, info = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        else:
            with one_blas_thread():
                self.band, self.pivots, info = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if info:
            raise Singular
        self.nbytes = band.nbytes

    def _factorise_sparse(self, rows: Array, columns: Array, values: Array) -> None:
        from scipy.sparse import csc_array

        from .superlu import InChild, factorise

        matrix = csc_array((values, (rows, columns)), shape=(self.size, self.size))
        takes_long = self.size > 10_000 and self.size * self.width**2 > 5e9
        try:
            with one_blas_thread():
                self.sparse = InChild(matrix, look_up) if takes_long and current_watcher() else factorise(matrix)
        except RuntimeError as error:
            raise (Singular if "singular" in str(error) else MemoryError)() from error
        self.nbytes = 12 * self.sparse.nnz

    def solve(self, b: Array) -> Array:
        from scipy.linalg import lapack

        if not self.size:
            return b
        if self.sparse is None:
            return np.asarray(lapack.dgbtrs(self.band, self.width, self.width, b.astype(np.float64), self.pivots)[0])
        with one_blas_thread():
            return np.asarray(self.sparse.solve(b.astype(np.float64)))


class LastLevel(Protocol):
    """What solves on the last of the grid levels."""

    nbytes: int

    def solve(self, r: Array, out: Array) -> None: ...


Finish = Callable[[Array], LastLevel]  # makes that from the level's stencil


class Factorisation:
    """Solves A·e = r for a stencil of shape [3, 3, rows, columns]. Nodes with a zero stencil get 0."""

    def __init__(self, stencil: Array) -> None:
        self.active = stencil.any(axis=(0, 1))
        size = int(self.active.sum())
        number = np.full(np.add(self.active.shape, 2), -1, np.int32)
        number[1:-1, 1:-1][self.active] = np.arange(size)
        neighbours = np.ndarray(stencil.shape, np.int32, number, strides=number.strides * 2)
        entry = (stencil != 0) & (neighbours >= 0)
        rows = np.broadcast_to(neighbours[1, 1], stencil.shape)[entry]
        self.factors = Factors(size, rows, neighbours[entry], stencil[entry].astype(np.float64))
        self.nbytes = self.factors.nbytes

    def solve(self, r: Array, out: Array) -> None:
        """Writes e at the active nodes of `out`."""
        out[self.active] = self.factors.solve(r[self.active])
