"""All the levels of one operator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape

from ...discretise.system import System, wrap
from ...discretise.traits import Traits
from ...interrupts import look_up
from ...native.scalar import Aside, bounds_of_bands, in_bands, scalar_kernel
from .aggregate import Aggregates, aggregate, group_graph
from .coarsen import coarsen
from .coarsest import inverse_of
from .finest import finest_level, group_finest
from .graphs import NONE, FinestGrid, Graph
from .slices import Sliced, arrange, in_slices

COARSEST = 96  # nodes; a level this small is inverted
_WEAK_AXIS = 0.3  # cells do not grow along an axis whose links are under this share of the strongest's
_VISIT_COST = 1000  # what a visit to a level costs whatever its size, in nodes


@dataclass(frozen=True)
class GraphLevels:
    symmetric: bool
    coarse: list[Sliced]
    twice: list[bool]  # for each coarse level, whether it gets two Krylov steps for each visit to the one above
    inverse: Array  # of the last level, transposed

    @property
    def nbytes(self) -> int:
        return self.inverse.nbytes + sum(level.nbytes for level in self.coarse)


@dataclass(frozen=True)
class ConnectedLevels(GraphLevels):
    shape: Shape
    periodic: tuple[bool, ...]
    finest: FinestGrid

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.finest.weights.nbytes + self.finest.sink.nbytes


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


def _visits(traits: Traits, coarse: list[Sliced]) -> list[bool]:
    """A level gets two steps if it is much smaller than the last one that did, or if they cost next to nothing.

    That is every level of a volume, and every other one in 2D. The plain sums of a strong flow need them more often.
    """
    visits, last, twice = 1, math.inf, []
    for level in coarse[:-1]:
        cheap = 2 * visits * (level.nodes + _VISIT_COST) <= max(traits.unknowns / 20, 30 * _VISIT_COST)
        twice.append(cheap or level.nodes * (4.5 if traits.diffusive else 2.5) <= last)
        visits, last = (2 * visits, level.nodes) if twice[-1] else (visits, last)
    return [*twice, False]


def build_levels(system: System, traits: Traits) -> ConnectedLevels:
    operator, finest = system.operator, finest_level(system)
    shape, halvings = operator.kind.shape, _halvings(operator.kind.shape, traits.strengths)
    look_up()
    of = aggregate(finest, group_finest(finest, operator.kind, halved := next(halvings)))
    wrap(of.parent.reshape(shape), operator.periodic)
    top = [(coarsen(finest, of, not operator.symmetric, traits.diffusive), of)]
    finest = finest._replace(largest=np.empty(0, np.int16))
    del of
    graphs = _coarsen_graph(top, shape, halved, halvings, traits)
    return ConnectedLevels(**vars(graphs), shape=shape, periodic=operator.periodic, finest=finest)


def build_on_graph(top: Graph, nodes: Array, shape: Shape, traits: Traits) -> GraphLevels:
    """For a graph whose nodes are those of a grid, at these flat indices. It becomes the first coarse level."""
    alone = Aggregates(
        np.full(math.prod(shape), NONE, np.int32), nodes, np.arange(len(nodes) + 1, dtype=np.int32), nodes
    )
    return _coarsen_graph([(top, alone)], shape, [False] * len(shape), _halvings(shape, traits.strengths), traits)


def _coarsen_graph(
    top: list[tuple[Graph, Aggregates]],
    shape: Shape,
    halved: list[bool],
    halvings: Iterator[list[bool]],
    traits: Traits,
) -> GraphLevels:
    """Takes from `top` a level, and the grid's nodes that it stands for, in cells doubled along the `halved` axes.

    They come in a list so that the caller does not keep them alive: this is where a solve's memory peaks.
    """
    level, of = top.pop()
    flow, widths = level.ties is not level.weights, [n.bit_length() for n in shape]
    shifts = np.array([sum(widths[axis + 1 :]) for axis in range(len(shape))])
    ignored = np.array(halved, int)  # for each axis, the low bits that cells do not tell apart
    cell = np.empty(len(of.leader), np.intp)
    in_bands(_cells_of, bounds_of_bands(len(cell)), of.leader, np.array(shape), shifts, cell)
    coarse: list[Sliced] = []
    finer = None
    while True:
        look_up()
        last = len(cell) <= COARSEST
        arranging = Aside(
            partial(arrange, level, of, cell, None if last else shifts + ignored), worth_it=len(cell) > 5000
        )
        if not last:
            ignored = np.minimum(ignored + next(halvings), widths)
            masks = ((1 << np.array(widths)) - (1 << ignored)) << shifts
            group = group_graph(level, cell, int(masks.sum()), int(masks[0]))
            if len(coarse) > 2 * sum(widths):  # what has not come together by now never will
                group.fill(NONE)
            below = aggregate(level, group)
        order = arranging.result()
        coarse.append(in_slices(level, of, order, finer))
        if last:
            inverse = inverse_of(level, order.place, coarse[-1].size)
            return GraphLevels(not flow, coarse, _visits(traits, coarse), inverse)
        del arranging
        of, cell, finer = below, cell[below.leader], order
        level = coarsen(level, of, flow, traits.diffusive)
