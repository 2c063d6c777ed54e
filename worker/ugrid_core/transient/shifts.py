"""Solves with C/τ + A, for a few times τ. Each operator is that of a steady problem with a stronger reaction."""

import math
from typing import Any

import numpy as np

from ugrid_protocol import Attempt, Problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.keys import TIME_KEYS
from ugrid_protocol.problem import trusted_problem
from ugrid_protocol.result import StopReason

from ..discretise import discretise
from ..iteration.tolerances import Tolerances
from ..prepared.operator import PreparedOperator
from ..prepared.solve import Solve
from ..report.messages import fallbacks
from ..strategies.base import Tools
from .equations import Equations
from .timeline import Timeline

MOST_SHIFTS = 3
_SPAN = 200  # the ratio of time scales that one τ serves about as well as two would
WIDEST_SPAN = _SPAN**MOST_SHIFTS  # of a window's time scales
_SHARE = 0.17  # of a time: the τ that took the fewest solves to it, over the runs of the sweep
_NEAR = 2  # an operator whose τ is within this factor of the best is kept
_USELESS = 0.3  # a solve whose error is over this share of its answer says nothing of how u would change


class FailedSolve(Exception):
    def __init__(self, solve: Solve) -> None:
        self.solve, is_cut_short = solve, solve.iteration.count >= solve.tolerances.max_iterations
        own: StopReason = "max_iterations" if is_cut_short else "stalled"
        self.reason = own if solve.reason == "converged" else solve.reason


class Shifts:
    def __init__(self, equations: Equations, tools: Tools) -> None:
        self.equations, self.tools = equations, tools
        self._operators: dict[float, PreparedOperator] = {}
        self.last: Solve | None = None
        self.setup_s, self.fallbacks, self._attempts = 0.0, dict[str, None](), dict[tuple[str, str], Attempt]()

    def attempts(self) -> list[Attempt]:
        """One for each strategy and outcome, with the iterations of all its solves."""
        return list(self._attempts.values())

    def choose(self, timeline: Timeline) -> list[float]:
        """The τ for a window, spread evenly over the logarithms of its time scales. Other operators are dropped."""
        ratio = timeline.length / timeline.shortest
        count = min(max(math.ceil(math.log(ratio, _SPAN)), 1), MOST_SHIFTS)
        best = [_SHARE * timeline.shortest * ratio ** ((k + 0.5) / count) for k in range(count)]
        best = [max(tau, self.equations.problem.time_step or 0) for tau in best]
        if self.equations.stated.traits.may_resonate and (growth := self.equations.fastest_growth):
            best = [min(tau, 0.5 / growth) for tau in best]  # which keeps the operator definite
        chosen = {next((old for old in self._operators if 1 / _NEAR < old / tau < _NEAR), tau) for tau in best}
        self._operators = {tau: operator for tau, operator in self._operators.items() if tau in chosen}
        return sorted(chosen, reverse=True)

    def solve(self, tau: float, source: Array, error: float) -> Array:
        """(C/τ + A)⁻¹·source, to a relative error. The source is used up."""
        self.last = None  # which may hold another operator's vectors
        if tau not in self._operators:
            self._operators[tau] = PreparedOperator(discretise(self._shifted(tau), reusable=True), self.tools)
        operator = self._operators[tau]
        system, iterations = operator.system, self.equations.problem.max_iterations
        source *= self.equations.stated.scale / system.scale
        tolerances = Tolerances(iterations, 0.0, 0.0, error, error_alone=True, residual_given=False, etol_given=False)
        self.last = solve = Solve(operator, system.for_source(source.reshape(system.grid.shape)), tolerances)
        self._note(solve)
        accuracy = solve.rule.accuracy
        if not (accuracy and (accuracy.small or accuracy.error < _USELESS * accuracy.span)):
            raise FailedSolve(solve)
        return solve.iteration.iterate.solution().reshape(-1)

    def _note(self, solve: Solve) -> None:
        self.setup_s += solve.setup_s
        self.fallbacks |= dict.fromkeys(fallbacks(solve) if len(self.fallbacks) < MOST_SHIFTS else ())
        for attempt in solve.attempts:
            total = self._attempts.setdefault(
                (attempt.strategy, attempt.outcome), attempt.model_copy(update={"iterations": 0})
            )
            total.iterations += attempt.iterations

    def _shifted(self, tau: float) -> Problem:
        equations = self.equations
        keys: dict[str, Any] = equations.undriven.grid.problem.given()
        keys = {key: value for key, value in keys.items() if key not in (*TIME_KEYS, "times", "probes", "outputs")}
        with np.errstate(all="ignore"):  # where it is not read, a field may hold anything
            storing = np.divide(equations.stated_capacity, tau, dtype=np.float64)
            if keys["equation"] == "convection_diffusion":
                return trusted_problem(keys | {"beta": keys.get("beta", 0.0) + storing})
            return trusted_problem(keys | {"equation": "helmholtz", "k2": keys.get("k2", 0.0) - storing})
