"""Whether the source balances in the closed regions that have a flow, where only the solution can show it."""

import numpy as np

from ugrid_protocol.arrays import Array

from ..discretise import Discrete
from ..discretise.matrix import entries_of


def imbalance_error(system: Discrete, u: Array) -> float:
    """About how far an imbalance leaves u open: its share of a region's source, times the range of u there.

    An imbalance means that no solution exists. It leaves a residual of one sign, which the error estimate can miss.
    """
    closed = system.closed
    if closed is None or not closed.flowing.any():
        return 0.0
    regions = closed.regions.only(closed.flowing)
    nodes = np.flatnonzero(system.operator.free)
    nodes = nodes[regions.holding(nodes) >= 0]
    region, here, source = regions.holding(nodes), u.take(nodes), system.whole_source().at(nodes)
    _, rows, columns, values = entries_of(system.operator, nodes, pinned=False)
    net = np.bincount(region, source) - np.bincount(region[rows], values * here[columns])
    gross = np.bincount(region, np.abs(source))
    low, high = np.full(regions.total, np.inf), np.full(regions.total, -np.inf)
    np.minimum.at(low, region, here)
    np.maximum.at(high, region, here)
    return float(np.max(np.divide(np.abs(net), gross, np.zeros(len(net)), where=gross > 0) * (high - low)))
