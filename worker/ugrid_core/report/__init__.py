"""From a finished solve to the result, in the user's terms."""

import math
import time
from typing import Any

import numpy as np

from ugrid_protocol import Problem, Result, Timings
from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import axis_names
from ugrid_protocol.outcome import ARRAYS

from ..discretise import Discrete, flows
from ..discretise.system import WALL
from ..iteration.balance import flow_warning
from ..iteration.solving import Solving
from .transport import transport_figures
from .verdict import Verdict


def report(solving: Solving, started: float, set_up: float) -> Result:
    """`started` and `set_up` are the times at which the solve began, and at which it had its system loaded."""
    problem, system, run = solving.problem, solving.system, solving.run
    backend = solving.strategy.backend(solving.tools)
    verdict, prepared = Verdict(solving), solving.prepared
    model, reused = (prepared.model, prepared.reused) if prepared else (None, False)
    solving.prepared = prepared = None  # the outputs need the levels' memory
    u = run.iterate.solution()
    arrays: dict[str, Any] = _arrays(problem, system, u)
    through = flows.flows(system, u) if "flows" in problem.outputs else None
    history, setup_s = [run.relative(norm) for norm in run.history], set_up - started + solving.setup_s
    error = run.accuracy.error if run.accuracy and verdict.reason not in ("singular", "diverged") else math.nan
    return Result(
        **arrays,
        arrays=[name for name in ARRAYS if name in arrays],
        flows=through,
        transport=transport_figures(run.conduction) if run.conduction else None,
        shape=problem.shape,
        spacing=problem.spacing,
        cells=system.grid.cells,
        converged=verdict.reason == "converged",
        stop_reason=verdict.reason,
        message=verdict.message,
        iterations=run.iterations,
        relative_residual=history[-1],
        residual_history=history,
        error_estimate=error if math.isfinite(error) else None,
        accuracy_warning=verdict.accuracy_warning,
        method=solving.strategy.method,
        model=model,
        attempts=solving.attempts,
        levels_reused=reused,
        device=backend.device,
        backend=solving.strategy.runs_on(backend),
        timings=Timings(setup_s=setup_s, solve_s=time.perf_counter() - started - setup_s),
        warnings=verdict.warnings + (flow_warning(through, solving.flow_error, run.goal.etol) if through else []),
    )


def _arrays(problem: Problem, system: Discrete, u: Array) -> dict[str, Array]:
    grid, arrays = system.grid, {}
    if "solution" in problem.outputs:
        arrays["solution"] = grid.crop(u)
    if "flux" in problem.outputs:
        arrays |= {
            f"flux_{name}": grid.crop(flows.flux(system, u, axis)) for axis, name in enumerate(axis_names(u.ndim))
        }
    if arrays and grid.has_walls:
        walls = grid.kind == WALL
        if system.floating:  # closed regions without a source were walls only for the solve
            system.floating.idle.add(np.full(system.floating.idle.total, -1), walls.view(np.int8))
        arrays["wall_mask"] = grid.crop(walls)
    return arrays
