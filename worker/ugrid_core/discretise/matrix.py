"""The operator as a sparse matrix on the free nodes."""

from typing import NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from .system import PINNED, WALL, Operator


class Entries(NamedTuple):
    """Entries at one place add up."""

    size: int
    rows: Array
    columns: Array
    values: Array


def entries_of(operator: Operator, nodes: Array, pinned: bool) -> Entries:
    """`nodes` are those of whole regions of free nodes. `pinned` doubles the diagonal where the kinds ask for it."""
    number = np.full(operator.kind.size, -1, np.int32)
    number[nodes] = own = np.arange(len(nodes), dtype=np.int32)
    diagonal, parts = operator.sink.at(nodes), []
    acts = (operator.rim_sink != 0) & (number[operator.rim] >= 0)
    diagonal[number[operator.rim[acts]]] += operator.rim_sink[acts]
    for face in range(len(operator.carried)):
        beyond = operator.homes(nodes, face)
        with np.errstate(all="ignore"):  # towards a wall, the terms may hold anything
            weights = np.where(operator.kind.take(beyond) == WALL, 0, np.add(*operator.link(face, nodes)))
        diagonal += weights
        linked = (number[beyond] >= 0) & (weights != 0)
        parts.append((own[linked], number[beyond[linked]], -weights[linked]))
    if pinned:
        pins = operator.kind.take(nodes) == PINNED
        diagonal[pins] = np.where(diagonal[pins] != 0, 2 * diagonal[pins], 1)
    return Entries(len(nodes), *map(np.concatenate, zip((own, own, diagonal), *parts, strict=True)))
