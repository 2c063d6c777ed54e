"""Floating terminals hold no heat, so their values follow at once from the free nodes around them.

With K the flows among terminals, B what their values put into free nodes, and E what the free nodes take from them,
the values are K⁻¹·E·u. So the operator on the free nodes alone is A − B·K⁻¹·E. This is static condensation.
"""

import numpy as np
from scipy.sparse.linalg import splu

from ugrid_protocol.arrays import Array, Mask

from ..discretise.residual import new_field
from ..discretise.terminals import Terminals


class Condensed:
    def __init__(self, terminals: Terminals, floating: Mask) -> None:
        self.terminals, self.floating, self._chosen = terminals, floating, np.flatnonzero(floating)
        self._nodes, weights = np.unique(terminals.contacts.nodes), terminals.contacts.weights
        self._given, self._taken = (
            terminals.into_nodes(each, self._nodes)[:, self._chosen] for each in (weights, weights - terminals.volumes)
        )
        self._among = splu(terminals.among_themselves()[self._chosen][:, self._chosen].tocsc())

    def add_inflow(self, u: Array, out: Array, transposed: bool) -> None:
        """Adds B·K⁻¹·E·u, or the same with its transpose."""
        given, taken = (self._taken, self._given) if transposed else (self._given, self._taken)
        out[self._nodes] += given @ self._among.solve(taken.T @ u[self._nodes], "T" if transposed else "N")

    def values(self, u: Array, flows: Array | float = 0.0) -> Array:
        """Of all terminals, for a field that is 0 at the floating ones, and the flows that those are to have."""
        values = self.terminals.values(u)
        values[self._chosen] = self._among.solve((flows - self.terminals.flows(u))[self._chosen])
        return values

    def filled(self, u: Array) -> Array:
        np.copyto(field := new_field(u.size), u)
        return self.terminals.bodies.fill(field, self.values(u))
