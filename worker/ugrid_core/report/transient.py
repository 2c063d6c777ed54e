"""From a finished run in time to its result."""

import math
import time
from typing import Any

import numpy as np

from ugrid_protocol import Result, Timings, interpolation
from ugrid_protocol.figures import Terminal, TerminalHistory
from ugrid_protocol.outcome import ARRAYS

from ..discretise.residual import fixed_values
from ..transient.doubts import doubts_about_schedules
from ..transient.readings import Readings
from ..transient.run import Run
from . import messages
from .arrays import arrays_of

_MARGIN = 3  # the errors are only estimates, so one is warned of from this multiple of the tolerance
_NOTICEABLE = 1e-6  # e-foldings over the whole run, under which a rate of growth may be rounding
_NET = 1e-6  # of all that a closed region takes in and gives off, from which what is left is no rounding


def report_run(run: Run, started: float) -> Result:
    problem, readings, solves = run.problem, run.readings, run.shifts.solves
    solve, fallbacks = solves.last, messages.fallbacks(problem, solves.ladders)
    reason, inaccuracies, doubts = run.reason, _inaccuracies(run), [*run.equations.stated.doubts, *_growth(run)]
    ending, doubts = _ending(run), doubts + doubts_about_schedules(problem)
    if reason == "converged" and (problem.time_tol or problem.etol) and _is_missed(run, "u"):
        reason, ending, inaccuracies = "rounding_floor", inaccuracies[0], inaccuracies[1:]
    outputs = _outputs(run)
    if problem.probes and readings.count:
        doubts += messages.probe_warnings(problem, outputs["probes"][0])
    doubts += messages.model_warnings(problem, solve) if solve else []
    stated, setup_s = run.equations.stated, run.setup_s + solves.setup_s
    remarks = [*stated.boundaries.warnings, *messages.of_resolution(stated), *fallbacks, *_warming(run)]
    return Result(
        **outputs,
        shape=problem.shape,
        spacing=problem.spacing,
        cells=stated.grid.cells,
        plain=interpolation.is_plain(problem),
        converged=reason == "converged",
        stop_reason=reason,
        message=ending,
        iterations=len(run.history) - 1,
        relative_residual=run.history[-1],
        residual_history=run.history,
        error_estimate=run.errors["u"].size if math.isfinite(run.errors["u"].size) else None,
        step_error=run.step_error if problem.time_step and math.isfinite(run.step_error) else None,
        accuracy_warning=" ".join(inaccuracies) or None,
        input_warnings=doubts,
        method=solve.strategy.method if solve else "ugrid",
        model=solve.model if solve else None,
        attempts=solves.attempts(),
        device=(solve or run.shifts.tools).backend.device,
        backend=solve.strategy.runs_on(solve.backend) if solve else run.shifts.tools.backend.name,
        timings=Timings(setup_s=setup_s, solve_s=time.perf_counter() - started - setup_s),
        warnings=[*remarks, *doubts, *inaccuracies],
    )


def _outputs(run: Run) -> dict[str, Any]:
    """A run that ended early has its outputs up to then, and the solution at which it stopped."""
    problem, readings, system = run.problem, run.readings, run.system_at(run.time)
    u = run.equations.filled(run.state) + fixed_values(system)
    arrays = arrays_of(problem, system, u.reshape(system.grid.shape))
    if readings.snapshots is not None and readings.count:
        arrays["snapshots"] = readings.snapshots[: readings.count]
    found = arrays | {"arrays": [name for name in ARRAYS if name in arrays], "times": problem.times[: readings.count]}
    if readings.probes:
        found |= {"probes": readings.values(readings.probes), "probe_points": problem.probes}
    if readings.terminals:
        found |= _terminals(readings)
    if readings.flows and "flows" in problem.outputs:
        flows = readings.values(readings.flows)[:, : len(readings.flows.names)]
        history = dict(
            zip([*readings.flows.names, "stored"], (np.c_[flows, -flows.sum(axis=1)].T + 0.0).tolist(), strict=True)
        )
        found["flow_history"] = history
        found["flows"] = {name: values[-1] for name, values in history.items()} if readings.count else None
    return found


def _terminals(readings: Readings) -> dict[str, Any]:
    assert readings.terminals and readings.flows
    labels, values = readings.terminals.terminals.bodies.labels.tolist(), readings.values(readings.terminals).T + 0.0
    flows = readings.values(readings.flows).T[len(readings.flows.names) : readings.flows.count] + 0.0
    courses = zip(labels, values.tolist(), flows.tolist(), strict=True)
    history = {label: TerminalHistory(value=value, flow=flow) for label, value, flow in courses}
    last = {label: Terminal(value=each.value[-1], flow=each.flow[-1]) for label, each in history.items() if each.value}
    return {"terminal_history": history, "terminals": last or None}


def _is_missed(run: Run, name: str) -> bool:
    """u's own rounding meets any tolerance."""
    error = run.errors.get(name)
    return bool(
        error
        and not error.size <= max(_MARGIN * run.tolerance * error.scale, error.floor * (name == "u" or not error.scale))
    )


def _share(run: Run, name: str) -> str:
    error = run.errors[name]
    return f"{error.size / error.scale:.2g}" if error.scale else "0"


def _inaccuracies(run: Run) -> list[str]:
    advice = "take any offset out of u, or lessen the contrast."
    texts = {
        "u": "The error in time may be {} of u's range, as the solution's growth or rounding has magnified it. Loosen "
        "time_tol, or end the run earlier.",
        "flows": f"The flows may be off by {{}} times their largest total. Unless they are all meant to be 0, {advice}",
        "flux": f"The flux may be off by {{}} times its largest value. Unless it is meant to be 0, {advice}",
    }
    return [text.format(_share(run, name)) for name, text in texts.items() if _is_missed(run, name)]


def _growth(run: Run) -> list[str]:
    if not run.growth * run.time > _NOTICEABLE:
        return []
    if run.equations.fastest_growth:
        maker = "k2" if run.problem.equation == "helmholtz" else "A negative beta"
        cause = f"{maker} makes more than the boundaries take away"
    else:
        cause = "The flow piles u up, or its central differences are unstable"
    return [f"The solution grows without bound, and doubles in every {math.log(2) / run.growth:.3g} of time. {cause}."]


def _warming(run: Run) -> list[str]:
    equations = run.equations
    if not equations.closed:
        return []
    put_in = run.clock.factors(np.array([np.inf]))[0] @ equations.drivers
    count = np.count_nonzero(np.abs(equations.closed.sums(put_in)) > _NET * equations.closed.sums(np.abs(put_in)))
    text = "have a net source and no way out for it, so u there has no steady state: it grows without bound."
    return [f"{count} region(s) {text}"] * bool(count)


def _ending(run: Run) -> str:
    problem, stopped = run.problem, f"Stopped at t = {run.time:.6g}"
    if run.failure:
        return f"{stopped}, as one of its solves failed. {messages.failed_step(run.failure)}"
    if run.reason == "diverged":
        return f"{stopped}: u has passed 1e120. {' '.join(_growth(run)) or 'Choose other units.'}"
    if run.reason != "converged":
        return f"{stopped}: however short the next stretch of time, its error stays above time_tol. Loosen time_tol."
    reached = f"Reached t = {run.time:.6g} in {len(run.history) - 1} solves"
    if not problem.time_step:
        return f"{reached}, with an estimated error of {_share(run, 'u')} of u's range."
    span = run.errors["u"].scale
    share = span and run.step_error / span
    return f"{reached}. Steps of {problem.time_step:.6g} have an error of about {share:.2g} of u's range."
