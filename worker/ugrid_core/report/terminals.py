"""From a steady problem with terminals to its result."""

import math
import time

import numpy as np

from ugrid_protocol import Result, Timings
from ugrid_protocol.figures import Terminal

from ..discretise.flows import Budget
from ..iteration.state import EPSILON
from ..terminals.steady import SteadyTerminals
from . import balance, messages, report

_MARGIN = 3  # the errors are only estimates, so one counts as a miss from this multiple of the tolerance
_ADVICE = "Lessen the contrast, take any offset out of u, or give an etol that you can accept."


def report_terminals(found: SteadyTerminals, started: float) -> Result:
    problem, solves = found.problem, found.solves
    result = report(found.solve, started, found.discretised)
    result.terminals, misses, doubts = _terminals(found)
    if result.error_estimate is not None:
        result.error_estimate = max(result.error_estimate, found.error) if found.error < math.inf else None
    result.residual_history = found.history[:-1] + result.residual_history
    result.iterations = len(result.residual_history) - 1
    result.message = messages.ending(found.solve, result.iterations)

    found.find_matrix()
    if matrix := found.matrix:
        count = f"{found.matrix_solves} solve{'s' * (found.matrix_solves != 1)}"
        took = f"The matrices took {count}, and have an estimated error of {matrix.error:.2g}."
        result.terminal_matrix, result.message = matrix, f"{result.message} {took}" if result.iterations else took
        if not matrix.error <= _MARGIN * found.tolerance:
            misses.append(f"The conductances and resistances may be off by {matrix.error:.2g} of their size. {_ADVICE}")
            matrix.error = min(matrix.error, 1.0)
    remarks = [*_of_groups(found), *messages.fallbacks(problem, solves.ladders)]
    solves.note(found.solve)
    result = result.model_copy(update={"attempts": solves.attempts(), **solves.made_by})

    if found.failure:
        result.converged, result.stop_reason = False, found.failure.reason
        result.message = f"One of the solves for the terminals failed. {messages.failed_step(found.failure)}"
    elif misses and result.converged and problem.etol:
        result.converged, result.stop_reason, result.message = False, "rounding_floor", misses.pop(0)
    inaccuracies = [*filter(None, [result.accuracy_warning]), *misses, *doubts]
    result.accuracy_warning = " ".join(inaccuracies) or None
    result.warnings = list(dict.fromkeys([*remarks, *result.warnings, *misses, *doubts]))
    setup_s = found.discretised - started + solves.setup_s
    result.timings = Timings(setup_s=setup_s, solve_s=time.perf_counter() - started - setup_s)
    return result


def _terminals(found: SteadyTerminals) -> tuple[dict[int, Terminal], list[str], list[str]]:
    """Their figures; how the values miss their tolerance; and how the flows do."""
    solve, misses, doubts = found.solve, [], []
    system, iterate = solve.system, solve.iteration.iterate
    assert system.terminals
    budget = (solve.rule.flows and solve.rule.flows.budget_of(solve.iteration)) or Budget(system, iterate.solution())
    values, flows = (
        system.terminals.values(iterate.solution()),
        np.where(found.has_value, budget.of_terminals, found.amounts),
    )
    low, high = iterate.extent() if found.error else (0.0, 0.0)
    if not found.error <= max(_MARGIN * found.tolerance * (high - low), 1000 * EPSILON * max(-low, high)):
        size = f"may be off by {found.error:.2g}" if found.error < math.inf else "are held too weakly for float64"
        misses.append(f"The values of the floating terminals {size}. {_ADVICE}")
    gross = budget.gross * budget.unit + float(np.abs(flows).sum())
    allowed = balance.allowed_share(solve) * gross + 100 * budget.rounding * budget.unit
    off = float(np.abs(flows - budget.of_terminals).sum())
    if not (misses or found.failure) and off > allowed:
        doubts.append(f"The floating terminals miss their flows by {off:.2g} in all. {_ADVICE}")
    figures = zip(found.labels.tolist(), (values + 0.0).tolist(), (flows + 0.0).tolist(), strict=True)
    return {label: Terminal(value=value, flow=flow) for label, value, flow in figures}, misses, doubts


def _of_groups(found: SteadyTerminals) -> list[str]:
    remarks = []
    if found.closed_groups and found.history:
        remarks.append(
            f"{found.closed_groups} group(s) of terminals are tied to no value, which leaves a constant open: u has "
            "zero mean around each."
        )
    if found.imbalance > 1e-12:
        remarks.append(
            f"An imbalance of {found.imbalance:.1e} of their flows, which rounding can explain, was taken from the "
            "flow of a group's first terminal."
        )
    return remarks
