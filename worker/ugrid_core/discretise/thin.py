"""Finds the parts of a level set that are thinner than a cell, and so slip between the entries.

Across a plate, a distance falls and rises again in a V. If no entry lies within the plate, the V still shows in the
three entries around its bottom: the middle one is the lowest, and the bottom is lower than that by half the
difference of the other two.
"""

from itertools import product

import numpy as np

from ugrid_protocol.arrays import Array

from ..native.fields import raw
from ..native.scalar import bounds_of_bands, in_bands, scalar_kernel

# A V counts as reaching 0 within this share of its slope. A sheet of no thickness is then still a solid; but the
# seam between two solids that abut, where the level set is 0, is no gap.
_MARGIN = 1e-3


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


def thin_parts(distance: Array) -> tuple[Array, Array]:
    """The indices, as [place, axis], of the entries beside a solid that no entry lies in; and of those beside a gap."""
    strides = np.array(distance.strides) // distance.itemsize
    marks, values = np.zeros(distance.size, np.bool_), raw(distance).view(distance.dtype)
    in_bands(_mark_dips, bounds_of_bands(distance.size), values, strides, marks)
    places = np.stack(np.unravel_index(np.flatnonzero(marks), distance.shape), 1)
    outside = distance[*places.T] > 0
    return _hidden(distance, places[outside], 1.0), _hidden(distance, places[~outside], -1.0)


def _hidden(distance: Array, places: Array, sign: float) -> Array:
    """Those of the places beside which `sign` times the level set falls to 0 unseen."""
    if not len(places):
        return places
    steps = np.eye(distance.ndim, dtype=int)
    depth, way = _dips(distance, places, sign)
    here = sign * _at(distance, places)
    # A particle lies off the entry along several axes at once. A seam that is oblique would pass for a gap if its
    # dips were added up in the same way.
    bottom = here - (depth.sum(1) if sign > 0 else depth.max(1))
    found = bottom < sign * _MARGIN * (here + depth.max(1))

    # The tip of a corner often pokes between two entries, which does no harm. It has the body on one side of it, and
    # nothing on the other.
    axis = depth.argmax(1)
    partner = steps[axis] * np.take_along_axis(way, axis[:, None], 1)
    for step in (np.array(step) for step in product((-1, 0, 1), repeat=distance.ndim) if any(step)):
        across = step * (1 - steps[axis])
        body, clear = (
            np.minimum(*(sign * _at(distance, places + side * across + end) for end in (0, partner)))
            for side in (1, -1)
        )
        beyond = np.take_along_axis(_dips(distance, places - across, sign)[0], axis[:, None], 1)[:, 0]
        found &= ~((body <= 0) & (clear > 0) & (sign * _at(distance, places - across) > beyond))
    return places[found & (depth.max(1) > 0)]


def _at(distance: Array, places: Array) -> Array:
    return np.asarray(distance[*places.clip(0, np.subtract(distance.shape, 1)).T], np.float64)


def _dips(distance: Array, places: Array, sign: float) -> tuple[Array, Array]:
    """For each place and axis, how much lower the bottom of a V beside it is, or 0; and on which side that lies."""
    steps = np.eye(distance.ndim, dtype=int)
    here = sign * _at(distance, places)[:, None]
    before, after = (np.stack([sign * _at(distance, places + side * step) for step in steps], 1) for side in (-1, 1))
    inner = (places > 0) & (places < np.subtract(distance.shape, 1))
    is_bottom = inner & (here <= before) & (here <= after)
    return np.where(is_bottom, np.abs(after - before) / 2, 0), np.where(after < before, 1, -1)
