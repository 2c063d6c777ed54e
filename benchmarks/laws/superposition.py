"""u is linear in its drivers. This is checked on one prepared operator, which must not remember the solves before."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ugrid_core import Result
from ugrid_core.solver import shared_solver
from ugrid_protocol import InvalidProblem, Problem

from .invariance import agrees_with
from .trial import Measure, Trial, doubted, measure

_FIELDS = ("rhs", "source", "boundary_values", "wall_flux", "wall_ambient")


def drivers(problem: Problem, factor: float) -> dict[str, Any]:
    """The problem's own, times a factor. NaN, which stands for no value, stays."""
    keys = {key: value * factor for key, value in problem.given().items() if key in _FIELDS and value is not None}
    if problem.sides is not None:
        keys["sides"] = {
            name: side if isinstance(side, str) else {k: v * (1 if k == "h" else factor) for k, v in side.items()}
            for name, side in problem.sides.items()
        }
    return keys


def solved_in_turn(problem: Problem, factors: list[float], resume: bool) -> list[Result | str]:
    """With the drivers times each factor, on an operator that was prepared with none; or how each solve failed."""
    try:
        prepared = shared_solver("cpu").prepare(problem.replace(**drivers(problem, 0.0)))
        results = [prepared.attempt(resume=resume, **drivers(problem, factor)) for factor in factors]
    except InvalidProblem as error:
        return [f"refused for {error.key}"] * len(factors)
    return [result if result.converged else result.stop_reason for result in results]


def superposition(trial: Trial) -> Iterator[Measure]:
    if not trial.result:
        return
    factor = -(2.0 ** trial.rng.integers(-2, 3))  # a power of two, which leaves float32 fields and their balance exact
    scaled, same = solved_in_turn(trial.problem, [factor, 1.0], resume=bool(trial.rng.integers(2)))
    if isinstance(same, Result):
        yield from agrees_with(trial, same)
    if isinstance(scaled, Result) and "solution" not in doubted(scaled) | doubted(trial.result):
        difference = np.asarray(scaled.solution) / factor - trial.result.solution
        yield measure("solution", difference, 2 * trial.allowed(trial.result, "solution"))
