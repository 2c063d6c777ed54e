"""u on the faces, edges and corners between entries, and from those at any point.

On the face between two entries, what diffuses in from one passes on to the other:

    κ₁·(u₁ − s) + κ₂·(u₂ − s) = 0,

and on a boundary, (q + h·(T − s))·spacing/2 takes the place of the missing entry's term. An edge is balanced in the
same way between the faces around it, and a corner between the edges. This is the interpolation of Dendy's black box
multigrid. It is exact where u is linear in each of several layers, and makes no new maximum.
"""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array, FieldValue, Mask
from ..grid import Index, along
from ..keys import WALL_KEYS
from .patch import Surroundings, opposite

# Along each axis, a place in a patch is at its first entry, between the two, or at its second.
FIRST, BETWEEN, SECOND = range(3)
_TOUCHED = {FIRST: slice(0, 1), BETWEEN: slice(0, 2), SECOND: slice(1, 2)}


class _Conditions(NamedTuple):
    """For each entry of a patch, those on its face towards the other entry along one axis."""

    gain: Array  # (q + h·T)·spacing/2
    film: Array  # h·spacing/2
    held: Mask  # whether u has a given value on the face
    value: Array


def _each(index: Iterable[int | slice]) -> Index:
    """The same index into every point's patch."""
    return (slice(None), *index)


def interpolate(around: Surroundings, entries: Array) -> Array:
    """`entries` holds u in each patch. A point just within a wall gets the value on the wall's surface."""
    conditions = [_conditions(around, axis) for axis in around.axes]
    values = np.zeros((len(entries), *(3 for _ in around.axes)))
    for place in sorted(product(range(3), repeat=len(around.axes)), key=lambda place: place.count(BETWEEN)):
        if BETWEEN in place:
            values[_each(place)] = _balanced(around, conditions, values, place)
        else:
            values[_each(place)] = entries[_each(each // 2 for each in place)]
    for axis, is_second in enumerate(np.unravel_index(around.home, entries.shape[1:])):
        from_face = 2 * around.fractions[:, axis] - 1
        from_face = np.where(is_second, from_face.clip(0, 1), from_face.clip(-1, 0))
        weights = np.stack([np.maximum(-from_face, 0), 1 - np.abs(from_face), np.maximum(from_face, 0)], 1)
        values = values * around.spread(weights, axis)
    return around.sum(values)


def _balanced(around: Surroundings, conditions: list[_Conditions], values: Array, place: tuple[int, ...]) -> Array:
    """u at one place, from the places beside it along each axis on which it lies between entries."""
    touched = _each(_TOUCHED[each] for each in place)
    axes = [axis for axis in around.axes if place[axis] == BETWEEN]
    is_edge = 1 < len(axes) < len(place)  # only there can entries touch at a diagonal and be joined elsewhere
    joined = around.joined(touched) if is_edge else around.connected[touched]
    present, has_free = around.present[touched] & joined, around.sum(around.free[touched] & joined) > 0
    total, weight, plain, count, given, held = np.zeros((6, len(values)))
    for axis in axes:
        for end in (FIRST, SECOND):
            half, beside = along(axis + 1, _TOUCHED[end]), values[_each((*place[:axis], end, *place[axis + 1 :]))]
            conductance = around.sum((around.kappas[axis][touched] * present)[half]) * has_free
            total, weight = total + conductance * beside, weight + conductance
            plain, count = plain + around.sum(present[half]) * beside, count + around.sum(present[half])
        gain, film, is_held, value = (part[touched] * joined for part in conditions[axis])
        total, weight = total + around.sum(gain), weight + around.sum(film)
        given, held = given + around.sum(value * is_held), held + around.sum(is_held)
    # Among fixed entries alone, and where nothing conducts across the place, all entries count alike.
    balanced = np.where(weight > 0, total / np.where(weight > 0, weight, 1), plain / np.maximum(count, 1))
    return np.where(held > 0, given / np.maximum(held, 1), balanced)


def _conditions(around: Surroundings, axis: int) -> _Conditions:
    problem, shape = around.problem, around.wall.shape
    facing_wall = around.free & opposite(around.wall, axis)
    if problem.wall_distance is not None:  # whose condition holds on the contour, and not on the face
        facing_wall &= opposite(around.take(problem.wall_distance) > 0, axis)
    parts = {
        key.removeprefix("wall_"): np.where(facing_wall, opposite(around.take(getattr(problem, key)), axis), 0.0)
        for key in WALL_KEYS
    }
    parts["value"], held = np.zeros(shape), np.zeros(shape, bool)
    for end, side in enumerate(around.nodes.faces[2 * axis : 2 * axis + 2]):
        beyond = around.beyond[axis] & ((around.places[axis] > 0) == end)
        facing_side = around.free & opposite(beyond, axis)
        for part, given in side.items() if isinstance(side, dict) and facing_side.any() else ():
            parts[part] = np.where(facing_side, _on_side(around, axis, given, part == "value"), parts[part])
            held |= facing_side & (part == "value")
    half = around.present * np.float64(problem.spacing[axis] / 2)
    film = parts["h"] * half
    # Where neither the entry nor a film conducts along the axis, a flux gives the face no finite value to tell of.
    flux = np.where((around.kappas[axis] > 0) | (film > 0), parts["flux"], 0)
    return _Conditions(flux * half + film * parts["ambient"], film, held, parts["value"])


def _on_side(around: Surroundings, axis: int, given: FieldValue, extended: bool) -> FieldValue:
    """A side's array at the entries of each patch. If `extended`, it goes on in a straight line beyond its ends."""
    if not isinstance(given, np.ndarray):
        return given
    field = np.expand_dims(given, axis)
    indices = [np.minimum(index, n - 1) for index, n in zip(around.indices, field.shape, strict=True)]
    found = field[tuple(indices)]
    for other in (each for each in around.axes if extended and field.shape[each] > 1):
        inward = np.where(around.places[other] < 0, 1, -1) * around.beyond[other]
        reach = min(2, field.shape[other] - 1)
        here, beside, last = (
            field[(*indices[:other], indices[other] + inward * step, *indices[other + 1 :])] for step in (0, 1, reach)
        )
        near, far = here - beside, beside - last if reach == 2 else here - beside
        found = found + np.clip(near, np.minimum(far, 0), np.maximum(far, 0))  # the lesser slope, so a step adds none
    return found
