"""A coarse graph from a level and its aggregates.

A coarse link or sink is the sum of the fine ones, each in series with the way from its ends to the middle of their
aggregates. The plain sum would make a uniform medium twice too stiff on every level. One factor for all links would
mend that, but make a barrier, beside which those ways count for nothing, twice too soft.
"""

import itertools
from typing import Any

import numpy as np

from ugrid_protocol.arrays import Array

from ...native import memory
from ...native.scalar import bounds_of_bands, each, helper, scalar_kernel
from .aggregate import Aggregates
from .graphs import NONE, FinestGrid, Graph, largest, link, links, sink

_SLOTS = 2**13
_WAY = 0.6  # from a node to the middle of its aggregate, in units of its strongest link's resistance


@helper
def _share(weight: float, ways: float) -> float:
    """What is left of a weight in series with a resistance."""
    return np.float32(1) / (np.float32(1) + min(weight * ways, np.float32(2 * _WAY)))  # type: ignore[operator]


@scalar_kernel
def _sum_links(
    begin: int, end: int, place: int, slots: Array, fine: Any, of: Aggregates, coarse: Graph, way: float, flow: bool
) -> None:
    """Writes the links of these aggregates from `place` on.

    `slots` remembers, by a hash, where the link to each neighbour went. Should two neighbours collide, one of them
    is listed twice, which does no harm.
    """
    for node in range(begin, end):
        start, drain = place, np.float32(0)
        for member in range(of.begin[node], of.begin[node + 1]):
            i = np.intp(of.members[np.uintp(member)])
            own_way = way / max(largest(fine, i), np.float32(1e-37))
            drain += sink(fine, i) * _share(sink(fine, i), own_way)
            for k in links(fine, i):
                j, weight, tie = link(fine, i, k)
                other = of.parent[np.uintp(j)]
                if (other == node) | (tie == 0):
                    continue
                if other == NONE:
                    drain += weight * _share(tie, own_way)
                    continue
                share = _share(tie, own_way + way / max(largest(fine, j), np.float32(1e-37)))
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
def _count_links(begin: int, end: int, fine: Graph, of: Aggregates) -> int:
    count = 0
    for i in of.members[of.begin[begin] : of.begin[end]]:
        count += fine.end[i] - fine.begin[i]
    return count


def coarsen(fine: FinestGrid | Graph, of: Aggregates, flow: bool, diffusive: bool) -> Graph:
    """Unless `diffusive`, the sums are plain ones, as is right for what a flow carries.

    Each band gets room for all the links of its fine nodes. It uses a fraction, and the rest is never touched.
    """
    count = len(of.leader)
    bounds = bounds_of_bands(count, 2 * len(of.members))
    if isinstance(fine, FinestGrid):
        places = [len(fine.offsets) * int(of.begin[bound]) for bound in bounds]
    else:
        places = [0, *itertools.accumulate(each(lambda *band: _count_links(*band, fine, of), bounds, bounds[1:]))]
    weights, way = memory.empty((places[-1],), np.float32), np.float32(_WAY * diffusive)
    index = np.int32 if places[-1] < 2**31 else np.intp
    coarse = Graph(
        begin=memory.empty((count,), index),
        end=memory.empty((count,), index),
        to=memory.empty((places[-1],), np.int32),
        weights=weights,
        ties=memory.empty(weights.shape, np.float32) if flow else weights,
        sink=memory.empty((count,), np.float32),
        largest=memory.empty((count,), np.float32),
    )
    each(
        lambda *band: _sum_links(*band, np.full(_SLOTS, -1), fine, of, coarse, way, flow),
        bounds,
        bounds[1:],
        places,
    )
    return coarse
