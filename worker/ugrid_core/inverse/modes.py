"""The eigenvalues of a sparse matrix that lie nearest 0, and their vectors.

The null vectors are known: each is constant on one closed region. The rest are found by ARPACK on the inverse. It
follows a single vector, and so can miss copies of a repeated eigenvalue. So what it finds joins an orthonormal basis
of an invariant subspace, and it looks again outside that subspace until nothing nearer 0 turns up. The eigenpairs are
then those of the matrix within the subspace. Since the basis holds Schur vectors, none of this needs symmetry.
"""

import inspect
import warnings
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigs, eigsh, norm, splu

from ugrid_protocol import AccuracyWarning
from ugrid_protocol.arrays import Array

# What a few products and sums of float64 may be off by, as a share of their terms.
_ROUNDING = 64 * float(np.finfo(np.float64).eps)
# Up to this many unknowns, LAPACK finds all eigenvalues in about the time of one search by ARPACK.
_DENSE_SIZE = 300
# ARPACK keeps two vectors for each one wanted, and needs room outside those already found. So LAPACK also takes over
# where more than this share of all eigenvalues is wanted.
_DENSE_SHARE = 0.2
# ARPACK's relative residual: ten times the error that the inverse has by default.
_RESIDUAL = 1e-9
# Eigenvalues this close, relative to their size, are copies of one. It leaves a margin over the residual.
_SAME = 10 * _RESIDUAL
# The inverse's error is a share of its largest eigenvalue. One that is this many times smaller has lost three digits,
# and waits for a later search, from which the large one is gone.
_WIDEST_RANGE = 1e3
# Likewise, a vector waits if less than this share of it lies outside the basis: its error would be magnified.
_LEAST_NEW = 1e-2
# A matrix and its transpose have the same eigenvalues. Well-conditioned ones come out within about the residual, so a
# relative difference of this size means that four digits or more were lost.
_AGREEMENT = 1e-5


def is_symmetric(matrix: Any) -> bool:
    """To within the rounding of each entry, so that the weak links of a medium count as much as the strong."""
    matrix = csr_array(matrix)
    return not ((abs(matrix - matrix.T) - _ROUNDING * abs(matrix)).data > 0).any()


def closed_regions(matrix: Any) -> Array:
    """For each row, the number of its closed region, or −1. Those are connected sets of rows that each sum to 0."""
    matrix = csr_array(matrix)
    count, region = connected_components(matrix != 0, directed=False)
    leaks = np.abs(matrix.sum(axis=1)) > _ROUNDING * abs(matrix).sum(axis=1)
    closed = np.bincount(region, leaks, count) == 0
    return np.where(closed[region], (np.cumsum(closed) - 1)[region], -1)


def nearest_zero(matrix: Any, inverse: Any, volumes: Array, closed: Array, count: int) -> tuple[Array, Array]:
    """`count` eigenvalues in order of size, and their vectors as columns, each with a largest entry of +1.

    `volumes` are those of the rows' cells, and `closed` is as `closed_regions` gives it.
    """
    # Scaling by the roots of the volumes keeps the eigenvalues, and makes the matrix symmetric unless there is flow.
    roots = np.sqrt(volumes / volumes.max())
    to_scaled, from_scaled = diags_array(roots), diags_array(1 / roots)
    scaled, null = csr_array(to_scaled @ matrix @ from_scaled), _null_vectors(closed, roots)
    zeros = min(count, null.shape[1])
    values, vectors = np.zeros(zeros), (closed[:, None] == np.arange(zeros)).astype(np.float64)
    if count > zeros:
        scaled_inverse = aslinearoperator(to_scaled) @ aslinearoperator(inverse) @ aslinearoperator(from_scaled)
        others, their_vectors = _beyond_null(scaled, scaled_inverse, null, count - zeros)
        values, vectors = np.concatenate([values, others]), np.hstack([vectors, from_scaled @ their_vectors])
    peaks = np.abs(vectors).argmax(axis=0), np.arange(count)
    vectors /= vectors[peaks]
    vectors[peaks] = 1  # a complex division may round
    return values, vectors


def _null_vectors(closed: Array, roots: Array) -> Any:
    """Those of the scaled matrix, as sparse orthonormal columns: a porous medium may have thousands."""
    rows = np.flatnonzero(closed >= 0)
    lengths = np.sqrt(np.bincount(closed[rows], roots[rows] ** 2))
    return csc_array((roots[rows] / lengths[closed[rows]], (rows, closed[rows])), (len(closed), len(lengths)))


def _beyond_null(matrix: Any, inverse: Any, null: Any, count: int) -> tuple[Array, Array]:
    """The eigenpairs nearest 0, apart from those of the closed regions."""
    symmetric, size = is_symmetric(matrix), matrix.shape[0] - null.shape[1]
    if size <= _DENSE_SIZE or count > _DENSE_SHARE * size:
        basis = transposes_basis = _all_but(null)
    else:
        if null.shape[1] and not symmetric:
            inverse = _inverse_but_for_constants(matrix, null)
        inverse = inverse * norm(matrix, 1)  # no eigenvalue is then under 1, and ARPACK's tolerance stays relative
        basis = _invariant_basis(inverse, null, count, symmetric)
        transposes_basis = basis if symmetric else _invariant_basis(inverse.T, null, count, symmetric)
    image = matrix @ basis
    values, weights = linalg.eigh(basis.T @ image) if symmetric else _eigenpairs(basis.T @ image)
    chosen = np.lexsort((-values.imag, np.abs(values)))[:count]
    values, weights = values[chosen], weights[:, chosen]
    if not values.imag.any():
        values, weights = values.real, weights.real
    vectors = basis @ weights
    if not symmetric:
        # With flow, a mode is not orthogonal to the constants. Its share c of them follows from A·v = λ·v.
        vectors += null @ (null.T @ image @ weights / np.where(values == 0, np.inf, values))
        transposes = linalg.eigvals(transposes_basis.T @ (matrix.T @ transposes_basis))
        _warn_unless_agreed(values, transposes, _ROUNDING * norm(matrix, 1))
    return values, vectors


def _all_but(null: Any) -> Array:
    """An orthonormal basis of all that is orthogonal to the null vectors."""
    size, closed = null.shape
    return linalg.qr(null.toarray())[0][:, closed:] if closed else np.eye(size)


def _inverse_but_for_constants(matrix: Any, null: Any) -> Any:
    """For closed regions with flow, where the solver's inverse takes only sources that happen to balance.

    This solves A·x + N·c = b by LU, with N the null vectors. Since x is open by a constant in each region, one of its
    entries there is set to 0, and that entry's column serves for c.
    """
    size, regions = null.shape
    pins = null.indices[null.indptr[:-1]]
    unpinned = np.ones(size)
    unpinned[pins] = 0
    to_pins = csr_array((np.full(regions, norm(matrix, 1)), (np.arange(regions), pins)), (regions, size))
    # Flow can cut a region in two, each part with a 0 of its own. A shift the size of rounding keeps LU going.
    shifted = matrix + diags_array(_ROUNDING * matrix.diagonal())
    factors = splu(csc_array(shifted @ diags_array(unpinned) + null @ to_pins))
    return LinearOperator(
        matrix.shape,
        lambda b: unpinned * factors.solve(b.ravel()),
        lambda b: factors.solve(unpinned * b.ravel(), "T"),
        dtype=np.float64,
    )


def _invariant_basis(inverse: Any, null: Any, count: int, symmetric: bool) -> Array:
    """Orthonormal columns that span, with the null vectors, the `count` largest eigenvectors of `inverse`, or more."""
    rng = np.random.default_rng(0)
    basis, found = np.empty((inverse.shape[0], 0)), list[float]()  # with the size of an eigenvalue for each column

    def outside(vectors: Array) -> Array:
        vectors = vectors - null @ (null.T @ vectors)
        return np.asarray(vectors - basis @ (basis.T @ vectors))

    deflated = LinearOperator(inverse.shape, lambda b: outside(inverse @ outside(b)), dtype=np.float64)
    while True:
        start = outside(rng.standard_normal(len(basis)))
        values, vectors = _largest(deflated, max(count - len(found), 1), start, rng, symmetric)
        complete = len(found) >= count and abs(values[0]) <= sorted(found)[-count] * (1 + _SAME)
        for index, (value, vector) in enumerate(zip(values, vectors.T, strict=True)):
            parts = np.column_stack([vector.real, vector.imag] if value.imag else [vector.real])
            new, triangle = linalg.qr(outside(parts), mode="economic")
            reliable = abs(value) * _WIDEST_RANGE >= abs(values[0]) and linalg.svdvals(triangle)[-1] >= _LEAST_NEW
            if reliable or index == 0:  # the first has nothing to wait for
                basis = np.hstack([basis, linalg.qr(outside(new), mode="economic")[0]])
                found += [abs(value)] * new.shape[1]
        if complete:
            return basis


def _largest(operator: Any, count: int, start: Array, rng: np.random.Generator, symmetric: bool) -> tuple[Array, Array]:
    """One search by ARPACK, with the largest eigenvalue first."""
    search = eigsh if symmetric else eigs
    # It draws a new start where one runs out. Older versions of SciPy take no generator for that.
    seeded = {"rng": rng} if "rng" in inspect.signature(search).parameters else {}
    values, vectors = search(operator, count, v0=start, tol=_RESIDUAL, **seeded)
    order = np.argsort(-np.abs(values), kind="stable")
    return values[order], vectors[:, order]


def _eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """Of a dense matrix. Rounding may split a repeated real eigenvalue into a complex pair. That is undone."""
    values, vectors = linalg.eig(matrix)
    split = np.abs(values.imag) <= _SAME * np.abs(values)
    real_vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
    return np.where(split, values.real, values), np.where(split, real_vectors, vectors)


def _warn_unless_agreed(values: Array, transposes: Array, rounding: float) -> None:
    differences = np.abs(values[:, None] - transposes).min(axis=1)
    doubtful = np.flatnonzero(differences > _AGREEMENT * np.abs(values) + rounding)
    if len(doubtful):
        warnings.warn(
            f"{len(doubtful)} of the eigenvalues are ill-conditioned, as strong flow makes them: the first, "
            f"{values[doubtful[0]]:.6g}, differs by {differences[doubtful[0]]:.2g} from the nearest one of the "
            "transposed matrix, which should be the same. Do not rely on them, or on their fields.",
            AccuracyWarning,
            stacklevel=5,  # the caller of LinearSystem.modes
        )
