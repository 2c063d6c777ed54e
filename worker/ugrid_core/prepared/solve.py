"""One solve with a prepared operator: from the start, up the ladder until a strategy converges."""

import math
from typing import Any

from ugrid_protocol import Attempt, InvalidProblem
from ugrid_protocol.arrays import FieldValue
from ugrid_protocol.result import StopReason

from ..discretise import Discrete
from ..discretise.conduction import Conduction
from ..iteration.criteria.base import Criterion
from ..iteration.rule import StoppingRule, Task
from ..iteration.state import Iteration, Progress
from ..iteration.tolerances import Tolerances
from .operator import PreparedOperator
from .resonance import Resonance
from .rung import Rung

# A failed solve's u is returned for inspection, unless its residual has grown so much that outputs would overflow.
_OVERFLOWING = 1e100


class Solve:
    """Making one runs it. Its attributes then say how it went, and hold none of the operator's levels."""

    def __init__(
        self,
        operator: PreparedOperator,
        system: Discrete,
        tolerances: Tolerances,
        on_iteration: Progress | None = None,
        resume: bool = False,
        also: Criterion | None = None,
    ) -> None:
        """With `resume`, the operator's last solution, if it has one, takes the place of the system's guess.

        `also` is a criterion of the caller's own, which judges every step.
        """
        self.system, self.tolerances, self._also = system, tolerances, also
        self.attempts: list[Attempt] = []
        self.resonance: Resonance | None = None
        self.model: str | None = None
        self.levels_reused, self.setup_s, self._has_cycle = False, 0.0, False
        first_place = operator.place
        outcome: StopReason = "converged"
        if not self._begin(operator, on_iteration, operator.last if resume else None):
            outcome = self.rule.run()  # which takes no step
        elif tolerances.guess_error is None or not self.rule.accepts(tolerances.guess_error):
            outcome = self._climb(operator)
        self._conclude(operator, outcome)
        if self.reason == "converged":
            operator.last = self.iteration.iterate.kept()
        elif operator.place != first_place:  # the later rungs did no better, and may be far slower
            operator.move_to(first_place)

    def _begin(self, operator: PreparedOperator, on_iteration: Progress | None, last: Any) -> bool:
        """Returns whether there is anything to iterate on."""
        system, tolerances, traits = self.system, self.tolerances, self.system.traits
        rung = self._use(operator.rung_for(system))
        conduction = Conduction(system) if "transport" in tolerances.outputs else None
        is_blocked = conduction is not None and tolerances.transport_alone and not conduction.percolates
        if rung.strategy.sets_up_first and traits.unknowns and not is_blocked and tolerances.guess_error is None:
            self._set_up(rung)
        # Central differences have weights of either sign, whose sizes add up to this multiple of their sum.
        noise = traits.peclet / 2 if traits.oscillates else 1.0
        self.iteration = iteration = Iteration(rung.iterate, tolerances.max_iterations, noise, on_iteration)
        self.rule = StoppingRule(self._start(conduction, last), iteration, rung.strategy)
        if not iteration.norm:
            self.rule.finish()  # after which an exact guess may no longer be so
        return bool(iteration.norm) and not is_blocked

    def _start(self, conduction: Conduction | None, last: Any) -> Task:
        """From the guess, if there is one, and else from the datum."""
        system, tolerances, iteration = self.system, self.tolerances, self.iteration
        datum = system.datum if self.strategy.pursues_error and tolerances.max_iterations else None
        self._first_u: FieldValue = system.at_level(datum.value) if datum else 0.0
        rest = iteration.start(self._first_u)
        first = iteration.reference = math.hypot(rest, datum.explained) if datum else rest
        guess = system.guess if last is None else last
        if warm := rest != 0 and (not isinstance(guess, float) or guess != 0):
            first = iteration.start(guess)
            if last is None:  # the last solution would be of no use to a strategy on another back end
                self._first_u = guess
        elif conduction and conduction.percolates and tolerances.error_alone:
            first = iteration.start(conduction.ramp())
        if not (iteration.relative(first) < math.inf and iteration.reference < math.inf):
            cause = "with this spacing and these coefficients, the residual overflows"
            raise InvalidProblem(system.grid.problem.source_key, cause, "Choose other units.")
        self._first_norm = iteration.norm
        iteration.record(first)
        return Task(system, tolerances, conduction, rest, warm, self._also)

    def _use(self, rung: Rung) -> Rung:
        self.strategy, self.backend = rung.strategy, rung.backend
        self._was_set_up = rung.setup_s is not None
        return rung

    def _set_up(self, rung: Rung) -> None:
        if rung.setup_s is None:
            rung.set_up()
            self.setup_s += rung.setup_s or 0.0

    def _climb(self, operator: PreparedOperator) -> StopReason:
        while True:
            outcome = self._attempt(operator)
            if outcome in ("converged", "max_iterations") or operator.place + 1 == len(operator.plan):
                return outcome
            if outcome == "rounding_floor" and self.rule.is_vouched_for:  # no strategy could do better
                return outcome
            so_far, self.iteration.iterate = self.iteration.iterate.solution(), None
            operator.move_to(operator.place + 1)
            self.iteration.iterate = self._use(operator.rung_for(self.system)).iterate
            self.rule.carry_over(so_far)
            self._undo_damage(self._first_norm)

    def _attempt(self, operator: PreparedOperator) -> StopReason:
        rung, iteration, before = operator.rung(), self.iteration, self.iteration.count
        self._set_up(rung)
        strategy, preconditioner = rung.strategy, rung.preconditioner
        outcome: StopReason = "singular"
        self.model, self.levels_reused, self._has_cycle, iteration.krylov = None, False, False, strategy.krylov
        if preconditioner:
            self.model, self.levels_reused = preconditioner.model, self._was_set_up or preconditioner.reused
            if self.attempts:
                self.rule = StoppingRule(self.rule.task, iteration, strategy)
            iteration.use(strategy, preconditioner.correct)
            outcome = self.rule.run(operator.safety_factor if operator.may_trap else None)
            iteration.release()
            if iteration.krylov:
                rung.forget_directions()
            self._has_cycle = True
        described, count = strategy.describe(self.system.traits.shape, iteration.krylov), iteration.count - before
        self.attempts.append(Attempt(strategy=described, reason=strategy.reason, iterations=count, outcome=outcome))
        return outcome

    def _undo_damage(self, acceptable: float) -> None:
        """Goes back to the start if the iteration has left the residual above `acceptable`, and above its target."""
        iteration, target = self.iteration, self.rule.residual.target
        if not (iteration.norm < acceptable or iteration.norm <= target < math.inf):
            iteration.start(self._first_u)

    def _conclude(self, operator: PreparedOperator, outcome: StopReason) -> None:
        """Puts u into its final form, completes the evidence for it, and has the rule decide."""
        iteration, rule = self.iteration, self.rule
        if outcome != "converged":
            self._undo_damage(_OVERFLOWING * self._first_norm)
            rule.finish()
        is_at_datum = not (iteration.count or rule.task.warm) and iteration.max_iterations
        if is_at_datum and iteration.norm < iteration.history[0]:
            iteration.record(iteration.norm)  # going there was all that it took
        iteration.history[-1] = iteration.norm
        if not self.strategy.pursues_error and outcome not in ("stalled", "diverged"):
            self._ask_second_opinion(operator.judge())
        if self.system.traits.may_resonate and self._has_cycle and iteration.count and outcome != "max_iterations":
            self.resonance = operator.rung().resonance
        self.reason = rule.verdict(outcome, resonates=self.resonance is not None and self.resonance.is_near)

    def _ask_second_opinion(self, judge: Rung) -> None:
        judge.iterate.load_source(self.system)
        other = Iteration(judge.iterate, 0)
        if other.start(self.iteration.iterate.solution()):
            self._set_up(judge)
            if not judge.preconditioner:
                return
            other.use(judge.strategy, judge.preconditioner.correct)
        self.rule.assess_by(judge.strategy, other)
