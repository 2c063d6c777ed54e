"""Many problems in one request.

Its keys are `problems`, a list of each one's keys, and perhaps `shared`, keys for them all. In a frame, the arrays
of problem 3 have names like 3/rhs, and shared ones names like shared/rhs.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .arrays import Array
from .errors import InvalidProblem, printable
from .job import JobError
from .keys import MOST_PROBLEMS, overlaid
from .problem import Problem, parse_problem
from .stokes import axes_of
from .terminals import labels_of

Batch = Sequence[Problem | JobError]  # a problem that was refused is there as its error
_SOLVES_PER_DRIVER = 10  # steady solves that take as long as a run in time. Each of its own stops much sooner.
_SOLVES_FOR_BODIES = 3  # the same for a problem with floating terminals


def effort(problem: Problem) -> float:
    """About how many nodes a steady problem has that takes as long."""
    nodes = math.prod(problem.shape)
    if problem.equation == "stokes":
        return nodes * _SOLVES_PER_DRIVER * len(axes_of(vars(problem)["axis"], len(problem.shape)))
    if problem.terminals is not None:
        nodes *= _SOLVES_FOR_BODIES + len(labels_of(problem)) * ("terminal_matrix" in problem.outputs)
    if problem.times is None:
        return nodes
    steps = problem.times[-1] / problem.time_step if problem.time_step else len(problem.times)
    return (nodes * (1 + len(problem.schedule or ())) + steps) * _SOLVES_PER_DRIVER


def flatten(batch: Batch) -> tuple[dict[str, Any], dict[str, Array]]:
    """The keys and the arrays of a frame."""
    keys = [each.scalars() if isinstance(each, Problem) else {"refused": each.model_dump()} for each in batch]
    problems = ((index, each) for index, each in enumerate(batch) if isinstance(each, Problem))
    return {"problems": keys}, {
        f"{index}/{key}": array for index, each in problems for key, array in each.arrays().items()
    }


def separate(keys: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each problem's keys, with the shared ones filled in."""
    problems, shared = keys.get("problems"), keys.get("shared", {})
    if not (isinstance(problems, list) and all(isinstance(each, dict) for each in (*problems, shared))):
        raise InvalidProblem(
            "problems", "is not a list of objects", 'Send {"shared": {...}, "problems": [{...}, ...]}.'
        )
    if not 0 < len(problems) <= MOST_PROBLEMS:
        raise InvalidProblem(
            "problems", f"has {len(problems):,} entries", f"Send from 1 to {MOST_PROBLEMS:,} at a time."
        )
    owners = {"shared": dict(shared)} | {str(index): dict(each) for index, each in enumerate(problems)}
    for name in keys.keys() - {"problems", "shared"}:
        owner, _, key = name.partition("/")
        if not key or owner not in owners:
            raise InvalidProblem(printable(name), "is not a key of a batch", "Put it in shared, or in a problem.")
        owners[owner][key] = keys[name]
    shared = owners.pop("shared")
    return [overlaid(shared, own) for own in owners.values()]


def parse_batch(each: list[dict[str, Any]], parse: Callable[[dict[str, Any]], Problem] = parse_problem) -> Batch:
    """A problem that is invalid fails alone."""
    batch: list[Problem | JobError] = []
    for keys in each:
        try:
            batch.append(parse(keys))
        except InvalidProblem as error:
            batch.append(JobError.of(error))
    return batch
