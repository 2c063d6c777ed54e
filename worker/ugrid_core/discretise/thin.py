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
    (depth, way), here = _dips(distance, places, sign), sign * _at(distance, places)
    # A particle lies off the entry along several axes at once. A seam that is oblique would pass for a gap if its
    # dips were added up in the same way.
    bottom, deepest = here - (depth.sum(1) if sign > 0 else depth.max(1)), depth.max(1)
    found = (deepest > 0) & (bottom < sign * _MARGIN * (here + deepest))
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
    before, here, after = (sign * _at(distance, places[..., None, :] + side * steps) for side in (-1, 0, 1))
    inner = (places > 0) & (places < np.subtract(distance.shape, 1))
    is_bottom = inner & (here <= before) & (here <= after)
    return np.where(is_bottom, np.abs(after - before) / 2, 0), np.where(after < before, 1, -1)
