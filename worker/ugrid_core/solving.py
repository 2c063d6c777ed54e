"""One solve from start to finish: discretise, climb the ladder, and report."""

import math
import time
from collections.abc import Callable

import numpy as np

from ugrid_protocol import Attempt, InvalidProblem, Problem, Result, Timings
from ugrid_protocol.result import StopReason

from . import accuracy, messages
from .backends.base import Backend, Corrector, Level
from .factorise import Singular
from .iteration import Patience, Progress, Run
from .ladder import Rung, plan
from .models.files import Model
from .models.scope import require_paper_scope
from .system import discretise

Prepare = Callable[["Solving", Rung], tuple[Corrector, bool]]

KRYLOV_MEMORY = 1.5 * 2**30


class Solving:
    def __init__(self, problem: Problem, backend: Backend, model: Model, prepare: Prepare, factor_memory: int) -> None:
        self.started = time.perf_counter()
        self.problem, self.backend, self.model = problem, backend, model
        self.prepare, self.factor_memory = prepare, factor_memory
        self.system = system = discretise(problem)
        if problem.method == "ugrid-paper":
            require_paper_scope(problem, system)
        unknowns = int(np.count_nonzero(system.operator.free if system.traits.walls else system.operator.kind))
        self.rungs = plan(system.traits, problem.method, system.operator.upwind, unknowns, factor_memory)
        self.iterate = backend.load(system)
        self.attempts: list[Attempt] = []
        self.warnings = messages.discretisation_warnings(system)
        self.setup_s, self.reused = 0.0, False
        self.correct: Corrector | None = None

    def finest(self, rung: Rung) -> Level:
        return self.iterate.finest(uniform=not rung.upwinded)

    def run(self, on_iteration: Progress | None) -> Result:
        run = self._begin(on_iteration)
        rung = self.rungs[0]
        reason: StopReason = "converged"
        if not run.history[0] <= run.target:
            for rung in self.rungs:
                reason = self._attempt(run, rung)
                if reason in ("converged", "max_iterations") or self._at_true_floor(run, reason):
                    break
        return self._finish(run, rung, reason)

    def _window(self, rung: Rung) -> int:
        direction = 2 * math.prod(self.problem.shape) * np.dtype(rung.precision).itemsize
        return int(min(40, max(3, KRYLOV_MEMORY // direction)))

    def _begin(self, on_iteration: Progress | None) -> Run:
        problem, traits = self.problem, self.system.traits
        noise = 1.0 if self.system.operator.upwind else max(1.0, traits.peclet / 2)
        run = Run(self.iterate, problem.max_iterations, noise, on_iteration)
        self.iterate.prepare(self.rungs[0].precision, self._window(self.rungs[0]))
        self.iterate.start(0.0)
        self.setup_s = time.perf_counter() - self.started
        norm = run.reference = run.measure()
        run.target = max(problem.rtol * norm, problem.atol / self.system.scale)
        if norm and (isinstance(problem.initial_guess, np.ndarray) or problem.initial_guess):
            self.iterate.start(problem.initial_guess)
            norm = run.measure()
        if not math.isfinite(run.relative(norm)) or not math.isfinite(run.reference):
            raise InvalidProblem(
                "rhs",
                "with this spacing and these coefficients, the residual overflows",
                "Choose other units.",
            )
        run.record(norm)
        return run

    def _attempt(self, run: Run, rung: Rung) -> StopReason:
        before = run.iterations
        if self.attempts:
            self.correct = None  # frees the levels that failed
            self.iterate.prepare(rung.precision, self._window(rung))
            self._undo_damage(run, run.history[0])
        run.krylov = rung.krylov and rung.smoother != "none"
        run.steps.clear()
        started = time.perf_counter()
        try:
            self.correct, self.reused = self.prepare(self, rung)
        except Singular:
            self.correct = None
        self.setup_s += time.perf_counter() - started
        outcome = run.advance(self.correct, self._patience(rung)) if self.correct else "singular"
        strategy = rung.describe(self.problem.shape, run.krylov)
        if self.attempts:
            failed = self.attempts[-1]
            self.warnings.append(
                f"Fell back to {strategy}: {failed.strategy} ended as {failed.outcome} "
                f"after {failed.iterations} iterations."
            )
        elif rung.method == "direct" and self.problem.method == "auto":
            self.warnings.append(f"Fell back to {strategy}: {rung.reason}.")
        self.attempts.append(
            Attempt(strategy=strategy, reason=rung.reason, iterations=run.iterations - before, outcome=outcome)
        )
        return outcome

    def _patience(self, rung: Rung) -> Patience:
        if rung.smoother == "paper":
            return Patience(span=20, rate=0.9995, krylov_above=math.inf)
        if rung.smoother == "none":
            return Patience(span=2, rate=0.7)
        if rung is self.rungs[-1]:
            return Patience(span=10, rate=0.97)
        return Patience(span=7 if self.system.traits.may_resonate else 4, rate=0.7)

    def _undo_damage(self, run: Run, acceptable: float) -> None:
        """Goes back to the initial guess if the iteration left u worse than `acceptable`."""
        if not run.measure() < acceptable:
            self.iterate.start(self.problem.initial_guess)
            run.measure()

    def _at_true_floor(self, run: Run, reason: StopReason) -> bool:
        """A cycle that blows u up also raises the floor, and must not end the ladder that way."""
        return reason == "rounding_floor" and run.relative(run.history[-1]) < 1e-3

    def _finish(self, run: Run, rung: Rung, reason: StopReason) -> Result:
        problem, system, iterate = self.problem, self.system, self.iterate
        if reason != "converged":
            self._undo_damage(run, 1e100 * run.history[0])
            run.history[-1] = run.measure()
        if system.floating:
            u = iterate.solution()
            iterate.start(u + system.floating.offsets(u))
            run.history[-1] = run.measure()
            if reason == "converged" and run.history[-1] > run.target:
                reason = "rounding_floor"
        error = self._error(run, rung, reason)
        reason = self._diagnose(run, rung, reason)
        solution = iterate.solution()
        if reason == "converged" and error and error > 0.01 * max(run.steps, default=math.inf):
            size = float(np.abs(solution).max())
            if error > 0.05 * size > 0:
                self.warnings.append(
                    f"The residual is small, but the error may be {error / size:.0%} of the solution's size. "
                    "Lower rtol."
                )
        history = [run.relative(norm) for norm in run.history]
        return Result(
            solution=solution,
            shape=problem.shape,
            spacing=problem.spacing,
            converged=reason == "converged",
            stop_reason=reason,
            message=messages.ending(problem, system, run, reason, rung.method),
            iterations=run.iterations,
            relative_residual=history[-1],
            residual_history=history,
            error_estimate=error if reason != "singular" else None,
            method=rung.method,
            model=self.model.name if rung.smoother in ("learned", "paper") else None,
            attempts=self.attempts,
            levels_reused=self.reused,
            device=self.backend.device,
            backend="torch" if rung.smoother == "paper" else self.backend.name,
            timings=Timings(setup_s=self.setup_s, solve_s=time.perf_counter() - self.started - self.setup_s),
            warnings=self.warnings,
        )

    def _error(self, run: Run, rung: Rung, reason: StopReason) -> float | None:
        if not run.history[-1]:
            return 0.0
        if reason in ("stalled", "diverged", "singular"):
            return None
        if self.correct is None or rung.smoother == "paper":
            # The guess needed no levels, or the paper's correction ran, which understates smooth errors.
            cheapest = plan(self.system.traits, "ugrid", self.system.operator.upwind, 0, self.factor_memory)[0]
            self.iterate.prepare(cheapest.precision, self._window(cheapest))
            run.measure()
            try:
                error = accuracy.next_step(run, self.prepare(self, cheapest)[0])
            except Singular:
                return None
        else:
            error = accuracy.estimate_error(run, self.correct)
        return error if math.isfinite(error) else None

    def _diagnose(self, run: Run, rung: Rung, reason: StopReason) -> StopReason:
        """Looks for a singular operator behind the outcome."""
        system = self.system
        if reason == "max_iterations" or not run.iterations:
            return reason
        if system.traits.may_resonate and self.correct:
            distance, settled = accuracy.distance_to_resonance(self.backend, system, self.correct, self._window(rung))
            if accuracy.is_near_resonance(system, distance):
                self.warnings.append(messages.resonance_warning(distance * system.scale))
                return reason if reason == "converged" else "singular"
            if not settled:
                self.warnings.append(messages.UNSURE_OF_RESONANCE)
        if reason == "converged" or self._at_true_floor(run, reason):
            return reason
        unbalanced = system.floating is not None and system.floating.flowing.any()
        return "singular" if unbalanced or reason == "rounding_floor" else reason
