"""From the flows of a Stokes problem to its result."""

import time
from collections.abc import Callable
from typing import Any

from ugrid_protocol import Problem, Result, Timings
from ugrid_protocol.figures import PermeabilityFigures
from ugrid_protocol.grid import axis_names
from ugrid_protocol.outcome import ARRAYS
from ugrid_protocol.result import StopReason
from ugrid_protocol.stokes import is_all

from ..stokes.fields import pressure_of, velocities_of
from ..stokes.flow import Flows

_NARROW = 4  # cells. The grid makes a slit of this width 12% too permeable, and one of half the width 50%.


def report_flows(flows: Flows, solve: Callable[[Problem], Result], started: float) -> Result:
    problem, figures, backend = flows.problem, flows.figures(), flows.tools.backend
    reason, inaccuracies, doubts = _verdict(flows), _inaccuracies(flows), _narrow_throats(figures)
    arrays: dict[str, Any] = {"wall_mask": ~problem.pores} if flows.wants_fields else {}
    if "solution" in problem.outputs:
        arrays["solution"] = pressure_of(flows)
    if "face_flux" in problem.outputs:
        names = (f"face_flux_{name}" for name in axis_names(len(problem.shape)))
        arrays |= dict(zip(names, velocities_of(flows, solve), strict=True))
    count = len(flows.history) - 1
    if reason != "converged":
        message, inaccuracies = f"Stopped after {count} iterations. {inaccuracies[0]}", inaccuracies[1:]
    elif flows.attempts:
        message = f"Reached an estimated error of {flows.errors.max():.2g} of the permeability in {count} iterations."
    else:
        message = "No path of pores leads through, so the permeability is 0."
    return Result(
        **arrays,
        arrays=[name for name in ARRAYS if name in arrays],
        permeability=figures if is_all(problem.axis) else figures[0],
        shape=problem.shape,
        spacing=problem.spacing,
        cells=True,
        converged=reason == "converged",
        stop_reason=reason,
        message=message,
        iterations=count,
        relative_residual=flows.history[-1],
        residual_history=flows.history,
        error_estimate=None,
        accuracy_warning=" ".join(inaccuracies) or None,
        input_warnings=doubts,
        method="ugrid",
        model=None,
        attempts=flows.attempts,
        device=backend.device,
        backend=backend.name,
        timings=Timings(setup_s=flows.setup_s, solve_s=time.perf_counter() - started - flows.setup_s),
        warnings=[*doubts, *inaccuracies],
    )


def _verdict(flows: Flows) -> StopReason:
    """A miss by an iteration that gains no more is only warned of, unless there is no figure to speak of."""
    if flows.errors.max() > flows.tolerance and any(each.outcome == "max_iterations" for each in flows.attempts):
        return "max_iterations"
    return "converged" if flows.errors.max() < 1 else "stalled"


def _inaccuracies(flows: Flows) -> list[str]:
    error, outcomes = float(flows.errors.max()), {attempt.outcome for attempt in flows.attempts}
    advice = "Raise max_iterations." if "max_iterations" in outcomes else "The iteration gains no more."
    if not error <= flows.tolerance:
        size = f"may be off by {error:.2g} of itself" if error < 1 else "is not known even roughly"
        return [f"The permeability {size}, where tolerance asks for {flows.tolerance:.2g}. {advice}"]
    if "max_iterations" in outcomes or ("stalled" in outcomes and error > 10 * flows.tolerance**2 + 1e-8):
        return [f"The permeability is right, but the fields may be off by {error**0.5:.2g} of their size. {advice}"]
    return []


def _narrow_throats(figures: list[PermeabilityFigures]) -> list[str]:
    widths = [each.throat_width for each in figures if each.throat_width is not None and each.error < 1]
    if min(widths, default=_NARROW) >= _NARROW:
        return []
    return [
        f"The throats that carry the flow are only about {min(widths):.2g} cells wide. The grid's own error is "
        "then some tens of percent, and dwarfs the solver's. Use a finer scan."
    ]
