"""A coarse graph from a level and its aggregates.

A coarse link or sink is the sum of the fine ones, each in series with the way from its ends to the middle of their
aggregates. The plain sum would make a uniform medium twice too stiff on every level. One factor for all links would
mend that, but make a barrier, beside which those ways count for nothing, twice too soft.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ...native import memory
from ...native.scalar import bounds_of_bands, each, helper, in_bands, scalar_kernel
from .aggregate import Aggregates
from .graphs import NONE, TINY, WAY, Graph, empty_graph

_SLOTS = 2**13

_Ways = tuple[float, Array, Array]  # the way's length, the fine nodes' places, and the axes that aggregates span


@helper
def way_of(way: float, largest: float) -> float:
    """The resistance from a node to the middle of its aggregate, given its largest tie."""
    return way / max(largest, np.float32(TINY))  # type: ignore[operator]


@helper
def share_left(weight: float, ways: float) -> float:
    """What is left of a weight in series with a resistance."""
    return np.float32(1) / (np.float32(1) + min(weight * ways, np.float32(2 * WAY)))  # type: ignore[operator]


class Extents(NamedTuple):
    """An aggregate has no way to its middle along an axis that it does not span."""

    places: Array  # of the fine nodes; see places.py
    axes: Array  # for each axis, the bits of a place that tell the fine nodes' cells apart


@scalar_kernel
def _sum_links(
    begin: int, end: int, place: int, slots: Array, fine: Graph, of: Aggregates, coarse: Graph, ways: _Ways, flow: bool
) -> None:
    """Writes the links of these aggregates from `place` on.

    `slots` remembers, by a hash, where the link to each neighbour went. Should two neighbours collide, one of them
    is listed twice, which does no harm.
    """
    way, places, spans = ways
    for node in range(begin, end):
        start, drain = place, np.float32(0)
        for member in range(of.begin[node], of.begin[node + 1]):
            i = np.uintp(of.members[np.uintp(member)])
            own_way = way_of(way, fine.largest[i])
            drain += fine.sink[i] * share_left(fine.sink[i], own_way)
            for k in range(fine.begin[i], fine.end[i]):
                j, weight, tie = np.uintp(fine.to[np.uintp(k)]), fine.weights[np.uintp(k)], fine.ties[np.uintp(k)]
                other = of.parent[j]
                if other == node:
                    continue
                if other == NONE:
                    drain += weight * share_left(tie, own_way)
                    continue
                if way:
                    crossed, their_way = places[i] ^ places[j], way_of(way, fine.largest[j])
                    both = own_way * np.float32(crossed & spans[np.uintp(node)] != 0)
                    share = share_left(tie, both + their_way * np.float32(crossed & spans[np.uintp(other)] != 0))
                    weight, tie = weight * share, tie * share
                slot = np.uintp((other * 2654435761 >> 13) & (_SLOTS - 1))
                at = np.uintp(slots[slot])
                if slots[slot] >= start and coarse.to[at] == other:
                    coarse.weights[at] += weight
                    if flow:
                        coarse.ties[at] += tie
                else:
                    at, slots[slot] = np.uintp(place), place
                    coarse.to[at], coarse.ties[at], coarse.weights[at] = other, tie, weight
                    place += 1
        most = np.float32(0)
        for made in range(start, place):
            most = max(most, coarse.ties[np.uintp(made)])
        coarse.begin[node], coarse.end[node], coarse.sink[node], coarse.largest[node] = start, place, drain, most


@scalar_kernel
def _survey(begin: int, end: int, fine: Graph, of: Aggregates, extents: Extents, spans: Array) -> int:
    """Notes the bits of the axes that each aggregate spans. Returns how many links their members have."""
    count = 0
    for node in range(begin, end):
        crossed, spans[node] = 0, 0
        for i in of.members[of.begin[node] : of.begin[node + 1]]:
            count += fine.end[np.uintp(i)] - fine.begin[np.uintp(i)]
            crossed |= extents.places[np.uintp(i)] ^ extents.places[np.uintp(of.leader[node])]
        for axis in extents.axes:
            spans[node] |= axis if crossed & axis else 0
    return count


def coarsen(fine: Graph, of: Aggregates, extents: Extents, way: float) -> Graph:
    """With a `way` of 0, the sums are plain ones, as is right for what a flow carries.

    Each band gets room for all the links of its fine nodes.
    """
    count, flow = len(of.leader), fine.ties is not fine.weights
    bounds, spans = bounds_of_bands(count, 2 * len(of.members)), memory.empty((count,), np.intp)
    starts = [0, *itertools.accumulate(in_bands(_survey, bounds, fine, of, extents, spans))]
    coarse, ways = empty_graph(count, starts[-1], not flow), (np.float32(way), extents.places, spans)
    each(lambda *band: _sum_links(*band, np.full(_SLOTS, -1), fine, of, coarse, ways, flow), bounds, bounds[1:], starts)
    return coarse
