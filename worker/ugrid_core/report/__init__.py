"""From a finished solve to the result, in the user's terms."""

import math
import time
from typing import Any

import numpy as np

from ugrid_protocol import Problem, Result, Timings, interpolation
from ugrid_protocol.arrays import Array
from ugrid_protocol.outcome import ARRAYS
from ugrid_protocol.points import positions

from ..discretise import Discrete
from ..discretise.flows import Budget
from ..iteration.criteria.flows import FLUXES
from ..prepared.solve import Solve
from . import balance, messages
from .arrays import arrays_of
from .transport import transport_figures


def report(solve: Solve, started: float, prepared: float, with_outputs: bool = True) -> Result:
    """`started` and `prepared` are the times at which work on the problem began, and at which it was discretised."""
    system, iteration, accuracy = solve.system, solve.iteration, solve.rule.accuracy
    problem, reason = system.grid.problem, solve.reason
    inaccuracies = [messages.accuracy_warning(solve)] if reason == "converged" and not solve.rule.error_suffices else []
    doubts = [*system.doubts, *messages.model_warnings(problem, solve)]
    outputs = _outputs(solve, inaccuracies, doubts) if with_outputs else {"arrays": []}
    reference = iteration.reference or math.inf
    history = [norm / reference for norm in iteration.history]
    has_estimate = accuracy is not None and accuracy.error < math.inf and reason not in ("singular", "diverged")
    setup_s = prepared - started + solve.setup_s
    return Result(
        **outputs,
        shape=problem.shape,
        spacing=problem.spacing,
        cells=system.grid.cells,
        plain=interpolation.is_plain(problem),
        converged=reason == "converged",
        stop_reason=reason,
        message=messages.ending(solve),
        iterations=iteration.count,
        relative_residual=history[-1],
        residual_history=history,
        error_estimate=accuracy.error if accuracy and has_estimate else None,
        accuracy_warning=" ".join(inaccuracies) if inaccuracies else None,
        input_warnings=doubts,
        method=solve.strategy.method,
        model=solve.model,
        attempts=solve.attempts,
        levels_reused=solve.levels_reused,
        device=solve.backend.device,
        backend=solve.strategy.runs_on(solve.backend),
        timings=Timings(setup_s=setup_s, solve_s=time.perf_counter() - started - setup_s),
        warnings=[*messages.remarks(solve), *doubts, *inaccuracies],
    )


def _outputs(solve: Solve, inaccuracies: list[str], doubts: list[str]) -> dict[str, Any]:
    """The fields of the result that the problem asks for. The warnings that they give ground for go into the lists."""
    system, rule, u = solve.system, solve.rule, solve.iteration.iterate.solution()
    problem = system.grid.problem
    arrays = arrays_of(problem, system, u)
    found: dict[str, Any] = arrays | {"arrays": [name for name in ARRAYS if name in arrays]}
    if "flows" in solve.tolerances.outputs or (problem.outputs and balance.meets_walls(system)):
        budget = (rule.flows and rule.flows.budget_of(solve.iteration)) or Budget(system, u)
        inaccuracies += balance.conservation_warnings(budget)
        if "flows" in solve.tolerances.outputs:
            flows, warnings = balance.checked_flows(solve, budget)
            found["flows"] = flows if "flows" in problem.outputs else None
            inaccuracies += warnings
    if not FLUXES.isdisjoint(problem.outputs):
        inaccuracies += balance.flux_warnings(solve, arrays)
    if problem.probes is not None:
        found["probes"] = _probes(problem, system, u)
        doubts += messages.probe_warnings(problem, found["probes"])
    if rule.conductivity:
        found["transport"] = transport_figures(rule.conductivity)
    return found


def _probes(problem: Problem, system: Discrete, u: Array) -> Array:
    grid = system.grid
    places = positions("probes", np.array(problem.probes), problem.shape, problem.spacing, grid.cells)
    return interpolation.values_at(grid.nodes, u[grid.users], places)
