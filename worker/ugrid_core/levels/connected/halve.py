"""The grid level whose nodes are the main parts of another's cells. The sums are those of coarsen.py."""

from typing import Any, NamedTuple

import numpy as np

from ugrid_protocol.arrays import Array

from ...native import memory
from ...native.cells import MAIN, SPANS, STRAY, Halving, Place, is_main, places_between, roles_at
from ...native.cores import thread_count
from ...native.fields import CHUNK
from ...native.tracing import FLOAT32, Row, Value, Variable, homed_loop, integer, kernel, when
from ...native.tracing.simd import bits, every_other_bfloat16, larger, smaller, spread, to_bfloat16, where
from ...native.tracing.values import INT16
from .cells import Cells
from .graphs import TINY, WAY, GridLevel, close_seams, empty_grid


class Halved(NamedTuple):
    level: GridLevel  # it lacks the links of strays
    sizes: Array  # for each cell, its main nodes
    contacts: Array  # and their links to strays


def _share(weight: Value, ways: Value) -> Value:
    return 1 / (1 + smaller(weight * ways, 2 * WAY))


def _along(role: Value, axes: Value | int, way: Value) -> Value:
    """Along an axis that it does not span, a main part has no way to its middle: as in an odd row's last cell."""
    return where((role & axes) == axes, way, 0)


class _Sums:
    """What the even nodes of 16 cells add to them, or the odd ones."""

    def __init__(self, grid: Halving, fine: tuple[Any, ...], odd: int) -> None:
        self.grid, self.odd = grid, odd
        self.fine_links, self.fine_sink, self.largest, self.roles, self.way = fine
        self.sink, *self.links = (Variable(spread(0, FLOAT32)) for _ in range(1 + len(self.fine_links)))
        self.size, self.contacts = (Variable(spread(0, INT16)) for _ in range(2))

    def _way(self, node: Value) -> Value:
        return spread(self.way, FLOAT32) / larger(every_other_bfloat16(self.largest.since(node)), TINY)

    def _ends(self, face: int, node: Value) -> tuple[Value, Value]:
        """A link's weight in the node's equation, and in its neighbour's."""
        at = node if face % 2 else node + self.grid.fine.offsets[face]
        own, theirs = (every_other_bfloat16(self.fine_links[each].since(at)) for each in (face, face ^ 1))
        return own, theirs

    def add(self, node: Value, leads: list[Value]) -> None:
        """`leads` says for each axis whether the nodes are the first of their cells along it."""
        main = is_main(role := roles_at(self.roles, node)[0])
        with when(bits(main) != 0):
            way, sink = self._way(node), where(main, every_other_bfloat16(self.fine_sink.since(node)), 0)
            self.size.add(where(main, spread(1, INT16), 0))
            with when(bits(sink > 0) != 0):
                whole = sum(halved << axis for axis, halved in enumerate(self.grid.halved)) * SPANS
                self.sink.add(sink * _share(sink, _along(role, whole, way)))
            for face, offset in enumerate(self.grid.fine.offsets):
                (own, theirs), beyond = self._ends(face, node), roles_at(self.roles, node + offset)[0]
                tie = where(main, larger(own, theirs), 0)
                self.contacts.add(where(((beyond & STRAY) != 0) & (tie > 0), spread(1, INT16), 0))
                with when(bits(left_out := ((beyond & (MAIN | STRAY)) == 0) & (tie > 0)) != 0):
                    self.sink.add(where(left_out, own * _share(tie, way), 0))
                if face % 2 == 0:
                    with when(leads[face // 2]):
                        axis = SPANS << (face // 2)
                        ways = _along(role, axis, way) + _along(beyond, axis, self._way(node + offset))
                        share = where(main & ((beyond & MAIN) != 0), _share(tie, ways), 0)
                        self.links[face].add(own * share)
                        self.links[face + 1].add(theirs * share)


def _sum_row(grid: Halving, fine: tuple[Any, ...], cells: Place, out: tuple[Any, ...]) -> None:
    links, sink, sizes, contacts = out
    (begins, ends), start = grid.rows_of(cells), grid.coarse.start(cells)
    for x in grid.fine.along_row():
        pair = [_Sums(grid, fine, odd) for odd in (0, 1)]
        for place in places_between(begins, ends):
            leads = [index == begin for index, begin in zip(place, begins, strict=True)]
            for sums in pair:
                sums.add(grid.fine.start(place) + x + sums.odd, [*leads, (grid.halved[-1] & sums.odd) == 0])

        def store(row: Row, variables: list[Variable], x: Value = x) -> None:
            for at, values, count in grid.onto_cells(x, [each.get() for each in variables]):
                row.store(start + at, to_bfloat16(values) if values.type.element == FLOAT32 else values, count)

        for row, name in ((sink, "sink"), (sizes, "size"), (contacts, "contacts")):
            store(row, [getattr(sums, name) for sums in pair])
        for face, row in enumerate(links):
            store(row.since(grid.coarse.offsets[face & ~1]), [sums.links[face] for sums in pair])


@kernel
def _sum_cells(
    shape: tuple[Value, ...], halved: tuple[Value, ...], fine: tuple[Any, ...], out: tuple[Any, ...], threads: Value
) -> None:
    grid = Halving(shape, halved)
    slabs, *others = grid.coarse.lengths[:-1]
    for slab in homed_loop(slabs, smaller(threads, grid.fine.size // CHUNK)):
        for cells in places_between([slab, *[integer(0)] * len(others)], [slab + 1, *others]):
            _sum_row(grid, fine, cells, out)


def halve(fine: GridLevel, largest: Array, cells: Cells, way: float) -> Halved:
    level = empty_grid(cells.shape, fine.periodic, fine.symmetric)
    sizes, contacts = (memory.zeros(level.sink.shape, np.uint8) for _ in range(2))
    given, out = (fine.links, fine.sink, largest, cells.roles, way), (level.links, level.sink, sizes, contacts)
    _sum_cells(fine.shape, cells.halved, given, out, thread_count())
    close_seams(level)
    return Halved(level, sizes, contacts)
