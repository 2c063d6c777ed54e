"""Terminals: bodies that each have one value, which is given, or follows from the flow that is given."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array, first_index, is_set
from .errors import InvalidProblem, printable
from .grid import Shape, as_number, axis_names
from .keys import LARGEST, MOST_IN_MATRIX, MOST_TERMINAL_VALUES, MOST_TERMINALS
from .materials import as_numbering
from .nodes import Nodes, Stated, conductivity_keys
from .points import as_points, positions
from .schedules import numbered
from .sides import as_mapping

Condition = dict[str, float]  # {"value": v} or {"flow": q}
Conditions = dict[int, Condition]

FLOATING = "floating"
_LABEL = re.compile(r"\s*0*([1-9]\d{0,18})\s*", re.ASCII)
_EXAMPLE = '{"1": {"value": 5}, "2": {"flow": 0.1}, "3": "floating"}'
_ON_FACE = 1e-9  # of a cell. A point that is meant to lie between two entries may fall short of that by rounding.


def as_terminals(value: Any) -> Any:
    """A field of labels; or the points of {"points": […]}, which wait for the grid."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        value = as_mapping("terminals", value, '{"points": [[0.5, 0.2]]}')
    if not isinstance(value, Mapping):
        return as_numbering("terminals", value)
    if set(value) != {"points"} or value["points"] is None:
        fix = 'Give a field of labels, or write it like {"points": [[0.5, 0.2], [0.5, 0.4]]}, x first.'
        raise InvalidProblem("terminals", "is an object, but does not hold exactly points", fix)
    return as_points("terminals", value["points"], MOST_TERMINALS)


def at_points(points: Any, shape: Shape, spacing: tuple[float, ...], cells: bool) -> Array:
    """The labels, from 1, of the entry that is nearest to each point."""
    places = np.floor(positions("terminals", np.array(points), shape, spacing, cells) + 0.5 + _ON_FACE)
    index = tuple(places.astype(np.intp).clip(0, np.subtract(shape, 1)).T)
    labels, numbers = np.zeros(shape, np.min_scalar_type(len(points))), np.arange(1, len(points) + 1)
    labels[index] = numbers
    for lost in np.flatnonzero(labels[index] != numbers)[:1]:
        cause = f"has its points {lost + 1} and {labels[index][lost]} in the same entry"
        raise InvalidProblem("terminals", cause, "Leave one out, or refine the grid.")
    return np.asarray(as_numbering("terminals", labels))


def as_conditions(value: Any) -> Conditions | None:
    if value is None:
        return None
    given, conditions = as_mapping("terminal_conditions", value, _EXAMPLE), Conditions()
    for name, condition in given.items():
        if not (label := _LABEL.fullmatch(str(name))):
            cause = f"'{printable(str(name))}' is not a terminal's label"
            raise InvalidProblem("terminal_conditions", cause, f"Labels start at 1. Write it like {_EXAMPLE}.")
        if int(label[1]) in conditions:
            raise InvalidProblem("terminal_conditions", f"lists {label[1]} twice", "Keep one.")
        conditions[int(label[1])] = _condition(f"terminal_conditions.{label[1]}", condition)
    return conditions or None


def _condition(key: str, given: Any) -> Condition:
    if isinstance(given, str) and given == FLOATING:
        return {"flow": 0.0}
    fix = 'Give {"value": v}, {"flow": q} or "floating", with a finite number of size at most 1e100.'
    if not (isinstance(given, Mapping) and set(given) in ({"value"}, {"flow"})):
        raise InvalidProblem(key, "is not one value, one flow or floating", fix)
    ((kind, amount),) = given.items()
    try:
        if abs(amount := float(as_number(amount))) <= LARGEST:
            return {kind: amount}
    except (ValueError, OverflowError):
        pass
    raise InvalidProblem(key, f"has a {kind} that is no usable number", fix)


def labels_of(problem: Stated) -> Array:
    """Rising."""
    flat = problem.terminals.reshape(-1)
    found = np.unique(np.append(flat[0], flat[1:][flat[1:] != flat[:-1]]))  # sorting every entry would take far longer
    return found[found != 0].astype(np.int64)


def given_amounts(problem: Stated, labels: Array) -> tuple[Array, Array]:
    """For each of the labels: whether its value is given; and that value, or else its flow."""
    has_value, amounts = np.zeros(len(labels), bool), np.zeros(len(labels))
    if conditions := problem.terminal_conditions:
        places = labels.searchsorted(list(conditions))
        has_value[places] = ["value" in condition for condition in conditions.values()]
        amounts[places] = [amount for condition in conditions.values() for amount in condition.values()]
    return has_value, amounts


def with_values(problem: Stated, labels: Array, values: Array) -> Stated:
    """The problem in which every terminal has its value given."""
    conditions = {label: {"value": value} for label, value in zip(labels.tolist(), values.tolist(), strict=True)}
    return problem.model_copy(update={"terminal_conditions": conditions})


def check_terminals(nodes: Nodes) -> None:
    problem = nodes.problem
    if problem.terminals is None:
        fix = "Give terminals, a field that holds the label of each body."
        if problem.terminal_conditions:
            raise InvalidProblem("terminal_conditions", "is given, but terminals is not", fix)
        raise InvalidProblem("outputs", "lists terminal_matrix, but there are no terminals", fix)
    if not len(labels := labels_of(problem)):
        raise InvalidProblem("terminals", "is 0 everywhere", "Label each body from 1 on, or remove it.")
    if len(labels) > MOST_TERMINALS:
        raise InvalidProblem("terminals", f"has {len(labels):,} labels", f"Give up to {MOST_TERMINALS:,}.")
    for label in sorted((problem.terminal_conditions or {}).keys() - set(labels.tolist()))[:1]:
        some = ", ".join(map(str, labels[:8])) + ", …" * (len(labels) > 8)
        raise InvalidProblem(f"terminal_conditions.{label}", "is for a label that no entry has", f"There are: {some}.")
    if problem.method == "ugrid-paper":
        raise InvalidProblem("method", "is ugrid-paper, which knows no terminals", "Use auto.")
    _check_places(nodes)
    if "terminal_matrix" in problem.outputs:
        _check_matrix(problem, len(labels))
    if (values := len(labels) * len(problem.times or ())) > MOST_TERMINAL_VALUES:
        fix = f"Keep terminals × times to {MOST_TERMINAL_VALUES:,}."
        raise InvalidProblem("times", f"ask for {values:,} values of terminals", fix)


def _check_places(nodes: Nodes) -> None:
    problem, own = nodes.problem, nodes.terminal
    assert own is not None
    insulating = nodes.insulating
    if insulating is not None and nodes.within_contour is not None:
        insulating = insulating & ~nodes.within_contour
    for mask, what, fix in (
        (problem.boundary_mask, "in boundary_mask", "Clear it there: a terminal's value is in terminal_conditions."),
        (nodes.stated_wall, "in a wall", "Move it, or clear the wall there."),
        (insulating, f"where {conductivity_keys(problem)[0]} is 0", "Move it, or give its entries a κ above 0."),
    ):
        if mask is not None and (both := mask & own).any():
            at = first_index(both)
            raise InvalidProblem("terminals", f"has label {problem.terminals[at]} at {list(at)}, {what}", fix)


def _check_matrix(problem: Stated, count: int) -> None:
    if count > MOST_IN_MATRIX:
        fix = f"Keep to {MOST_IN_MATRIX:,}, or leave terminal_matrix out."
        raise InvalidProblem("terminals", f"has {count:,} labels, which is too many for terminal_matrix", fix)
    if problem.times is not None:
        raise InvalidProblem("outputs", "lists terminal_matrix, which is steady", "Remove it, or remove times.")
    for key in (f"velocity_{name}" for name in axis_names(len(problem.shape))):
        if is_set(getattr(problem, key, 0.0)):
            fix = "Remove one of them. result.terminals has each one's value and flow."
            raise InvalidProblem(key, "does not go with terminal_matrix, as a flow has no resistance", fix)


def check_schedules(problem: Stated) -> None:
    for label, name in numbered(problem.schedule, "terminal").items():
        if not any((problem.terminal_conditions or {}).get(label, {}).values()):
            cause = (
                f"is for a driver that is not there: terminal_conditions gives {label} no value or flow other than 0"
            )
            raise InvalidProblem(f"schedule.{name}", cause, "Give it one, such as 1, for the factors to multiply.")
