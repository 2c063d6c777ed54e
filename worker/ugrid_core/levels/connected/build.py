"""All the levels of one operator."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape

from ...discretise.system import System, wrap
from ...interrupts import look_up
from ...native.scalar import Aside, bounds_of_bands, in_bands, scalar_kernel
from .aggregate import aggregate, group_graph
from .coarsen import coarsen
from .coarsest import inverse_of
from .finest import finest_level, group_finest
from .graphs import NONE, Graph, Lattice
from .slices import Sliced, arrange, in_slices

COARSEST = 96  # nodes; a level this small is inverted
_WEAK_AXIS = 0.3  # cells do not grow along an axis whose links are under this share of the strongest's
_VISIT_COST = 1000  # what a visit to a level costs whatever its size, in nodes


@dataclass(frozen=True)
class ConnectedLevels:
    shape: Shape
    periodic: tuple[bool, ...]
    symmetric: bool
    finest: Lattice
    coarse: list[Sliced]
    twice: list[bool]  # for each coarse level, whether it gets two Krylov steps for each visit to the one above
    inverse: Array  # of the last level, transposed

    @property
    def nbytes(self) -> int:
        arrays = (self.finest.weights, self.finest.sink, self.inverse)
        return sum(array.nbytes for array in arrays) + sum(level.nbytes for level in self.coarse)


@scalar_kernel
def _cells_of(begin: int, end: int, nodes: Array, shape: Array, shifts: Array, cell: Array) -> None:
    """A node's place along each axis, in the bits of one number."""
    for i in range(begin, end):
        rest, cell[i] = np.uint32(nodes[i]), 0
        for axis in range(len(shape) - 1, -1, -1):
            cell[i] |= (np.intp(rest % np.uint32(shape[axis])) - 1) << shifts[axis]
            rest = np.uint32(rest // np.uint32(shape[axis]))


def _halvings(shape: Shape, strengths: tuple[float, ...]) -> Iterator[list[bool]]:
    """For one level after another, the axes along which its cells are twice as long as the last one's.

    Where one axis is coupled much more strongly than another, only it is coarsened, until they are even.
    """
    weights, lengths = list(strengths), [n - 2 for n in shape]
    while True:
        strongest = max((w for w, n in zip(weights, lengths, strict=True) if n > 1), default=0)
        yield (halved := [w >= _WEAK_AXIS * strongest for w in weights])
        # An aggregate that is twice as long has the same links along itself, and twice the links across.
        weights = [w if chosen else 2 * w for w, chosen in zip(weights, halved, strict=True)]
        lengths = [-(-n // 2) if chosen else n for n, chosen in zip(lengths, halved, strict=True)]


def _visits(unknowns: int, coarse: list[Sliced]) -> list[bool]:
    """A level is visited twice as often as the one above, as long as that costs less than the finest level does."""
    visits, twice = 1, []
    for level in coarse[:-1]:
        twice.append(2 * visits * (level.nodes + _VISIT_COST) <= max(unknowns, 30 * _VISIT_COST))
        visits *= 1 + twice[-1]
    return [*twice, False]


def build_levels(system: System, strengths: tuple[float, ...], unknowns: int) -> ConnectedLevels:
    """`strengths` are the typical weights of the links along each axis."""
    operator, finest = system.operator, finest_level(system)
    shape, flow = operator.kind.shape, not operator.symmetric
    halvings, widths = _halvings(shape, strengths), [n.bit_length() for n in shape]
    shifts = np.array([sum(widths[axis + 1 :]) for axis in range(len(shape))])
    ignored = np.array(halved := next(halvings), int)  # for each axis, the low bits that cells do not tell apart

    look_up()
    of = aggregate(finest, group_finest(finest, operator.kind, halved))
    cell = np.empty(len(of.leader), np.intp)
    in_bands(_cells_of, bounds_of_bands(len(cell)), of.leader, np.array(shape), shifts, cell)
    wrap(of.parent.reshape(shape), operator.periodic)
    level: Lattice | Graph = finest
    coarse: list[Sliced] = []
    finer = None
    while True:
        look_up()
        level, largest = coarsen(level, of, flow)
        last = len(cell) <= COARSEST
        arranging = Aside(
            partial(arrange, level, of, cell, None if last else shifts + ignored), worth_it=len(cell) > 5000
        )
        if not last:
            ignored = np.minimum(ignored + next(halvings), widths)
            masks = ((1 << np.array(widths)) - (1 << ignored)) << shifts
            group = group_graph(level, largest, cell, int(masks.sum()), int(masks[0]))
            if len(coarse) > 2 * sum(widths):  # what has not come together by now never will
                group.fill(NONE)
            below = aggregate(level, group)
        order = arranging.result()
        coarse.append(in_slices(level, of, order, finer))
        finer = order
        if last:
            inverse = inverse_of(level, order.place, coarse[-1].size)
            return ConnectedLevels(
                shape, operator.periodic, not flow, finest, coarse, _visits(unknowns, coarse), inverse
            )
        of, cell = below, cell[below.leader]
