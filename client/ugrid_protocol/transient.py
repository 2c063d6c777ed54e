"""What the keys of a transient problem mean together: which schedule each driver follows, and what they need."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import sides
from .arrays import FieldValue, first_index, is_set
from .errors import InvalidProblem
from .keys import LARGEST, MOST_PROBE_VALUES, MOST_STEPS, TIME_KEYS
from .materials import conductivity_of
from .nodes import Nodes, Stated
from .schedules import BOUNDARY_FIELDS, SOURCES, factors_at, numbered
from .terminals import check_schedules

_TOO_SMALL = "Give it a size, such as 1, for the factors to multiply; or remove it from the schedule."


def followed(problem: Stated) -> dict[str, str]:
    """The name of each driver's schedule, or "": for the source, BOUNDARY_FIELDS, faces, and terminals' conditions."""
    schedule = problem.schedule or {}
    found = {"source": next((name for name in SOURCES if name in schedule), "")}
    found |= {key: key if key in schedule else "" for key in BOUNDARY_FIELDS}
    faces = {} if problem.sides is None else sides.deciding_names(schedule, len(problem.shape), problem.axisymmetric)
    terminals = (f"terminal {label}" for label in problem.terminal_conditions or ())
    return found | faces | {name: name if name in schedule else "" for name in terminals}


def with_boundaries_scaled(problem: Stated, factor_of: Callable[[str], float]) -> Stated:
    """With no source, and each boundary's driver times the factor for the name of its schedule."""
    factors = {driver: factor_of(name) for driver, name in followed(problem).items()}
    changes: dict[str, Any] = {"rhs": 0.0, "source": None}
    with np.errstate(all="ignore"):  # where it is not read, a field may hold anything
        changes |= {key: _scaled(getattr(problem, key), factors[key]) for key in BOUNDARY_FIELDS}
    if problem.sides is not None:
        changes["sides"] = {
            face: side
            if isinstance(side, str)
            else {k: _scaled(v, 1 if k == "h" else factors[face]) for k, v in side.items()}
            for face, side in zip(sides.face_names(len(problem.shape)), Nodes(problem).faces, strict=True)
        }
    if problem.terminal_conditions:
        changes["terminal_conditions"] = {
            label: {kind: amount * factors[f"terminal {label}"] for kind, amount in condition.items()}
            for label, condition in problem.terminal_conditions.items()
        }
    return problem.model_copy(update=changes)


def _scaled(values: FieldValue, factor: float) -> FieldValue:
    if isinstance(values, float):
        return values * factor
    return values if factor == 1 else np.multiply(values, factor, dtype=np.float64)


def with_boundaries_at(problem: Stated, time: float) -> Stated:
    return with_boundaries_scaled(
        problem, lambda name: float(factors_at(problem.schedule[name], time)) if name else 1.0
    )


def capacity_of(problem: Stated) -> FieldValue:
    """As a field, if it was given by label. Labels that are not listed have 0."""
    given = problem.capacity
    return conductivity_of(problem.conductivity, given) if isinstance(given, dict) else given


def check_steady(problem: Stated) -> None:
    """For a problem without `times`."""
    for key in (key for key in TIME_KEYS if key in problem.model_fields_set and getattr(problem, key) is not None):
        fix = "Give times, such as [1, 10, 100], at which results are wanted; or remove it for the steady state."
        raise InvalidProblem(key, "is given, but times is not, so the problem is steady", fix)


def check_transient(nodes: Nodes) -> None:
    problem = nodes.problem
    _check_other_keys(problem)
    if isinstance(problem.capacity, dict):
        _check_capacity_table(nodes)
    if problem.time_step and (steps := problem.times[-1] / problem.time_step) > MOST_STEPS:
        fix = f"Keep to {MOST_STEPS:,} steps, or leave it out to have the error controlled."
        raise InvalidProblem("time_step", f"makes {steps:.3g} steps up to the last of times", fix)
    if problem.time_step and not 1 / LARGEST <= problem.time_step <= LARGEST:
        raise InvalidProblem("time_step", f"is {problem.time_step:g}", "Give from 1e-100 to 1e100.")
    if (values := len(problem.times) * len(problem.probes or ())) > MOST_PROBE_VALUES:
        fix = f"Keep probes × times to {MOST_PROBE_VALUES:,}, or ask for snapshots."
        raise InvalidProblem("probes", f"ask for {values:,} values at all the times", fix)
    _check_blocks(nodes)
    check_schedules(problem)
    for name in (name for name in problem.schedule or () if " " not in name):  # all but the numbered ones
        _check_driver(nodes, name)


def _check_other_keys(problem: Stated) -> None:
    if is_set(problem.initial_guess):
        raise InvalidProblem("initial_guess", "is set, but a run in time has no guess", "Give initial_values.")
    if problem.atol:
        raise InvalidProblem("atol", "is set, but no residual ends a run in time", "Give time_tol.")
    if problem.method == "ugrid-paper":
        raise InvalidProblem("method", "is ugrid-paper, which solves only steady problems", "Use auto.")
    if "transport" in problem.outputs:
        raise InvalidProblem("outputs", "lists transport, which is a steady figure", "Remove it, or remove times.")


def _check_capacity_table(nodes: Nodes) -> None:
    problem = nodes.problem
    if not getattr(problem, "materials", None):
        fix = "Give a number or an array; or give materials, with the labels in conductivity."
        raise InvalidProblem("capacity", "is a table by label, but there are no materials", fix)
    if (missing := nodes.free & (np.asarray(capacity_of(problem)) == 0)).any():
        at = first_index(missing)
        cause = f"lists nothing for label {problem.conductivity[at]}, which is at {list(at)}"
        raise InvalidProblem("capacity", cause, "List every label that conducts.")


def _check_blocks(nodes: Nodes) -> None:
    problem = nodes.problem
    named, blocks = numbered(problem.schedule, "source"), problem.source_blocks
    if blocks is None:
        for name in named.values():
            fix = "Give source_blocks, a field that holds the number of each entry's block."
            raise InvalidProblem(f"schedule.{name}", "is for a block, but there are none", fix)
        return
    if not named:
        fix = "Give the schedule a driver such as 'source 1', or remove it."
        raise InvalidProblem("source_blocks", "is given, but no block has a schedule", fix)
    heated = set(np.unique(blocks[nodes.free & (getattr(problem, problem.source_key) != 0)]).tolist())
    for number in named.keys() - heated:
        if not (blocks == number).any():
            cause = f"is for block {number}, but source_blocks has no such entry"
            raise InvalidProblem(f"schedule.{named[number]}", cause, "Correct the number, or remove it.")
        cause = f"is for a block in which {problem.source_key} is 0 at every free entry"
        raise InvalidProblem(f"schedule.{named[number]}", cause, _TOO_SMALL)


def _check_driver(nodes: Nodes, name: str) -> None:
    problem, key = nodes.problem, f"schedule.{name}"
    if name in SOURCES and problem.schedule.keys() >= set(SOURCES):
        raise InvalidProblem("schedule", "has both source and rhs, which are the same driver", "Keep one.")
    if name not in sides.NAMES:
        if not is_set(getattr(problem, problem.source_key if name in SOURCES else name)):
            raise InvalidProblem(key, f"is for a driver that is not there: {name} is 0", _TOO_SMALL)
        return
    if problem.sides is None:
        fix = "Give sides; or schedule boundary_values, which holds the outer ring."
        raise InvalidProblem(key, "is for a side, but the problem has no sides", fix)
    follows, faces = followed(problem), zip(sides.face_names(len(problem.shape)), nodes.faces, strict=True)
    conditions = [side for face, side in faces if follows[face] == name]
    if not conditions:
        cause = "is for no side of this grid, or only for sides that have schedules of their own"
        raise InvalidProblem(key, cause, f"Use one of: {', '.join(sides.face_names(len(problem.shape)))}.")
    if not any(is_set(v) for side in conditions if isinstance(side, dict) for k, v in side.items() if k != "h"):
        cause = "is for a driver that is not there: that side has no value, flux or ambient other than 0"
        raise InvalidProblem(key, cause, _TOO_SMALL)
