"""A steady problem with terminals: the values of those that float, then the field, and then the matrices."""

import math
import time

import numpy as np

from ugrid_protocol import InvalidProblem, Problem
from ugrid_protocol.arrays import Array, Mask
from ugrid_protocol.figures import TerminalMatrix
from ugrid_protocol.keys import MOST_IN_MATRIX
from ugrid_protocol.terminals import given_amounts, labels_of, with_values

from ..discretise import Discrete, discretise
from ..discretise.closed import ROUNDING
from ..discretise.residual import fixed_values, new_field, residual
from ..discretise.system import wrap
from ..discretise.traced import pack
from ..iteration.state import Progress, TerminalProgress
from ..iteration.tolerances import Tolerances
from ..prepared.inexact import FailedSolve, InexactSolves
from ..prepared.operator import PreparedOperator
from ..prepared.solve import Solve
from ..strategies.base import Tools
from .bordered import Bordered, merged_inverse
from .columns import Columns
from .groups import Groups
from .merged import Refined

DEFAULT_TOLERANCE = 1e-5  # stands for etol where the caller set no goal for the error
# The values are found to this share of etol. A flow is a difference from them, and so needs more digits than u does.
_VALUES_SHARE = 1e-3


class SteadyTerminals:
    """Making one finds the field. `solve` is the last solve for that, which had every terminal's value."""

    def __init__(
        self, problem: Problem, tools: Tools, on_iteration: Progress | None, on_terminal: TerminalProgress | None
    ) -> None:
        self.problem, self.on_iteration, self.on_terminal = problem, on_iteration, on_terminal
        self.labels, self.tolerances = labels_of(problem), Tolerances.of(problem)
        self.has_value, self.amounts = given_amounts(problem, self.labels)
        self.tolerance, self.solves = self.tolerances.etol or DEFAULT_TOLERANCE, InexactSolves(problem.max_iterations)
        wants_matrix = "terminal_matrix" in problem.outputs
        has_more = wants_matrix or not self.has_value.all()
        system = discretise(problem, reusable=has_more)
        operator, groups = PreparedOperator(system, tools), Groups(system) if has_more else None
        self.discretised, self.history = time.perf_counter(), list[float]()  # of the rounds that find the values
        self.error = self.imbalance = 0.0  # of those values; and the largest share that was taken for rounding
        self.closed_groups, self.matrix_solves = 0, 0
        self.failure: FailedSolve | None = None
        self.matrix: TerminalMatrix | None = None
        if groups and not self.has_value.all():
            system = self._with_floating(operator, groups)
        tolerances = self.tolerances._replace(
            outputs=(*problem.outputs, "flows"), guess_error=self.error if self.history and not self.failure else None
        )
        self.solve = Solve(operator, system, tolerances, self._on_last_iteration)
        self._for_matrix = (operator, groups) if groups and wants_matrix and not self.failure else None

    def _on_last_iteration(self, iteration: int, residual: float) -> None:
        """The last solve starts where the rounds ended."""
        if self.on_iteration and (iteration or not self.history):
            self.on_iteration(iteration + max(len(self.history) - 1, 0), residual)

    def _record(self, residual: float) -> None:
        self.history.append(residual if residual < math.inf else self.history[-1])
        if self.on_iteration:
            self.on_iteration(len(self.history) - 1, self.history[-1])

    def _with_floating(self, operator: PreparedOperator, groups: Groups) -> Discrete:
        """The system with every value given, and with the field as its guess."""
        terminals, level = groups.terminals, self._level(groups)
        system = operator.system
        if level:
            system = system.driven_by(
                with_values(self.problem, self.labels, np.where(self.has_value, self.amounts, level))
            )
        u, unit = fixed_values(system), system.scale * system.grid.volume
        if level:
            u += system.held_nodes().reshape(-1) * level
            wrap(u.reshape(system.grid.shape), system.grid.periodic)
        source = residual(pack(system), u, new_field(u.size))
        if system.closed:  # which touch no terminal, and are left to the last solve
            source *= system.held_nodes().reshape(-1)
        flows = np.where(self.has_value, 0, self.amounts / unit - terminals.flows(u))
        floating, closed = ~self.has_value, groups.closed(self.has_value)
        if closed.any():
            floating[pinned := groups.firsts(closed)] = False
            self.amounts[pinned] -= self._imbalances(groups, closed, source, flows)[groups.of_terminals[pinned]] * unit
        if source.any() or flows[floating].any():
            u += self._change(operator, floating, source, flows)
        if not u.any():
            return system
        values = terminals.values(u)
        if closed.any():
            counted = (groups.nodes.sizes() == 0)[groups.of_terminals]  # terminals stand in where there is no free node
            counts = groups.nodes.sizes() + np.bincount(groups.of_terminals, counted, groups.total)
            means = closed * groups.sums(u, values * counted) / counts.clip(1)
            groups.nodes.add(-means, u)
            values -= means[groups.of_terminals]
        guess = system.grid.crop(u.reshape(system.grid.shape))
        return system.driven_by(
            with_values(self.problem, self.labels, values).model_copy(update={"initial_guess": guess})
        )

    def _level(self, groups: Groups) -> float:
        """A given value, from which the search starts, so that an offset in all of them changes nothing."""
        ties, given = groups.terminals.ties, self.amounts[self.has_value]
        if len(given) or not ties.weights.any():
            return float(given[0]) if len(given) else 0.0
        return float(groups.terminals.targets[ties.weights.argmax()])

    def _imbalances(self, groups: Groups, closed: Mask, source: Array, flows: Array) -> Array:
        """Refuses those that rounding does not explain. A closed group's first terminal makes up for the others."""
        system, net = groups.system, groups.sums(source, flows)
        if not system.operator.symmetric:
            label = self.labels[groups.firsts(closed)[0]]
            cause = f"nothing ties terminal {label}, or the flow around it, to a value"
            raise InvalidProblem("terminal_conditions", cause, "Give it a value, or give one to the inlet.")
        shares = closed * np.abs(net) / groups.sums(np.abs(source), np.abs(flows)).clip(np.finfo(float).tiny)
        if shares.max() > ROUNDING:
            raise groups.out_of_balance(worst := int(shares.argmax()), net[worst] * system.scale * system.grid.volume)
        self.closed_groups, self.imbalance = int(closed.sum()), float(shares.max())
        return net

    def _change(self, operator: PreparedOperator, floating: Mask, source: Array, flows: Array) -> Array | float:
        """Should stiff bodies not converge, each body gets a solve of its own."""
        for may_stiffen in (True, False):
            inverse = merged_inverse(operator, floating, self.solves, self.on_terminal, may_stiffen)
            try:
                change = self._refine(inverse, source, flows)
            except FailedSolve as failure:
                self.failure = failure
                return 0.0
            finally:
                self.solves.last = None  # which holds the vectors of another operator
            if not inverse.diverges or np.count_nonzero(floating) > MOST_IN_MATRIX:
                break
        is_singular = isinstance(inverse.inverse, Bordered) and inverse.inverse.is_singular
        self.error = math.inf if is_singular else inverse.error
        return change

    def _refine(self, inverse: Refined, source: Array, flows: Array) -> Array:
        first = inverse.norm(source, flows)
        inverse.on_round = lambda norm: self._record(norm / first)
        self._record(1.0)
        return inverse.solve(source, flows, self.tolerance * _VALUES_SHARE)

    def find_matrix(self) -> None:
        """If it is wanted. Its solves take over the vectors of `solve`, so read that first."""
        if not self._for_matrix:
            return
        (operator, groups), before = self._for_matrix, self.solves.count
        try:
            columns = Columns(operator, groups, self.solves, self.on_terminal)
            self.matrix = columns.matrix(self.tolerances._replace(outputs=(), etol=self.tolerance), self.tolerance)
        except FailedSolve as failure:
            self.failure = failure
        self.matrix_solves = self.solves.count - before
