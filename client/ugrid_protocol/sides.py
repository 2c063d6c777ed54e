"""The conditions on the outer faces of a grid of cells: the key `sides`."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .arrays import Array, FieldValue, as_real, first_index
from .errors import InvalidProblem, printable
from .grid import Shape, axis_names
from .keys import LARGEST

Condition = str | dict[str, FieldValue]
Sides = dict[str, Condition]

INSULATED, PERIODIC = "insulated", "periodic"
FACES = ("x-", "x+", "y-", "y+", "z-", "z+")
NAMES = (*FACES, "x", "y", "z", "*")
PARTS = ("value", "flux", "h", "ambient")

_FORMS = ({"value"}, {"flux"}, {"h", "ambient"})
_CHOICES = 'Give {"value": v}, {"flux": q}, {"h": h, "ambient": T}, "insulated" or "periodic".'


def face_names(dimensions: int) -> list[str]:
    """In the order of the array's axes, so that face f lies on axis f // 2."""
    return [axis + end for axis in axis_names(dimensions) for end in "-+"]


def as_mapping(key: str, value: Any, example: str) -> Mapping[Any, Any]:
    """A mapping, or one written as JSON text, which is how an npz file holds it."""
    if isinstance(value, str):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise InvalidProblem(key, "is text, but not valid JSON", f"Write it like {example}.") from None
    if not isinstance(value, Mapping):
        raise InvalidProblem(key, "is not an object of names and values", f"Write it like {example}.")
    return value


def as_sides(value: Any) -> Sides | None:
    """Checks all that does not depend on the grid."""
    if value is None:
        return None
    given = as_mapping("sides", value, '{"x-": {"value": 1}, "*": "insulated"}')
    for name in given.keys() - set(NAMES):
        fix = f"Use {', '.join(NAMES)}. x- is column 0 and y- is row 0."
        raise InvalidProblem("sides", f"'{printable(str(name))}' is not a side", fix)
    return {name: as_condition(f"sides.{name}", condition) for name, condition in given.items()}


def as_condition(key: str, given: Any) -> Condition:
    if isinstance(given, str):
        if given not in (INSULATED, PERIODIC):
            raise InvalidProblem(key, f"'{printable(given)}' is not a condition", _CHOICES)
        return given
    if not isinstance(given, Mapping):
        raise InvalidProblem(key, "is not a condition", _CHOICES)
    if set(given) not in _FORMS:
        held = printable(" and ".join(map(str, given))) or "nothing"
        raise InvalidProblem(key, f"holds {held}, which is not one whole condition", _CHOICES)
    return {part: _face_values(f"{key}.{part}", values, part == "h") for part, values in given.items()}


def _face_values(key: str, given: Any, is_film: bool) -> FieldValue:
    values = as_real(key, given).astype(np.float64, order="C")
    bad = ~((values >= (0 if is_film else -LARGEST)) & (values <= LARGEST))
    if bad.any():
        at = first_index(bad)
        cause = f"holds {values[at]} at {list(at)}" if at else f"is {values}"
        raise InvalidProblem(key, cause, f"Give a finite number{', 0 or more' * is_film}, of size at most 1e100.")
    return values if values.ndim else float(values)


def deciding_names(sides: Sides, dimensions: int, axisymmetric: bool) -> dict[str, str]:
    """For each face, the most specific name that `sides` has for it, or "". `*` does not reach an axis of symmetry."""
    return {
        face: next((name for name in (face, face[0], "*" * (not axisymmetric or face != "x-")) if name in sides), "")
        for face in face_names(dimensions)
    }


def resolve(sides: Sides, shape: Shape, axisymmetric: bool) -> list[Condition]:
    """The condition on each face, in the order of `face_names`."""
    if len(shape) == 2 and (name := next((name for name in sides if name[0] == "z"), None)):
        raise InvalidProblem(f"sides.{name}", "is given, but the grid has two axes", "Remove it, or give 3D arrays.")
    found: dict[str, Condition] = {}
    for index, (face, name) in enumerate(deciding_names(sides, len(shape), axisymmetric).items()):
        on_axis = axisymmetric and face == "x-"
        found[face] = condition = sides.get(name, INSULATED)
        if axisymmetric and face[0] == "x" and condition == PERIODIC:
            raise InvalidProblem(f"sides.{name}", "is periodic, but x is the radius", "Make only y periodic.")
        if on_axis and condition != INSULATED:
            raise InvalidProblem(f"sides.{name}", "sets a condition on x-, the axis of symmetry", "Set it on x+.")
        wanted = shape[: index // 2] + shape[index // 2 + 1 :]
        for part, values in _arrays_of(condition).items():
            if values.shape != wanted:
                cause = f"has shape {list(values.shape)}, but side {face} has {list(wanted)}"
                raise InvalidProblem(f"sides.{name}.{part}", cause, "Give a number, or one for each cell of the side.")
    for axis in axis_names(len(shape)):
        if (found[f"{axis}-"] == PERIODIC) != (found[f"{axis}+"] == PERIODIC):
            raise InvalidProblem("sides", f"only one end of {axis} is periodic", f'Set "{axis}": "periodic" alone.')
    return list(found.values())


def _arrays_of(condition: Condition) -> dict[str, Array]:
    parts = {} if isinstance(condition, str) else condition
    return {part: values for part, values in parts.items() if isinstance(values, np.ndarray)}


# Binary encodings and the store hold arrays apart from the other keys. A side's go under names like sides.x-.value.
ARRAY_KEYS = tuple(f"sides.{name}.{part}" for name in NAMES for part in PARTS)


def arrays_of(sides: Sides) -> dict[str, Array]:
    return {f"sides.{name}.{part}": values for name in sides for part, values in _arrays_of(sides[name]).items()}


def without_arrays(sides: Sides) -> Sides:
    return {
        name: given if isinstance(given, str) else {k: v for k, v in given.items() if isinstance(v, float)}
        for name, given in sides.items()
    }


def nest_arrays(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    """Puts the arrays that came under such names back into `sides`."""
    if not (apart := [key for key in keys if key in ARRAY_KEYS]):
        return keys
    sides = dict(as_mapping("sides", keys.get("sides", {}), '{"x-": {"value": 1}}'))
    for key in apart:
        _, name, part = key.split(".")
        if not isinstance(condition := sides.get(name, {}), Mapping) or part in condition:
            raise InvalidProblem(key, f"is given, and so is sides.{name}", "Keep one.")
        sides[name] = {**condition, part: keys[key]}
    return {key: value for key, value in keys.items() if key not in apart} | {"sides": sides}
