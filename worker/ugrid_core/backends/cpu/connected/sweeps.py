"""One pass of the cycle over a grid level: red-black sweeps, between the ways from and to the coarser level.

A pass consists of stages. The first adds a correction, or relaxes from e = 0. The last restricts the residual, or
relaxes and hands e over. Each of the others relaxes one colour. They follow one another through the grid, each a row
behind the last along every axis but x, so that the level is read from memory once.

Threads take bands of planes (of rows, in 2D). A stage needs the one before it on both sides, so within a band each
stage covers a plane less at either end; a second round fills the wedges that this leaves. One of those lies across a
periodic side. The result is exactly that of running each stage over the whole grid.
"""

from collections.abc import Iterator
from typing import Any

from ....native.cells import Place, places_between
from ....native.tracing import FLOAT32, Row, Value, add_up, homed_loop, integer, kernel, loop, when
from ....native.tracing.arrays import row_at
from ....native.tracing.simd import larger, smaller, spread, where
from ....native.tracing.values import INT16
from .rows import Level, Rows

_TILE_NODES = 3000  # of one plane: the stages' planes then fit in the second-level cache together
_LEAST_TILE = 8  # rows
_BAND_NODES = 8000  # fewer are done before another thread has joined in


class _Stages:
    def __init__(self, rows: Rows, correction: Row, out: Row, factors: Row, restricts: Value) -> None:
        self.rows, self.correction, self.out, self.factors = rows, correction, out, factors
        self.corrects, self.restricts = correction.size != 0, restricts != 0

    def _ahead(self, weighted: bool, stage: Value, place: Place) -> list[Row]:
        """This stage's share of what the first ones are about to read. Those would otherwise wait for memory."""
        rows, level, later = self.rows, self.rows.level, [place[0] + stage + 1, *place[1:]]
        node, split = rows.box.start(later), rows.split.start(later)

        def in_turn(arrays: list[Row], element: Any) -> Row:
            address = arrays[0].address
            for turn, array in enumerate(arrays[1:], 2):
                address = where(stage == turn, array.address, address)
            return row_at(address, element)

        vectors = [rows.r.since(node), rows.e.since(split)]
        if not weighted:
            return [in_turn([*vectors, level.inverse.since(split)], FLOAT32)]
        links = [each.since(node) for each in level.links[1::2]]
        return [in_turn(vectors, FLOAT32), in_turn(links, INT16), level.sink.since(node)]

    def run(self, stage: Value, plane: Value, top: Value, bottom: Value) -> None:
        """One stage on some rows of a plane."""
        rows, box = self.rows, self.rows.box
        factor, is_last = spread(self.factors.item(stage), FLOAT32), stage == self.factors.size - 1

        def places() -> Iterator[tuple[Place, Value]]:
            """With whether the stage's colour is that of the odd nodes. Even stages are red."""
            for place in places_between([plane, top][: len(box.lengths) - 1], [plane + 1, bottom]):
                yield place, (sum(place, stage)) & 1

        with when(self.corrects & (stage == 0)):
            for place, _ in places():
                rows.correct(place, factor, self.correction)
        for weighted in rows.forms():
            with when(~self.corrects & (stage == 0)):
                for place, odd in places():
                    rows.start(weighted, place, odd, factor)
            with when((stage > 0) & ~is_last):
                for place, odd in places():
                    rows.relax(weighted, place, odd, factor, self._ahead(weighted, stage, place))
            with when(~self.restricts & is_last):
                for place, odd in places():
                    rows.finish(weighted, place, odd, factor, self.out)
            with when(self.restricts & is_last):
                for place, _ in places():
                    cells = rows.grid.cell_of(place)
                    ends = zip(place, rows.grid.rows_of(cells)[1], strict=True)
                    with when(add_up(end - 1 - index for index, end in ends) == 0):  # once all its rows are ready
                        rows.restrict(weighted, cells, self.out)
        with when(~is_last):
            with when(rows.level.periodic[-1] != 0):
                for place, _ in places():
                    rows.wrap_row(place)
            if len(box.lengths) == 3:
                with when((rows.level.periodic[1] != 0) & (top < bottom)):
                    rows.wrap_rows(1, [plane, top])


class _Order:
    """The order in which `count` stages go through a grid. Its first axis is a `ring` if that is periodic."""

    def __init__(self, rows: Rows, count: Value, threads: Value) -> None:
        lengths, periodic = rows.box.lengths, rows.level.periodic
        self.count, self.threads, self.planes, self.ring = count, threads, lengths[0], periodic[0]
        self.height, self.tile = integer(1), count + 1
        if len(lengths) == 3:  # a plane is cut into tiers of rows, unless its first and last row are neighbours
            self.height = lengths[1]
            self.tile = where(periodic[1] != 0, self.height + count, larger(_TILE_NODES // lengths[2], _LEAST_TILE))
        most = smaller(self.planes // (2 * count + 2), rows.box.size // _BAND_NODES)
        self.bands = larger(smaller(most, where(threads > 1, 2 * threads, 1)), 1)

    def _bound(self, band: Value) -> Value:
        """It is even, so that no cell lies in two bands."""
        return where(band == self.bands, self.planes, (self.planes * band // self.bands) & -2)

    def pieces(self) -> Iterator[tuple[Value, Value, Value, Value]]:
        """Loops over the bands' tiers and then the wedges': with which it is, its ends, and the tier."""
        for wedges in loop(0, 2):
            for band in homed_loop(self.bands + wedges * (self.ring - 1), self.threads):
                for tier in loop(0, (self.height + self.count - 2) // self.tile + 1):
                    yield wedges == 1, self._bound(band + wedges), self._bound(band + 1), tier

    def turns(self, is_wedge: Value, low: Value, high: Value) -> Iterator[Value]:
        """A band goes front by front. A wedge goes stage by stage, since ghosts may lie in the middle of it."""
        return loop(where(is_wedge, 0, low), where(is_wedge, self.count, high + self.count - 1))

    def steps(self, is_wedge: Value, low: Value, high: Value, turn: Value) -> Iterator[tuple[Value, Value]]:
        """Loops over what one turn does, with how many stages lie before each step, and its plane."""
        inward = [where(is_wedge, -1, where(edge, self.ring, 1)) for edge in (low == 0, high == self.planes)]
        for step in loop(0, where(is_wedge, 2 * turn, self.count)):
            lag, plane = where(is_wedge, turn, step), where(is_wedge, low - turn + step, turn - step)
            with when((plane >= low + lag * inward[0]) & (plane < high - lag * inward[1])):
                yield lag, where(plane < self.planes, plane, plane - self.planes)

    def rows(self, tier: Value, lag: Value) -> tuple[Value, Value]:
        return larger(tier * self.tile - lag, 0), smaller((tier + 1) * self.tile - lag, self.height)


@kernel
def run(
    level: Level, vectors: tuple[Row, ...], factors: Row, restricts: Value, start: Value, stop: Value, threads: Value
) -> None:
    """The stages from `start` to before `stop`. `factors` has each stage's weight.

    The vectors are r; e; the parts' correction, which is empty for a start from 0; and what receives the parts'
    residual if the pass `restricts`, and else e.

    Along a periodic first axis, there must be twice as many planes as stages, unless there is only one stage.
    """
    r, e, correction, out = vectors
    rows = Rows(Level(*level), r, e)
    stages, order = _Stages(rows, correction, out, factors, restricts), _Order(rows, stop - start, threads)
    for is_wedge, low, high, tier in order.pieces():
        for turn in order.turns(is_wedge, low, high):
            for lag, plane in order.steps(is_wedge, low, high, turn):
                stages.run(start + lag, plane, *order.rows(tier, lag))
            with when(is_wedge & (low == order.planes)):  # it is the one across the periodic side
                for y in loop(*order.rows(tier, turn)):
                    rows.wrap_rows(0, [integer(0), y][: len(rows.box.lengths) - 1])
