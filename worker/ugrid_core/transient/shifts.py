"""Solves with C/τ + A, for a few times τ. Each operator is that of a steady problem with a stronger reaction."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ugrid_protocol import Problem
from ugrid_protocol.arrays import Array
from ugrid_protocol.keys import TIME_KEYS
from ugrid_protocol.problem import trusted_problem

from ..discretise import discretise
from ..prepared.inexact import InexactSolves
from ..prepared.operator import PreparedOperator
from ..strategies.base import Tools
from ..terminals.bordered import merged_inverse
from .equations import Equations
from .timeline import Timeline

MOST_SHIFTS = 3
_SPAN = 200  # the ratio of time scales that one τ serves about as well as two would
WIDEST_SPAN = _SPAN**MOST_SHIFTS  # of a window's time scales
_SHARE = 0.17  # of a time: the τ that took the fewest solves to it, over the runs of the sweep
_NEAR = 2  # an operator whose τ is within this factor of the best is kept

Shifted = Callable[[Array, float], Array]  # from a source, which it uses up, and a relative error


class Shifts:
    def __init__(self, equations: Equations, tools: Tools) -> None:
        self.equations, self.tools, self.solves = equations, tools, InexactSolves(equations.problem.max_iterations)
        self._operators: dict[float, Shifted] = {}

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
        if tau not in self._operators:
            self.solves.last = None  # which may hold another operator's vectors
            self._operators[tau] = self._prepare(tau)
        return self._operators[tau](source, error)

    def _prepare(self, tau: float) -> Shifted:
        operator = PreparedOperator(discretise(self._shifted(tau), reusable=True), self.tools)
        factor, condensed = self.equations.stated.scale / operator.system.scale, self.equations.condensed
        merged = condensed and merged_inverse(operator, condensed.floating, self.solves)

        def solve(source: Array, error: float) -> Array:
            source *= factor
            if not (merged and condensed):
                return self.solves.to_error(operator, source, error)
            zeros = np.zeros(condensed.terminals.count)
            return condensed.terminals.bodies.fill(merged.solve(source, zeros, error), zeros)

        return solve

    def _shifted(self, tau: float) -> Problem:
        equations = self.equations
        keys: dict[str, Any] = equations.undriven.grid.problem.given()
        keys = {key: value for key, value in keys.items() if key not in (*TIME_KEYS, "times", "probes", "outputs")}
        with np.errstate(all="ignore"):  # where it is not read, a field may hold anything
            storing = np.divide(equations.stated_capacity, tau, dtype=np.float64)
            if keys["equation"] == "convection_diffusion":
                return trusted_problem(keys | {"beta": keys.get("beta", 0.0) + storing})
            return trusted_problem(keys | {"equation": "helmholtz", "k2": keys.get("k2", 0.0) - storing})
