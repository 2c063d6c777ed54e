"""Climbs the ladder: runs one strategy after another on a system, until one reaches the goal."""

import math
import time
from dataclasses import replace

import numpy as np

from ugrid_protocol import Attempt, InvalidProblem, Problem
from ugrid_protocol.arrays import FieldValue
from ugrid_protocol.result import StopReason

from ..backends.base import Corrector
from ..discretise import Discrete
from ..levels.factorise import Singular
from ..strategies.base import Prepared, Strategy, Tools
from ..strategies.ladder import plan
from . import balance, resonance, traps
from .goal import Goal, error_tolerance
from .run import Progress, Run
from .transport import Conduction

KRYLOV_MEMORY = 1.5 * 2**30


class Solving:
    """After `solve`, the attributes say how it went."""

    def __init__(self, problem: Problem, system: Discrete, tools: Tools, factor_memory: int) -> None:
        """Of `problem`, only the options count."""
        self.problem, self.system, self.tools, self.factor_memory = problem, system, tools, factor_memory
        self.rungs = plan(system, problem.method, factor_memory)
        self.strategy = self.rungs[0]
        noise = 1.0 if system.traits.upwind else max(1.0, system.traits.peclet / 2)
        self.run = Run(self.strategy.load(tools, system), problem.max_iterations, noise)
        self.run.iterate.prepare(self.strategy.precision, self._window(self.strategy))
        self.attempts: list[Attempt] = []
        self.prepared: Prepared | None = None
        self.reason: StopReason = "converged"
        self.resonance: tuple[float, bool] | None = None  # the distance to it, and whether that is sure
        self.setup_s = self.flow_error = 0.0

    def solve(self, on_iteration: Progress | None) -> None:
        problem, run = self.problem, self.run
        run.on_iteration = on_iteration
        run.conduction = Conduction(self.system) if "transport" in problem.outputs else None
        blocked = run.conduction and not run.conduction.percolates
        needless = blocked and problem.transport_alone and problem.error_alone
        if self.strategy.prepares_first and self.system.traits.unknowns and not needless:
            self.prepared = self._prepare(self.strategy)
        self._begin()
        self.prepared = self.prepared if run.norm else None
        for strategy in self.rungs if run.norm and not needless else ():
            self.reason = self._attempt(strategy)
            if self.reason in ("converged", "max_iterations") or self.at_true_floor:
                break
        self._settle()

    def _window(self, strategy: Strategy) -> int:
        direction = 2 * self.system.operator.kind.size * np.dtype(strategy.precision).itemsize
        return int(min(40, max(3, KRYLOV_MEMORY // direction)))

    def _begin(self) -> None:
        """Sets the goal, and starts u from the user's guess, or else from the datum."""
        problem, system, run = self.problem, self.system, self.run
        pursued = self.strategy.pursues_error
        datum = system.datum if pursued and problem.max_iterations else None
        self.start: FieldValue = datum.value if datum else 0.0
        if datum and datum.value and system.closed and system.closed.regions.total:
            self.start = np.full(system.operator.kind.shape, datum.value)  # closed regions have nothing to do with it
            system.closed.regions.add(np.full(system.closed.regions.total, -datum.value), self.start)
        run.iterate.start(self.start)
        rest = run.measure()
        first = run.reference = math.hypot(rest, datum.explained if datum else 0.0)
        guess = system.guess
        if warm := bool(rest) and (isinstance(guess, np.ndarray) or bool(guess)):
            self.start = guess
            run.iterate.start(guess)
            first = run.measure()
        if run.conduction and run.conduction.percolates and problem.error_alone and not warm:
            run.iterate.start(run.conduction.ramp())
            first = run.measure()
        if not math.isfinite(run.relative(first)) or not math.isfinite(run.reference):
            cause = "with this spacing and these coefficients, the residual overflows"
            raise InvalidProblem(problem.source_key, cause, "Choose other units.")
        target, aim = (max(problem.rtol * norm, problem.atol / system.scale) for norm in (run.reference, rest))
        if problem.error_alone and pursued:
            target = aim = math.inf
        run.goal = Goal(target, error_tolerance(problem), system.span, aim, warm, not problem.residual_given)
        self.first_norm = run.norm
        run.record(first)

    def _switch(self, strategy: Strategy) -> None:
        run, self.prepared = self.run, None  # which frees the levels that failed
        run.excused = False
        if (strategy.general, strategy.backend(self.tools).name) != (
            self.strategy.general,
            self.strategy.backend(self.tools).name,
        ):
            so_far, run.iterate = run.iterate.solution(), strategy.load(self.tools, self.system)
            run.iterate.start(so_far)
        run.iterate.prepare(strategy.precision, self._window(strategy))
        self._undo_damage(self.first_norm)

    def _prepare(self, strategy: Strategy) -> Prepared | None:
        started = time.perf_counter()
        try:
            return strategy.prepare(self.tools, self.system, self.run.iterate)
        except Singular:
            return None
        finally:
            self.setup_s += time.perf_counter() - started

    def _attempt(self, strategy: Strategy) -> StopReason:
        run, before = self.run, self.run.iterations
        if self.attempts:
            self._switch(strategy)
        self.strategy, self.prepared, run.krylov = strategy, self.prepared or self._prepare(strategy), strategy.krylov
        outcome = self._advance(self.prepared.correct) if self.prepared else "singular"
        if self.prepared and run.accuracy and run.accuracy.met and run.goal.etol and traps.may_trap(self.system):
            outcome = self._mind_traps(strategy, self.prepared.correct, outcome)
        outputs = self.problem.outputs
        wants_flows = strategy.pursues_error and run.goal.etol and {"flows", *balance.FLUXES} & {*outputs}
        if self.prepared and outcome == "converged" and wants_flows:
            self.flow_error = balance.settle_flows(self.system, run, self.prepared.correct, self.strategy, outputs)
            outcome = outcome if run.accuracy else self._advance(self.prepared.correct)
        described, iterations = strategy.describe(self.system.traits.shape, run.krylov), run.iterations - before
        self.attempts.append(
            Attempt(strategy=described, reason=strategy.reason, iterations=iterations, outcome=outcome)
        )
        return outcome

    def _advance(self, correct: Corrector) -> StopReason:
        """The constant that a closed region has drifted to must not count towards the range that judges the error."""
        run = self.run
        while True:
            outcome = run.advance(correct, self.strategy)
            if not self._centre() or run.accuracy is None or not run.accuracy.met or not run.goal.etol:
                return outcome
            low, high = run.iterate.extent()
            if not high - low < run.accuracy.span / 2:
                return outcome

    def _centre(self) -> bool:
        """Gives every closed region zero mean, if there is any."""
        run, closed = self.run, self.system.closed
        if not (closed and closed.regions.total):
            return False
        closed.centre(u := run.iterate.solution().copy())
        run.iterate.start(u)
        run.measure()
        return True

    def _mind_traps(self, strategy: Strategy, correct: Corrector, outcome: StopReason) -> StopReason:
        """Goes on, or gives up, if the strategy turns out to see less of an error than was assumed."""
        run = self.run
        safety_factor = traps.measure_blindness(self.tools, self.system, strategy, correct, self._window(strategy))
        if math.isinf(safety_factor) and run.accuracy:
            run.accuracy, run.excused = run.accuracy._replace(met=False, settled=False), False
            return "stalled" if outcome == "converged" else outcome
        if safety_factor <= strategy.safety_factor:
            return outcome
        self.strategy = replace(strategy, safety_factor=safety_factor)
        return self._advance(correct)

    def _undo_damage(self, acceptable: float) -> None:
        """Goes back to the start if the iteration left u worse than `acceptable`."""
        run = self.run
        if not (run.measure() < acceptable or (run.residual_met and math.isfinite(run.goal.residual))):
            run.iterate.start(self.start)
            run.measure()
            run.accuracy = None

    @property
    def at_true_floor(self) -> bool:
        """Whether no strategy could do better."""
        return self.reason == "rounding_floor" and self.run.is_vouched_for

    def _settle(self) -> None:
        """Puts u into its final form, and completes the evidence for it."""
        run, system = self.run, self.system
        if self.reason != "converged":
            self._undo_damage(1e100 * self.first_norm)
        if self.reason != "converged" or not self.attempts:
            self._centre()
        if not run.iterations and not run.goal.warm and run.norm < run.history[0] and run.max_iterations:
            run.record(run.norm)  # going to the datum was all that it took
        run.history[-1] = run.norm
        if self.reason == "converged" and not run.residual_met:
            self.reason = run.at_floor()
        if run.conduction and (not run.norm or run.goal.etol is not None or math.isfinite(run.goal.residual)):
            run.conduction.is_settled(run.iterate, exact=not run.norm)  # u has moved on since it was settled
        if not run.norm:
            run.accuracy = run.goal.judge(0.0, 0.0, 0.0, run.iterate)
        elif not self.strategy.pursues_error and self.reason not in ("stalled", "diverged"):
            self._ask_second_opinion()
        if system.traits.may_resonate and self.prepared and run.iterations and self.reason != "max_iterations":
            probe = (self.strategy, self.prepared.correct, self._window(self.strategy))
            self.resonance = resonance.distance_to_resonance(self.tools, system, *probe)

    def _ask_second_opinion(self) -> None:
        run, (judge, *_) = self.run, plan(self.system, "ugrid", self.factor_memory)
        prepared, run.steps = self.prepared, []
        self._switch(judge)
        if other := self._prepare(judge):
            run.judge(other.correct, judge)
        self.prepared = prepared
