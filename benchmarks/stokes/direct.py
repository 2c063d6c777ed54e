"""Stokes flow through a periodic image, by SciPy's LU. It shares no code with ugrid_core, and knows no other sides."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu


def mirrored(pores: np.ndarray) -> np.ndarray:
    """The periodic image that one with mirrored sides stands for."""
    return np.pad(pores, [(0, n) for n in pores.shape], "symmetric")


def flows(pores: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """[axis of the force, component, …]: the velocity on the face before each cell."""
    axes, size = range(pores.ndim), pores.size
    cells, identity = np.arange(size).reshape(pores.shape), sparse.identity(size, format="csr")
    before = [identity[np.roll(cells, 1, axis).ravel()] for axis in axes]
    viscous, gradients, opens = [], [], []
    for axis in axes:
        solids = 2 - pores.astype(int) - np.roll(pores, 1, axis)
        opens.append(is_open := (solids == 0).ravel())
        weights = np.where(solids == 2, 2.0, 1.0).ravel()
        terms = (
            (sparse.diags(shift @ weights) - shift) / spacing[other] ** 2
            for other in axes
            for shift in (before[other], before[other].T)
        )
        viscous.append(sparse.csr_matrix(sum(terms))[is_open][:, is_open])
        gradients.append(((identity - before[axis]) / spacing[axis])[is_open])
    gradient = sparse.vstack(gradients, format="csc")
    _, group = connected_components(abs(gradient.T) @ abs(gradient), directed=False)
    gradient = gradient[:, np.setdiff1d(cells, np.unique(group, return_index=True)[1])]  # each group's first is at 0
    found, counts = np.zeros((len(axes), len(axes) * size)), [int(each.sum()) for each in opens]
    if sum(counts):
        factors = splu(sparse.bmat([[sparse.block_diag(viscous), gradient], [gradient.T, None]], format="csc"))
        for axis in axes:
            force = np.append(np.repeat(np.eye(len(axes))[axis], counts), np.zeros(gradient.shape[1]))
            found[axis, np.concatenate(opens)] = factors.solve(force)[: sum(counts)]
    return found.reshape(len(axes), len(axes), *pores.shape)


def tensor_of(velocities: np.ndarray) -> np.ndarray:
    return velocities.reshape(*velocities.shape[:2], -1).mean(axis=-1)
