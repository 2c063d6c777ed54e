"""From a finished solve to the result, in the user's terms."""

import math
import time
from typing import Any

import numpy as np

from ugrid_protocol import Problem, Result, Timings, interpolation
from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import axis_names
from ugrid_protocol.outcome import ARRAYS
from ugrid_protocol.points import positions

from ..discretise import Discrete, flux
from ..discretise.flows import Budget
from ..discretise.system import WALL
from ..iteration.solving import Solving
from . import balance, messages
from .transport import transport_figures
from .verdict import Verdict


def report(solving: Solving, started: float, set_up: float) -> tuple[Result, Array]:
    """The result, and u on the whole grid.

    `started` and `set_up` are the times at which the solve began, and at which it had its system loaded.
    """
    problem, system, run = solving.problem, solving.system, solving.run
    backend = solving.strategy.backend(solving.tools)
    verdict, prepared = Verdict(solving), solving.prepared
    model, reused = (prepared.model, prepared.reused) if prepared else (None, False)
    solving.prepared = prepared = None  # the outputs need the levels' memory
    u = run.iterate.solution()
    arrays: dict[str, Any] = _arrays(problem, system, u)
    through, inaccuracies = _flows(solving, u)
    inaccuracies += balance.flux_warnings(system, arrays, run)
    probes = _probes(problem, system, u)
    doubts = [*system.doubts, *messages.probe_warnings(problem, probes), *messages.model_warnings(solving, model)]
    history, setup_s = [run.relative(norm) for norm in run.history], set_up - started + solving.setup_s
    error = run.accuracy.error if run.accuracy and verdict.reason not in ("singular", "diverged") else math.nan
    result = Result(
        **arrays,
        arrays=[name for name in ARRAYS if name in arrays],
        flows=through,
        probes=probes,
        transport=transport_figures(run.conduction) if run.conduction else None,
        shape=problem.shape,
        spacing=problem.spacing,
        cells=system.grid.cells,
        plain=interpolation.is_plain(problem),
        converged=verdict.reason == "converged",
        stop_reason=verdict.reason,
        message=verdict.message,
        iterations=run.iterations,
        relative_residual=history[-1],
        residual_history=history,
        error_estimate=error if math.isfinite(error) else None,
        accuracy_warning=" ".join([*verdict.inaccuracies, *inaccuracies]) or None,
        input_warnings=doubts,
        method=solving.strategy.method,
        model=model,
        attempts=solving.attempts,
        levels_reused=reused,
        device=backend.device,
        backend=solving.strategy.runs_on(backend),
        timings=Timings(setup_s=setup_s, solve_s=time.perf_counter() - started - setup_s),
        warnings=[*verdict.warnings, *doubts, *verdict.inaccuracies, *inaccuracies],
    )
    return result, u


def _flows(solving: Solving, u: Array) -> tuple[dict[str, float] | None, list[str]]:
    """The flows, if they are wanted, and the warnings that they give ground for."""
    system, outputs = solving.system, solving.problem.outputs
    if "flows" not in outputs and not (outputs and balance.meets_walls(system)):
        return None, []
    budget = Budget(system, u)
    found, warnings = budget.flows(), balance.conservation_warnings(budget)
    if "flows" not in outputs:
        return None, warnings
    return found, warnings + balance.flow_warnings(budget, found, solving.flow_error, solving.run)


def _probes(problem: Problem, system: Discrete, u: Array) -> Array | None:
    if problem.probes is None:
        return None
    grid = system.grid
    places = positions("probes", np.array(problem.probes), problem.shape, problem.spacing, grid.cells)
    return interpolation.values_at(grid.nodes, u[grid.users], places)


def _arrays(problem: Problem, system: Discrete, u: Array) -> dict[str, Array]:
    grid, arrays = system.grid, {}
    if "solution" in problem.outputs:
        arrays["solution"] = grid.crop(u)
    for output, field in (("flux", flux.at_nodes), ("face_flux", flux.on_faces)):
        if output in problem.outputs:
            arrays |= {f"{output}_{name}": field(system, u, axis) for axis, name in enumerate(axis_names(u.ndim))}
    if arrays and grid.has_walls:
        walls = grid.kind == WALL
        if system.closed:  # closed regions without a source were walls only for the solve
            system.closed.idle.add(np.full(system.closed.idle.total, -1), walls.view(np.int8))
        arrays["wall_mask"] = grid.crop(walls)
    return arrays
