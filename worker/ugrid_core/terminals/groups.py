"""Groups: regions of free nodes and terminals, as far as anything conducts between them."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ugrid_protocol import InvalidProblem
from ugrid_protocol.arrays import Array, Mask

from ..discretise import Discrete
from ..discretise.closed import anywhere
from ..discretise.regions import Regions, find_regions


def components(count: int, one: Array, other: Array) -> tuple[int, Array]:
    """How many there are in a graph with these edges, and that of each node."""
    edges = sparse.coo_array((np.ones(len(one), np.bool_), (one, other)), (count, count))
    total, found = connected_components(edges, directed=False)
    return total, found


class Groups:
    def __init__(self, system: Discrete) -> None:
        assert system.terminals
        terminals, is_cut = system.terminals, math.isinf(system.traits.contrast + system.traits.stretch)
        self.system, self.terminals = system, terminals
        regions = system.regions or find_regions(system.grid, system.operator, is_cut)
        conducts, between, count = terminals.contacts.weights != 0, terminals.far >= 0, terminals.count
        owners, touched = terminals.owners[conducts], regions.holding(terminals.contacts.nodes[conducts])
        self.touching = sparse.csr_array((np.ones(len(owners)), (owners, touched)), (count, regions.total))
        one, other = np.append(owners, terminals.near[between]), np.append(count + touched, terminals.far[between])
        self.total, group = components(count + regions.total, one, other)
        self.of_terminals, of_regions = group[:count], group[count:]
        self.nodes = Regions(regions.edges, of_regions[regions.region], self.total)  # the free ones of each group
        self.is_grounded = np.zeros(self.total, bool)  # by anything but a terminal
        self.is_grounded[self.of_terminals[terminals.near[~between]]] = True
        if regions.total:
            self.is_grounded[of_regions[anywhere(regions, [system.form.reaction])]] = True
            self.is_grounded[self.nodes.holding(terminals.ties.nodes[terminals.ties.weights != 0])] = True

    def closed(self, has_value: Mask) -> Mask:
        """The groups with a terminal, in which nothing ties u to a value."""
        found = np.bincount(self.of_terminals, minlength=self.total) > 0
        found[self.of_terminals[has_value]] = False
        return found & ~self.is_grounded

    def firsts(self, chosen: Mask) -> Array:
        """The first terminal of each of some groups."""
        groups, firsts = np.unique(self.of_terminals, return_index=True)
        return np.asarray(firsts[chosen[groups]])

    def sums(self, field: Array, amounts: Array) -> Array:
        """Over each group's free nodes and terminals."""
        at_nodes = self.nodes.sums(field) if len(self.nodes.edges) else 0.0
        return np.asarray(at_nodes + np.bincount(self.of_terminals, amounts, self.total))

    def out_of_balance(self, group: int, amount: float) -> InvalidProblem:
        """`amount` is what enters in all, in the user's units."""
        labels = self.terminals.bodies.labels[self.of_terminals == group]
        names = ", ".join(map(str, labels[:8])) + ", …" * (len(labels) > 8)
        return InvalidProblem(
            "terminal_conditions",
            f"nothing ties terminal{'s' * (len(labels) > 1)} {names} to a value, and the flows and sources there are "
            f"out of balance by {amount:.6g}, so no solution exists",
            f"Add {-amount:.12g} to the flow of one of them, or give one a value.",
        )
