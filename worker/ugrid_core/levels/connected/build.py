"""All the levels of one operator."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ugrid_protocol.arrays import Array
from ugrid_protocol.grid import Shape

from ...discretise.system import Operator, System
from ...discretise.traits import Traits
from ...interrupts import look_up
from ...native import memory
from ...native.scalar import Aside
from .aggregate import Aggregates, aggregate, group_graph
from .cells import Cells, largest_ties, sort_into_cells, whole_cells
from .coarsen import Extents, coarsen
from .coarsest import inverse_of
from .finest import finest_level
from .graphs import NONE, WAY, Graph, GridLevel, from_bfloat16
from .halve import halve
from .parts import Parts, graph_of_parts
from .places import Places
from .slices import Sliced, arrange, in_slices

COARSEST = 96  # nodes; a level this small is inverted
_LAST_GRID = 1 / 200  # of the nodes. Smaller levels are visited so often that graphs, run by one kernel, are quicker.
_WEAK_AXIS = 0.3  # cells do not grow along an axis whose links are under this share of the strongest's
_VISIT_COST = 1000  # what a visit to a level costs whatever its size, in nodes
_FEW_LINKS = 1.3  # times those of a grid's node. Pores and two phases have up to 1.2, and rougher media 1.6.
_FEW_STRAYS = 0.15  # of a graph's nodes. Grouping fewer takes longer than the cycles spend on them.

Top = tuple[Graph, Aggregates, Array]  # a level, its members in the finer one, and its nodes' places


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
    """The first of the graphs lies under the last of the grids."""

    shape: Shape
    periodic: tuple[bool, ...]
    finest: GridLevel
    coarser_grids: Sequence[GridLevel] = ()
    cells: Sequence[Cells] = ()  # of each grid
    same_weights: tuple[float, ...] | None = None  # for each axis, if the finest level's links along it are all alike

    @property
    def grids(self) -> list[GridLevel]:
        return [self.finest, *self.coarser_grids]

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(grid.nbytes for grid in self.grids) + sum(cells.nbytes for cells in self.cells)


def _halvings(shape: Shape, strengths: tuple[float, ...]) -> Iterator[tuple[int, ...]]:
    """For one level after another, the axes along which its cells are twice as long as the last one's.

    Where one axis is coupled much more strongly than another, only it is coarsened, until they are even.
    """
    weights, lengths = list(strengths), [n - 2 for n in shape]
    while True:
        strongest = max((w for w, n in zip(weights, lengths, strict=True) if n > 1), default=0)
        yield (halved := tuple(int(w >= _WEAK_AXIS * strongest) for w in weights))
        # An aggregate that is twice as long has the same links along itself, and twice the links across.
        weights = [w if chosen else 2 * w for w, chosen in zip(weights, halved, strict=True)]
        lengths = [-(-n // 2) if chosen else n for n, chosen in zip(lengths, halved, strict=True)]


def _visits(traits: Traits, coarse: list[Sliced]) -> list[bool]:
    """A level gets two steps if it is much smaller than the last one that did, or if they cost next to nothing.

    That is every level of a volume, and every other one in 2D. The plain sums of a strong flow need them more often.
    In 2D conduction the second level's steps spare a fifth of the iterations, and pay if its nodes have few links.
    """
    visits, last, twice = 1, math.inf, []
    for depth, level in enumerate(coarse[:-1]):
        cheap = 2 * visits * (level.nodes + _VISIT_COST) <= max(traits.unknowns / 20, 30 * _VISIT_COST)
        is_sparse = level.links.nodes.size <= _FEW_LINKS * 2 * len(traits.shape) * level.nodes
        is_small = level.nodes * (4.5 if traits.diffusive else 2.5) <= last
        twice.append(cheap or is_small or (depth == 1 and is_sparse and traits.diffusive))
        visits, last = (2 * visits, level.nodes) if twice[-1] else (visits, last)
    return [*twice, False]


def build_levels(system: System, traits: Traits, last_grid: float | None = None) -> ConnectedLevels:
    """Grids follow one another for as long as no cell has a stray, down to one of at most `last_grid` nodes.

    A strong flow needs the Krylov steps of graphs from the start.
    """
    grids, cells, way = [finest_level(system)], list[Cells](), WAY * traits.diffusive
    halvings = _halvings(traits.shape, traits.strengths)
    last_grid = last_grid or max(_LAST_GRID * math.prod(traits.shape), COARSEST * 2 ** len(traits.shape))
    while True:
        look_up()
        fine, halved = grids[-1], next(halvings)
        largest = largest_ties(fine)
        may_go_on = traits.diffusive and math.prod(n - 2 for n in fine.shape) > last_grid
        whole = whole_cells(fine, largest, halved) if may_go_on else None
        cells.append(whole or sort_into_cells(fine, largest, halved))
        coarse = halve(fine, largest, cells[-1], way)
        if not whole:
            break
        grids.append(coarse.level)
    places = Places(fine.shape, halved)
    top = [_first_graph(*graph_of_parts(fine, largest, cells[-1], coarse, way), cells[-1], places)]
    del largest, coarse
    graphs = _coarsen_graph(top, places, halvings, traits)
    finest, *coarser = grids
    return ConnectedLevels(
        **vars(graphs),
        shape=finest.shape,
        periodic=finest.periodic,
        finest=finest,
        coarser_grids=coarser,
        cells=cells,
        same_weights=_same_weights(system.operator),
    )


def _same_weights(operator: Operator) -> tuple[float, ...] | None:
    if not operator.symmetric or any(term.varies for term in operator.conductance):
        return None
    weights = np.array([term.values * term.factor for term in operator.conductance], np.float32)
    return tuple(from_bfloat16((weights.view(np.uint32) + 0x8000) >> 16).tolist())


def _first_graph(graph: Graph, parts: Parts, cells: Cells, places: Places) -> Top:
    """A few strays can be nodes of their own. Many are grouped first, as any graph's nodes are."""
    cell, parent = places.of(parts.node), memory.with_margins((cells.parts,), np.int32)
    parent.fill(NONE)
    if len(cells.strays) <= _FEW_STRAYS * len(cell):
        return graph, Aggregates(parent, parts.entry, np.arange(len(cell) + 1, dtype=np.int32), parts.entry), cell
    of = aggregate(graph, group_graph(graph, cell, places.axes(), parts.size))
    grouped = coarsen(graph, of, Extents(cell, places.axes()), way=0.0)  # these links have their ways already
    return grouped, of._replace(parent=parent, members=parts.entry[of.members]), cell[of.leader]


def build_on_graph(top: Graph, nodes: Array, shape: Shape, traits: Traits) -> GraphLevels:
    """For a graph whose nodes are those of a grid, at these flat indices. It becomes the first coarse level."""
    parent, places = np.full(math.prod(shape), NONE, np.int32), Places(shape, (0,) * len(shape))
    alone = Aggregates(parent, nodes, np.arange(len(nodes) + 1, dtype=np.int32), nodes)
    return _coarsen_graph([(top, alone, places.of(nodes))], places, _halvings(shape, traits.strengths), traits)


def _coarsen_graph(top: list[Top], places: Places, halvings: Iterator[tuple[int, ...]], traits: Traits) -> GraphLevels:
    """The first level comes in a list, so that the caller does not keep it alive: a solve's memory peaks here."""
    level, of, cell = top.pop()
    coarse: list[Sliced] = []
    finer = None
    while True:
        look_up()
        last = len(cell) <= COARSEST
        units = None if last else places.shifts + places.ignored
        arranging = Aside(partial(arrange, level, of, cell, units), worth_it=len(cell) > 5000)
        if not last:
            extents = Extents(cell, places.axes())
            places.grow(next(halvings))
            group = group_graph(level, cell, places.axes())
            if len(coarse) > 2 * places.widths.sum():  # what has not come together by now never will
                group.fill(NONE)
            below = aggregate(level, group)
        order = arranging.result()
        coarse.append(in_slices(level, of, order, finer))
        if last:
            inverse = inverse_of(level, order.place, coarse[-1].size)
            return GraphLevels(level.ties is level.weights, coarse, _visits(traits, coarse), inverse)
        del arranging
        level = coarsen(level, below, extents, WAY * traits.diffusive)
        of, cell, finer = below, cell[below.leader], order
        del extents
