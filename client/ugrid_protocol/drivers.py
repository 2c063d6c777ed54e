"""Problems that share an operator. They differ only in their drivers, their guess and what is asked of the solve.

The drivers are what u is linear in: the source, and the values, fluxes and ambients on the boundaries.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import checks, sides
from .errors import InvalidProblem
from .keys import PER_SOLVE, overlaid
from .problem import Problem, require_known, trusted_problem

_PREPARE_AGAIN = "Prepare a problem that has it."


def with_drivers(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """As `problem.replace`, but it refuses a key that would change the operator, and checks only what has changed.

    The names in `sides` are added to the problem's own, and among them all the most specific one wins, as ever.
    """
    changes = dict(sides.nest_arrays(changes))
    for key in (key for key in changes if key not in PER_SOLVE):
        require_known(key)
        fix = f"{_PREPARE_AGAIN} A prepared solve takes: {', '.join(sorted(PER_SOLVE))}."
        raise InvalidProblem(key, "would change the operator or its levels, which are prepared already", fix)
    if "source" in changes and changes["source"] is None:
        raise InvalidProblem("source", "is None", "Give 0 for no source, or leave it out for the prepared one.")
    if "sides" in changes:
        changes["sides"] = _with_sides(problem, changes["sides"])
    kept = {"equation": "poisson", "shape": problem.shape, "sides": None if problem.sides is None else {}}
    converted = trusted_problem(kept | changes)  # every equation has these keys
    keys = overlaid(problem.given(), {key: getattr(converted, key) for key in changes})
    changed = problem.model_construct(**keys | {"spacing": problem.spacing})
    checks.check_changes(changed, changes)
    return changed


def _with_sides(problem: Problem, given: Any) -> sides.Sides | None:
    if problem.sides is None or given is None:
        if given is not problem.sides:
            raise InvalidProblem("sides", "would change whether the entries are cells or nodes", _PREPARE_AGAIN)
        return None
    given = sides.as_mapping("sides", given, '{"x-": {"value": 1}}')
    names = sides.face_names(len(problem.shape))
    found = dict(zip(names, sides.resolve(problem.sides, problem.shape, problem.axisymmetric), strict=True))
    deciding = sides.deciding_names({**problem.sides, **given}, len(problem.shape), problem.axisymmetric)
    for face, name in ((face, name) for face, name in deciding.items() if name in given):
        old, new = found[face], given[name]
        if isinstance(old, dict) and "h" in old and isinstance(new, Mapping) and set(new) == {"ambient"}:
            new = {"h": old["h"], **new}
        found[face] = new = sides.as_condition(f"sides.{name}", new)
        if not _acts_alike(old, new):
            fix = f"Change only its value, flux or ambient. {_PREPARE_AGAIN}"
            raise InvalidProblem(f"sides.{name}", f"would change the kind of condition on {face}, or its h", fix)
    for name in (name for name in given if name not in deciding.values()):
        sides.resolve(sides.as_sides({name: sides.INSULATED}) or {}, problem.shape, False)  # is it a side at all?
        if name not in problem.sides:
            cause = "would have no effect, since each side that it covers has a more specific name"
            raise InvalidProblem(f"sides.{name}", cause, f"Use the prepared names: {', '.join(problem.sides)}.")
    return found


def _acts_alike(one: sides.Condition, other: sides.Condition) -> bool:
    """Whether two conditions give the same operator. An insulated side is one with a flux of 0."""
    if sides.PERIODIC in (one, other):
        return one == other
    one, other = ({} if isinstance(each, str) else each for each in (one, other))
    return ("value" in one) == ("value" in other) and _equal(one.get("h"), other.get("h"))


def _equal(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one is other or np.array_equal(one, other, equal_nan=True)
    return type(one) is type(other) and bool(one == other)


def share_operator(one: Problem, other: Problem) -> bool:
    keys, others = vars(one), vars(other)
    if keys.keys() != others.keys() or (one.sides is None) != (other.sides is None):
        return False
    if not all(_equal(keys[key], others[key]) for key in keys.keys() - PER_SOLVE):
        return False
    faces = (sides.resolve(each.sides or {}, each.shape, each.axisymmetric) for each in (one, other))
    return all(map(_acts_alike, *faces))
