"""Finds the parts of a level set that are thinner than a cell, and so slip between the entries.

Across a plate, a distance falls and rises again in a V. If no entry lies within the plate, the V still shows in the
two entries on either side of it, and its bottom is where their slopes meet.
"""

from itertools import product

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import beside

from ..native.fields import raw
from ..native.scalar import bounds_of_bands, in_bands, scalar_kernel
from .system import offsets_of

# A V counts as reaching 0 within this share of its slope. A sheet of no thickness is then still a solid; but the
# seam between two solids that abut, where the level set is 0, is no gap.
_MARGIN = 1e-3
_ROWS = 4  # enough to hold a V whose bottom lies beside either of the two outermost entries
# A rough level set dips all over. Samples of these sizes keep the search under about 100 MB, and still hit any plate.
_MOST_DIPS, _MOST_TIPS = 200_000, 5_000


@scalar_kernel
def _mark_dips(begin: int, end: int, values: Array, strides: Array, marks: Array) -> None:
    """Marks the entries that are nearer to 0 than both neighbours along an axis, and no further than they rise."""
    for stride in strides:
        for i in range(max(begin, stride), min(end, len(values) - stride)):
            before, here, after = values[np.uintp(i - stride)], values[np.uintp(i)], values[np.uintp(i + stride)]
            low, high, size = min(abs(before), abs(after)), max(abs(before), abs(after)), abs(here)
            marks[np.uintp(i)] |= (
                (size <= low) & (len(strides) * (high - low) >= size) & (before * after > 0) & (high > size)
            )


def thin_parts(distance: Array, periodic: tuple[bool, ...] = ()) -> tuple[Array, Array]:
    """The indices, as [place, axis], of entries beside a solid that no entry lies in; and of entries beside a gap."""
    found = [_within(distance)]
    for face in range(2 * distance.ndim):
        if distance.shape[face // 2] >= _ROWS:
            found.append(_at_edge(distance, face, any(periodic[face // 2 :][:1])))
    parts, gaps = (np.concatenate(each) for each in zip(*found, strict=True))
    return (np.unique(parts, axis=0), np.unique(gaps, axis=0)) if len(parts) or len(gaps) else (parts, gaps)


def _at_edge(distance: Array, face: int, periodic: bool) -> tuple[Array, Array]:
    """For the two outermost rows. Beyond them are put the other end's rows, or else one that completes a V."""
    axis, last = face // 2, distance.shape[face // 2] - 1
    rows = last - np.arange(_ROWS) if face % 2 else np.arange(_ROWS)
    if periodic:
        beyond = distance.take(last - rows[1::-1], axis)
    else:
        first, second, third = (distance.take([row], axis) for row in rows[:3])
        beyond = first + np.sign(first) * np.abs(third - second)

    def in_grid(places: Array) -> Array:
        row = places[:, axis] - beyond.shape[axis]
        places[:, axis] = rows[row.clip(0, 1)]
        return np.asarray(places[(row == 0) | (row == 1)])

    parts, gaps = _within(np.concatenate([beyond, distance.take(rows, axis)], axis))
    return in_grid(parts), in_grid(gaps)


def slivers(distance: Array, face: int) -> Array:
    """The indices of the cells along a side whose contour lies between their centres and the side.

    A contour that meets the side at a slant always leaves one such cell next to where it crosses. That is left out.
    """
    axis, end = face // 2, -(face % 2)
    if distance.shape[axis] < 2:
        return np.empty((0, distance.ndim), np.intp)
    first, second = (distance.take([row], axis).astype(np.float64) for row in (end, 1 if end == 0 else -2))
    outside, on_side = first > 0, 1.5 * first - 0.5 * second - _MARGIN * np.abs(second - first)
    near_crossing = np.where(outside, beside(~outside), beside(outside))
    places = np.argwhere((outside != (on_side > 0)) & ~near_crossing)
    places[:, axis] = end % distance.shape[axis]
    return places


def _within(distance: Array) -> tuple[Array, Array]:
    """As `thin_parts`, away from the edges of the array."""
    strides = offsets_of(distance.shape)[1::2].copy()
    marks, values = np.zeros(distance.size, np.bool_), raw(distance).view(distance.dtype)
    in_bands(_mark_dips, bounds_of_bands(distance.size), values, strides, marks)
    if not marks.any():
        return (none := np.empty((0, distance.ndim), np.intp)), none
    places = np.stack(np.unravel_index(_at_most(_MOST_DIPS, np.flatnonzero(marks)), distance.shape), 1)
    outside = distance[*places.T] > 0
    return _hidden(distance, places[outside], 1.0), _hidden(distance, places[~outside], -1.0)


def _at_most(count: int, items: Array) -> Array:
    return items[:: len(items) // count + 1]


def _hidden(distance: Array, places: Array, sign: float) -> Array:
    """Those of the places beside which `sign` times the level set falls to 0 unseen."""
    if not len(places):
        return places
    (depth, way), here = _dips(distance, places, sign), sign * _at(distance, places)
    # A particle lies off the entry along several axes at once. A seam that is oblique would pass for a gap if its
    # dips were added up in the same way.
    bottom, deepest = here - (depth.sum(1) if sign > 0 else depth.max(1)), depth.max(1)
    found = _at_most(_MOST_TIPS, np.flatnonzero((deepest > 0) & (bottom < sign * _MARGIN * (here + deepest))))
    places, axis = places[found], np.eye(distance.ndim, dtype=int)[depth[found].argmax(1)]
    return places[~_is_tip(distance, places, axis * way[found], sign)] if len(places) else places


def _is_tip(distance: Array, places: Array, link: Array, sign: float) -> Array:
    """Whether what crosses a link is only the tip of a corner, which does no harm.

    It is if one of the parallel links next to this one ends in the body, and the opposite one is clear of it.
    """
    steps = np.array([step for step in product((-1, 0, 1), repeat=distance.ndim) if any(step)])
    across = steps[:, None] * (link == 0)  # [step, place, axis]

    def is_outside(starts: Array) -> Array:
        return np.asarray((sign * _at(distance, starts) > 0) & (sign * _at(distance, starts + link) > 0))

    # An oblique plate goes on through the line of the opposite link, though perhaps one entry further along it.
    line = places - across + np.arange(-1, 3).reshape(-1, 1, 1, 1) * link
    height, dip = sign * _at(distance, line), (_dips(distance, line, sign)[0] * np.abs(link)).sum(-1)
    is_clear = is_outside(places - across) & ~((height > 0) & (height <= dip)).any(0)
    return np.asarray((is_clear & ~is_outside(places + across)).any(0))


def _at(distance: Array, places: Array) -> Array:
    """The last axis of `places` holds the indices. Beyond the grid, the nearest entry counts."""
    flat = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), distance.shape, "clip")
    return np.asarray(distance.take(flat), np.float64)


def _dips(distance: Array, places: Array, sign: float) -> tuple[Array, Array]:
    """For each place and axis, how much lower the bottom of a V beside it is, or 0; and on which side that lies."""
    steps = np.eye(distance.ndim, dtype=int)
    line = [sign * _at(distance, places[..., None, :] + offset * steps) for offset in range(-2, 3)]
    is_ahead, here = line[3] < line[1], line[2]
    behind, partner, further = (np.where(is_ahead, line[2 + k], line[2 - k]) for k in (-1, 1, 2))
    slope = np.minimum(behind - here, further - partner)  # 0 at the array's edge, and at the end of a level stretch
    return np.where(here <= partner, np.maximum(slope - (partner - here), 0) / 2, 0), np.where(is_ahead, 1, -1)
