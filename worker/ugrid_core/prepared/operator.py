"""An operator that is ready to solve with."""

from dataclasses import replace
from typing import Any

from ugrid_protocol.arrays import Array

from ..discretise import Discrete
from ..discretise.system import System
from ..iteration.state import Iteration
from ..levels.factorise import Singular
from ..models.scope import require_paper_scope
from ..strategies.base import Tools
from ..strategies.ladder import plan
from .rung import Rung
from .traps import may_trap


class PreparedOperator:
    """Keeps one rung of its plan ready: the first, or the one that last took over from it and converged.

    Levels are built when they are first needed. `system` states the operator, and any system that is made from it by
    `driven_by` or `for_source` can be solved; solve.py does that. All use of it belongs within a `Solver.turn`.
    """

    def __init__(self, system: Discrete, tools: Tools) -> None:
        problem = system.grid.problem
        if problem.method == "ugrid-paper":
            require_paper_scope(problem, system)
        self.system, self.tools = system, tools
        self.plan = plan(system, problem.method, tools.factor_memory)
        self.may_trap = may_trap(system)
        self.place = 0  # of the current rung in the plan
        self.last: Any = None  # the last solution that converged, as the back end holds it
        self._rung: Rung | None = None
        self._judge: Rung | None = None
        self._transposed: PreparedOperator | None = None

    def rung(self) -> Rung:
        if self._rung is None:
            self._rung = Rung(self.plan[self.place], self.tools, self.system)
        return self._rung

    def rung_for(self, system: System) -> Rung:
        """The current rung, with its vectors ready for a solve with this system's source."""
        is_loaded = self._rung is None and system is self.system
        rung = self.rung()
        if not is_loaded:
            rung.iterate.load_source(system)
            rung.forget_directions()  # in case the last solve was interrupted
        return rung

    def move_to(self, place: int) -> None:
        """Frees the current rung's levels."""
        self.place, self._rung, self.last = place, None, None

    def safety_factor(self) -> float:
        return self.rung().safety_factor

    def judge(self) -> Rung:
        """For a strategy that cannot estimate its own error: the one that would have been chosen in its place."""
        if self._judge is None:
            self._judge = Rung(plan(self.system, "ugrid", self.tools.factor_memory)[0], self.tools, self.system)
        return self._judge

    def transposed(self) -> "PreparedOperator":
        """Aᵀ. It is this operator where A is symmetric, and else has levels of its own."""
        if self.system.operator.symmetric:
            return self
        if self._transposed is None:
            system = replace(self.system, operator=self.system.operator.transposed())
            self._transposed = PreparedOperator(system, self.tools)
        return self._transposed

    def cycle(self, source: Array) -> Array:
        """One cycle's approximation to A⁻¹·source, both on the whole grid. Raises Singular if there is no cycle.

        For vectors that stay on the back end, the same cycle is `rung().set_up().correct`.
        """
        rung = self.rung_for(self.system.with_source(source))
        if not (preconditioner := rung.set_up()):
            raise Singular("The operator's coarsest level has no inverse, so it has no cycle.")
        Iteration(rung.iterate, 1).start(0.0)  # which scales the source into the range of float32
        rung.iterate.add(preconditioner.correct(rung.iterate.r))
        return rung.iterate.solution()
