"""The conductances among terminals. Each column takes one solve, with its terminal at 1, and no field is kept.

What enters the other terminals and the ground is summed from u beside them, so nothing cancels. The flow out of the
terminal itself is their total.
"""

import math
from collections.abc import Callable

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.figures import TerminalMatrix

from ..discretise.residual import new_field
from ..iteration.criteria.base import Judgement
from ..iteration.criteria.flows import is_stuck
from ..iteration.estimator import CHANCE_RATE, SLOWEST_RATE
from ..iteration.state import Iteration, TerminalProgress
from ..iteration.tolerances import Tolerances
from ..prepared.inexact import InexactSolves
from ..prepared.operator import PreparedOperator
from .groups import Groups
from .network import Network, resistances

# A column is held to its own total. Clusters of terminals with weak links between them need more than that, which only
# the whole network shows. So there may be several passes, each this many times tighter than the last one's miss.
_MOST_PASSES, _MARGIN = 3, 4
_RATE_OVER_RESIDUAL = 2  # the flows' errors may shrink so many times more slowly than the residual
_QUICKEST_RATE = 0.02  # a step may take the residual down much further than that, and leave the flows behind


class _Settled:
    """A criterion: what u brings to each terminal and to the ground. Its changes are summed as a geometric series."""

    def __init__(self, read: Callable[[Array], Array], tolerance: float, count: int) -> None:
        self.read, self.tolerance, self.sizes = read, tolerance, list[float]()
        self.found, self.errors, self._change = np.zeros(count), np.full(count, math.inf), np.zeros(count)
        self._changes, self._count, self._norm = list[float](), 0, math.inf

    def judge(self, iteration: Iteration) -> Judgement:
        if iteration.count > self._count:
            self._take(self.read(iteration.iterate.solution()), iteration)
        self._count, self._norm = iteration.count, iteration.norm
        is_met = not iteration.norm or not self.errors.sum() > self.tolerance * np.abs(self.found).sum()
        return "done" if is_met or is_stuck(self._changes) or iteration.count >= iteration.max_iterations else "step"

    def _take(self, found: Array, iteration: Iteration) -> None:
        change, rate = np.abs(found - self.found), _RATE_OVER_RESIDUAL * iteration.norm / self._norm
        likely, steps = change, iteration.count - self._count
        rate = max(rate, (_QUICKEST_RATE if self._changes else CHANCE_RATE) ** steps)
        if steps == 1 and self._changes:
            rate = max(rate, change.sum() / (self._changes[-1] or 1))
            likely = np.maximum(change, CHANCE_RATE * self._change)
        rate = min(rate, SLOWEST_RATE) if iteration.is_above_rounding else 0.5
        self.found, self.errors, self._change = found, likely * rate / (1 - rate) * bool(iteration.norm), change
        self._changes.append(float(change.sum()))


class Columns:
    def __init__(
        self, operator: PreparedOperator, groups: Groups, solves: InexactSolves, on_terminal: TerminalProgress | None
    ) -> None:
        system = operator.system
        self.operator, self.groups, self.solves, self.on_terminal = operator, groups, solves, on_terminal
        self.terminals, self._source = groups.terminals, new_field(groups.terminals.size)
        sink = system.operator.sink
        self._sink = None if sink.is_zero else np.where(system.operator.free, sink.dense(system.grid.shape), 0).ravel()

    def matrix(self, tolerances: Tolerances, wanted: float) -> TerminalMatrix:
        """Each solve meets the `tolerances`, and goes on until the matrices have the `wanted` relative error."""
        groups, system, aim, before = self.groups, self.operator.system, wanted, math.inf
        for number in range(_MOST_PASSES):
            network, errors = self._network(tolerances, aim, set() if number else self._dispensable())
            resistance, error = resistances(network, errors)
            if not wanted < error < before / 2:
                break
            aim, before = aim * wanted / error / _MARGIN, error
        network_of = np.where(groups.is_grounded, -1, np.arange(groups.total))[groups.of_terminals]
        resistance[network_of[:, None] != network_of] = math.inf
        unit, labels = system.scale * system.grid.volume, self.terminals.bodies.labels.tolist()
        return TerminalMatrix(
            labels=labels, conductance=network.matrix() * unit + 0.0, resistance=resistance / unit, error=error
        )

    def _dispensable(self) -> set[int]:
        """In a group with no ground, the others' columns hold all of one terminal's. Its links had best be strong."""
        groups, strengths = self.groups, self.terminals.gather(self.terminals.owners, self.terminals.contacts.weights)
        strongest = {int(groups.of_terminals[index]): int(index) for index in strengths.argsort()}
        return {index for group, index in strongest.items() if not groups.is_grounded[group]}

    def _network(self, tolerances: Tolerances, aim: float, skipped: set[int]) -> tuple[Network, Network]:
        """And its errors. Each link is found from both ends, of which the surer one counts."""
        terminals, count = self.terminals, self.terminals.count
        found, errors = np.zeros((2, count, count + 1))
        for index in range(count):
            if index in skipped:
                errors[index, :-1] = math.inf
            else:
                found[index], errors[index] = self._column(index, tolerances, aim)
            if self.on_terminal:
                self.on_terminal(index + 1, count)
        share_a_region = (self.groups.touching @ self.groups.touching.T).toarray() != 0
        is_surer, between = errors[:, :-1] <= errors[:, :-1].T, np.triu(share_a_region, 1)
        links, doubts = (np.where(between, np.where(is_surer, m, m.T), 0) for m in (found[:, :-1], errors[:, :-1]))
        bridges = np.zeros((count, count + 1))
        np.add.at(bridges, (terminals.near, terminals.far), terminals.bridges.weights)
        leaks, direct = found[:, -1], np.triu(bridges[:, :-1])
        if not self.operator.system.traits.may_resonate:  # so that a link below 0 is an error
            links = links.clip(0)
        return Network((links + direct) + (links + direct).T, leaks + bridges[:, -1]), Network(
            doubts + doubts.T, errors[:, -1]
        )

    def _column(self, index: int, tolerances: Tolerances, aim: float) -> tuple[Array, Array]:
        """What enters each other terminal, and last the ground; and the errors of those."""
        terminals = self.terminals
        contacts, own = terminals.contacts, terminals.owners == index
        if not contacts.weights[own].any():
            return (zeros := np.zeros(terminals.count + 1)), zeros

        def read(u: Array) -> Array:
            entering = terminals.gather(terminals.owners, contacts.weights * u.take(contacts.nodes) * ~own)
            leak = terminals.ties.weights @ u.take(terminals.ties.nodes)
            return np.append(entering, leak + (0.0 if self._sink is None else self._sink @ u.ravel()))

        np.add.at(self._source, contacts.nodes[own], contacts.weights[own])
        settled = _Settled(read, aim, terminals.count + 1)
        found = read(self.solves.solve(self.operator, self._source, tolerances, settled))
        self._source[contacts.nodes[own]] = 0
        return found, settled.errors
