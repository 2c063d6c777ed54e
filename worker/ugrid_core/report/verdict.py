"""Whether a solve succeeded, and what has to be said about it."""

from itertools import pairwise

from ugrid_protocol.result import StopReason

from ..iteration.resonance import is_near_resonance
from ..iteration.run import SINGULAR_RESIDUAL
from ..iteration.solving import Solving
from . import messages
from .closed import imbalance_error


class Verdict:
    def __init__(self, solving: Solving) -> None:
        problem, run = solving.problem, solving.run
        self.solving, self.inaccuracies = solving, list[str]()
        self.warnings = [*messages.discretisation_warnings(solving.system), *self._fallbacks()]
        self.reason: StopReason = solving.reason
        resonates = self._resonates()
        accurate = run.goal.etol is None or (run.accuracy is not None and run.accuracy.met)
        conducts = run.conduction is None or run.conduction.error <= run.conduction.tolerance
        if run.residual_met and self._out_of_balance():
            self.reason = "singular"
        elif run.residual_met and conducts and (accurate or problem.etol is None or not solving.strategy.pursues_error):
            self.reason = "converged"
            if not accurate:
                self.inaccuracies.append(messages.accuracy_warning(solving.system, run))
        elif resonates or self._singular():
            self.reason = "singular"
        self.message = messages.ending(problem, solving.system, run, self.reason, solving.strategy.method)

    def _fallbacks(self) -> list[str]:
        attempts = self.solving.attempts
        found = [
            f"Fell back to {later.strategy}: "
            f"{failed.strategy} ended as {failed.outcome} after {failed.iterations} iterations."
            for failed, later in pairwise(attempts)
        ]
        if attempts and self.solving.rungs[0].method == "direct" and self.solving.problem.method == "auto":
            found.append(f"Fell back to {attempts[0].strategy}: {attempts[0].reason}.")
        return found

    def _resonates(self) -> bool:
        system = self.solving.system
        if self.solving.resonance is None:
            return False
        distance, sure = self.solving.resonance
        if near := is_near_resonance(system, distance):
            self.warnings.append(messages.resonance_warning(distance * system.scale))
        elif not sure:
            self.warnings.append(messages.UNSURE_OF_RESONANCE)
        return near

    def _out_of_balance(self) -> bool:
        run, closed = self.solving.run, self.solving.system.closed
        if not (closed and closed.flowing.any() and run.goal.etol and self.solving.strategy.pursues_error):
            return False
        low, high = run.iterate.extent()
        return imbalance_error(self.solving.system, run.iterate.solution()) > run.goal.etol * (high - low)

    def _singular(self) -> bool:
        """Looks for a singular operator behind a failure."""
        run, closed = self.solving.run, self.solving.system.closed
        if self.reason == "max_iterations" or not run.iterations:
            return False
        if self.reason == "rounding_floor":
            return run.relative(run.norm) >= SINGULAR_RESIDUAL
        return closed is not None and bool(closed.flowing.any())
