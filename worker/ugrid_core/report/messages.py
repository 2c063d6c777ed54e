"""What a result says in words: why it ended, and what the user should know about the discretisation."""

import math
from itertools import pairwise

import numpy as np

from ugrid_protocol import Attempt, Problem
from ugrid_protocol.arrays import Array

from ..discretise import Discrete
from ..discretise.closed import ClosedRegions
from ..discretise.traits import RESOLVED_CONTRAST
from ..prepared.inexact import FailedSolve
from ..prepared.resonance import Resonance
from ..prepared.solve import Solve
from ..prepared.traps import may_trap
from ..strategies.direct import Direct


def remarks(solve: Solve) -> list[str]:
    """What the user should know about the discretisation and the way that the solve took."""
    system = solve.system
    found = [*system.boundaries.warnings]
    if system.closed:
        found += _of_closed_regions(system.closed, "solution" in solve.tolerances.outputs)
    found += of_resolution(system)
    found += fallbacks(system.grid.problem, [solve.attempts])
    if solve.resonance:
        found += _of_resonance(solve.resonance, system.scale)
    return found


def fallbacks(problem: Problem, ladders: list[list[Attempt]]) -> list[str]:
    """For the attempts of each of some solves."""
    found = []
    for attempts in filter(None, ladders):
        for failed, later in pairwise(attempts):
            how = f"{failed.strategy} ended as {failed.outcome} after {failed.iterations} iterations"
            found.append(f"Fell back to {later.strategy}: {how}.")
        if attempts[0].strategy == Direct.name and problem.method == "auto":
            found.append(f"Fell back to {attempts[0].strategy}: {attempts[0].reason}.")
    return list(dict.fromkeys(found))


def failed_step(failure: FailedSolve) -> str:
    """A solve counts as converged if it has only missed the error that the larger method wanted of it."""
    if failure.solve.reason != "converged":
        return ending(failure.solve)
    if failure.reason == "max_iterations":
        return "It was still converging, so raise max_iterations."
    return "Its error stayed large. Lessen the contrast between the materials."


def _of_closed_regions(closed: ClosedRegions, with_solution: bool) -> list[str]:
    found = []
    if with_solution:
        found.append(
            f"{closed.idle.total + closed.regions.total} region(s) have walls all round, which leaves a constant open: "
            "the solution of zero mean is returned for each."
        )
    if closed.imbalance > 1e-12:
        found.append(
            f"An imbalance of {closed.imbalance:.1e} of the source, which rounding can explain, was removed; "
            "residuals refer to the balanced source."
        )
    return found


def of_resolution(system: Discrete) -> list[str]:
    traits, found = system.traits, []
    if traits.oscillates:
        found.append(
            f"The cell Péclet number reaches {traits.peclet:.3g}. Above 2, central differences give spurious "
            'oscillations: set scheme to "upwind", or refine the grid.'
        )
    if traits.kh > 2 * math.pi / 10 * (1 + 1e-6):
        found.append(
            f"The wave is under-resolved, at {2 * math.pi / traits.kh:.2g} nodes a wavelength. The discrete "
            "system is solved, but it follows the PDE only from about 10 nodes: refine the grid."
        )
    return found


def probe_warnings(problem: Problem, values: Array) -> list[str]:
    if not (lost := np.flatnonzero(np.isnan(values))).size:
        return []
    point = ", ".join(f"{at:g}" for at in problem.probes[lost[0]])
    return [f"{len(lost)} of the probes lie within a wall, and have no value. The first is at ({point})."]


def model_warnings(problem: Problem, solve: Solve) -> list[str]:
    named, used = problem.model, solve.model
    if named is None or named == used or not solve.attempts:
        return []
    last = solve.attempts[-1]
    instead = f"takes the model '{used}'" if used else "takes no model"
    return [
        f"The model '{named}' was not used. The answer comes from the {last.strategy}, which {instead}, and was "
        f"chosen for this reason: {last.reason}."
    ]


def _of_resonance(resonance: Resonance, scale: float) -> list[str]:
    if resonance.is_near:
        return [
            f"The system is near-singular: it lies within {resonance.distance * scale:.2g} of an eigenvalue "
            "(resonance), so the solution is very sensitive to the data and may hold any amount of the resonant mode."
        ]
    if not resonance.is_sure:
        return [
            "The system may be near-singular: a test for resonance did not converge. Check the answer with method "
            '"direct", or against a slightly different coefficient.'
        ]
    return []


def _error(solve: Solve) -> str:
    """What is known of the error, where that falls short of its tolerance."""
    conductivity, accuracy = solve.rule.conductivity, solve.rule.accuracy
    if conductivity and not conductivity.is_met:
        return f"the effective conductivity may be off by {min(conductivity.error, 1):.2g} of itself"
    if not accuracy or not math.isfinite(accuracy.error):
        return "the error could not be estimated"
    error, span, small, *_ = accuracy
    size = f"{error:.2g}" + (f", or {error / span:.2g} of the solution's range" if span else "")
    if small:
        return f"the error cannot be vouched for: the estimate of {size} may miss weakly coupled regions"
    return f"the error is about {size}, where etol asks for {solve.tolerances.etol:.2g}"


def accuracy_warning(solve: Solve) -> str:
    contrast, iteration = solve.system.traits.contrast, solve.iteration
    if RESOLVED_CONTRAST < contrast < math.inf:
        return f"The residual is small, but {_error(solve)}. {_contrast_advice(contrast)}"
    advice = "Raise max_iterations" if iteration.count >= iteration.max_iterations else 'Compare with method "direct"'
    return f"The residual is small, but {_error(solve)}. {advice}, or give an etol that you can accept."


def _looseness(system: Discrete) -> str:
    """What most likely leaves a part of the domain tied to its boundaries too loosely for float64, and the fix."""
    traits = system.traits
    if RESOLVED_CONTRAST < traits.contrast < math.inf:
        return _contrast_advice(traits.contrast)
    if not traits.diffusive or may_trap(system):
        return "Fix u at more nodes, above all where the flow enters."
    return "Some part is held too weakly: look for a film coefficient, a reaction or a conductivity that is nearly 0."


def _contrast_advice(contrast: float) -> str:
    return (
        f"The conductivity has a contrast of {contrast:.2g}, and beyond {RESOLVED_CONTRAST:.0e} rounding hides what "
        "the weakest parts conduct. Make an insulator a wall, or bring the values closer together."
    )


def ending(solve: Solve, iterations: int | None = None) -> str:
    """`iterations` is their number, if others came before this solve's."""
    system, iteration, rule, reason = solve.system, solve.iteration, solve.rule, solve.reason
    problem, residual = system.grid.problem, iteration.relative(iteration.history[-1])
    reached = f"a relative residual of {residual:.2g} after {iterations or iteration.count} iterations"
    match reason:
        case "converged" if iteration.norm > rule.residual.target:
            return f"Converged as far as rounding in float64 allows, to {reached}."
        case "converged":
            return f"Converged to {reached}."
        case "max_iterations" | "rounding_floor" | "stalled" | "diverged" if rule.residual_suffices:
            key = "transport_tol" if rule.conductivity and not rule.conductivity.is_met else "etol"
            advice = f"Raise max_iterations, or loosen {key}." if reason == "max_iterations" else f"Loosen {key}."
            return f"Stopped at {reached}, but {_error(solve)}. {advice}"
        case "rounding_floor" if rule.accuracy and rule.accuracy.met and solve.tolerances.etol is not None:
            return (
                f"Stopped at {reached}: rounding in float64 allows no less for this problem. The answer is good all "
                f"the same, with an estimated error of {rule.accuracy.error:.2g}. Give etol in place of rtol to have "
                f"the error decide, or ask for an rtol of {min(2 * residual, 0.5):.0e} or more."
            )
        case "max_iterations":
            return f"Reached max_iterations with {reached}. Raise max_iterations, or loosen rtol."
        case "rounding_floor":
            return (
                f"Stopped at {reached}: rounding in float64 allows no less for this problem. "
                f"Ask for an rtol of {min(2 * residual, 0.5):.0e} or more."
            )
        case "singular" if system.traits.may_resonate:
            return (
                f"The system is singular, or nearly so: the solve ended at {reached}. This is resonance: "
                f"{'k2' if problem.equation == 'helmholtz' else '-beta'} lies on an eigenvalue of the domain. "
                "Move it off the eigenvalue."
            )
        case "singular" if system.closed and system.closed.flowing.any():
            return (
                "A region has walls all round, and with its flow the source and wall flux are out of balance: "
                f"the imbalance leaves {reached}. Correct them, or fix u at a node."
            )
        case "singular":
            return f"The system is singular to float64 precision: the solve ended at {reached}. {_looseness(system)}"
    if RESOLVED_CONTRAST < system.traits.contrast < math.inf:
        advice = _contrast_advice(system.traits.contrast)
    elif problem.method != "auto":
        advice = 'Use method "auto", which has safer strategies.'
    elif solve.strategy.method == "direct":
        advice = "The system is too ill-conditioned for float64; check the coefficients."
    else:
        advice = "It is too large for the direct solver: coarsen the grid, or raise UGRID_FACTOR_MEMORY."
    suspicion = " The system is indefinite, and may be at resonance." * system.traits.may_resonate
    return f"The iteration {reason} at {reached}.{suspicion} {advice}"
