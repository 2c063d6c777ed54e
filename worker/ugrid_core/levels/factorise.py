"""LU factorisation on the host."""

from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from ugrid_protocol import UGridError
from ugrid_protocol.arrays import Array

# Up to this many columns, LAPACK's band solver beats SuperLU, whose fixed costs are high.
_WIDEST_BAND = 64


class Singular(UGridError):
    """A matrix has no inverse."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class Factors:
    """Of a matrix given by its entries. Those at one place add up."""

    def __init__(self, size: int, rows: Array, columns: Array, values: Array) -> None:
        if not np.isfinite(values).all():
            raise Singular
        self.size, self.nbytes = size, 0
        if not size:
            return
        self.width = width = int(np.abs(rows - columns).max(initial=0))
        self.sparse = None
        if width > _WIDEST_BAND + 1:
            self._factorise_sparse(csc_array((values, (rows, columns)), shape=(size, size)))
            return
        band = np.zeros((3 * width + 1, size), order="F")
        np.add.at(band, (2 * width + rows - columns, columns), values)
        if width < 32:  # LAPACK does not block, and so does not thread, below this
            self.band, self.pivots, info = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        else:
            # BLAS threads would gain nothing, and go on spinning beside the kernels' own.
            with _thread_pools().limit(limits=1, user_api="blas"):
                self.band, self.pivots, info = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if info:
            raise Singular
        self.nbytes = band.nbytes

    def _factorise_sparse(self, matrix: csc_array) -> None:
        # A symmetric ordering halves the fill, but only while pivots can stay on the diagonal.
        strong = (np.abs(matrix.diagonal()) >= 0.44 * abs(matrix).sum(axis=1)).all()
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-4} if strong else {}
        try:
            with _thread_pools().limit(limits=1, user_api="blas"):
                self.sparse = factors = splu(matrix, **options, options={"SymmetricMode": bool(strong)})
        except RuntimeError as error:
            raise (Singular if "singular" in str(error) else MemoryError)() from error
        self.nbytes = 12 * factors.nnz

    def solve(self, b: Array) -> Array:
        if not self.size:
            return b
        if self.sparse is None:
            return np.asarray(lapack.dgbtrs(self.band, self.width, self.width, b.astype(np.float64), self.pivots)[0])
        with _thread_pools().limit(limits=1, user_api="blas"):
            return np.asarray(self.sparse.solve(b.astype(np.float64)))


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
