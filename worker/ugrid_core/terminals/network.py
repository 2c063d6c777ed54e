"""Terminals as a network of conductances: between each two, and from each to all else that is fixed, the *ground*.

Star-mesh transforms take out one terminal after another. They never subtract, so a weak link keeps its digits beside
strong ones (Grassmann, Taksar and Heyman's form of elimination). That factors the conductance matrix as L·D·Lᵀ, and
the resistance between i and j is the squared distance between columns i and j of D^(−1/2)·L⁻¹.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from ugrid_protocol.arrays import Array

from ..interrupts import look_up


class Network(NamedTuple):
    links: Array  # symmetric, and 0 on the diagonal
    leaks: Array  # to the ground

    def matrix(self) -> Array:
        return np.asarray(np.diag(self.leaks + self.links.sum(axis=1)) - self.links)

    def factors(self) -> tuple[Array, Array]:
        """L⁻¹ and D. The last terminal of a group with no ground has nothing left to link to, and is left out."""
        links, leaks, count = self.links.copy(), self.leaks.copy(), len(self.leaks)
        lower, pivots = np.eye(count), np.zeros(count)
        for k in range(count):
            later = slice(k + 1, None)
            pivots[k] = leaks[k] + links[k, later].sum()
            if pivots[k]:
                shares = links[k, later] / pivots[k]
                links[later, later] += np.outer(shares, links[k, later])
                leaks[later] += shares * leaks[k]
                lower[later, k] = -shares
        return solve_triangular(lower, np.eye(count), lower=True)[pivots != 0], pivots[pivots != 0]


def resistances(network: Network, errors: Network) -> tuple[Array, float]:
    """Those between terminals that a path joins; and the most that any of them, or any conductance, is off by.

    That is the largest eigenvalue of the errors' matrix, relative to the network's own.
    """
    inverse, pivots = network.factors()
    look_up()
    places = inverse.T / np.sqrt(np.abs(pivots))
    # A wave can make some pivots negative, whose terms then cancel the others.
    plus, minus = (cdist(part, part, "sqeuclidean") for part in (places[:, pivots > 0], places[:, pivots < 0]))
    cancelling = np.divide(plus + minus, np.abs(plus - minus), np.ones_like(plus), where=plus != minus).max()
    error = np.linalg.eigvalsh(places.T @ errors.matrix() @ places).max(initial=0) * cancelling
    return plus - minus, float(error)
