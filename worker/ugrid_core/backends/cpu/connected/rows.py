"""The steps of the cycle on a grid level, each on one row of nodes.

With one material, a level needs no link weights. e is 0 off the free nodes, so the inverse of the diagonal says all
that there is to say of walls, fixed nodes and sinks.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ....native.cells import SEAM, SEAM_SHARE, STRAY, Halving, Pair, Place, is_main, pair_at, places_between, roles_at
from ....native.tracing import FLOAT32, LANES, Row, Value, Variable, add_up, either, integer, when
from ....native.tracing.simd import bits, count_of, evens, first, odds, spread, where, zip_high, zip_low
from .split import Split, coefficients


class Level(NamedTuple):
    """A GridLevel and its Cells.

    With one material it has no `links` and no `sink`. In their place are the diagonal's `inverse`, which is split, and
    for each axis the weight that is the `same` at all links.
    """

    shape: tuple[Any, ...]
    periodic: tuple[Any, ...]
    links: tuple[Any, ...]
    sink: Any
    inverse: Any
    same: tuple[Any, ...]
    halved: tuple[Any, ...]
    roles: Any
    first_stray: Any
    has_seam: Any


class Rows:
    """A level and its vectors, as a kernel sees them."""

    def __init__(self, level: Level, r: Row, e: Row) -> None:
        self.level, self.r, self.e = level, r, e
        self.grid = Halving(level.shape, level.halved)
        self.box, self.split = self.grid.fine, Split(self.grid.fine)

    def forms(self) -> Iterator[bool]:
        """Writes the body with and without link weights."""
        return either(self.level.inverse.size == 0)

    def start(self, weighted: bool, place: Place, odd: Value, factor: Value) -> None:
        """The first half of a sweep from e = 0."""
        nodes, others = Half(self, weighted, place, odd), self.e.since(self.split.start(place, 1 - odd))
        for x in self.box.along_row():
            nodes.e[x >> 1], others[x >> 1] = nodes.weight(x, factor) * nodes.over_diagonal(x, nodes.r(x)), 0

    def relax(self, weighted: bool, place: Place, odd: Value, factor: Value, ahead: list[Row]) -> None:
        """e += factor·D⁻¹(r − A·e) at the even or the odd nodes. It also starts to fetch the rows `ahead`."""
        nodes = Half(self, weighted, place, odd)
        for x in self.box.along_row():
            nodes.e[x >> 1] += nodes.weight(x, factor) * nodes.jacobi_step(x)
            for row in ahead:
                for k in (0, LANES)[: 1 + (row.element == FLOAT32)]:
                    row.prefetch(x + k)

    def finish(self, weighted: bool, place: Place, odd: Value, factor: Value, out: Row) -> None:
        """As `relax`, but the whole row goes to `out`, no longer split."""
        nodes, others = Half(self, weighted, place, odd), self.e.since(self.split.start(place, 1 - odd))
        for x in self.box.along_row():
            new, old = nodes.e[x >> 1] + nodes.weight(x, factor) * nodes.jacobi_step(x), others[x >> 1]
            self.box.store(out.since(self.box.start(place)), x, [where(odd != 0, old, new), where(odd != 0, new, old)])

    def _strays(self, place: Place, x: Value, cursor: Variable) -> Iterator[list[tuple[Value, Value]]]:
        """If 32 nodes have any: for each 16 of them, which they are, and the first one's entry among the parts."""
        with when(self.level.first_stray.item(self.box.row_number(place) + 1) + self.grid.coarse.size > cursor.get()):
            roles = self.level.roles.since(self.box.start(place))
            low, high = (((roles[at] & STRAY) != 0) & first(self.box.columns - at) for at in (x, x + LANES))
            with when(bits(low | high) != 0):
                yield [(low, cursor.get()), (high, cursor.get() + count_of(low))]
                cursor.add(count_of(low) + count_of(high))

    def _first_stray(self, place: Place) -> Variable:
        return Variable(self.grid.coarse.size + self.level.first_stray.item(self.box.row_number(place)))

    def restrict(self, weighted: bool, cells: Place, parts: Row) -> None:
        """For a row of cells, each part's sum of r − A·e."""
        sums, is_first = parts.since(self.grid.coarse.start(cells)), Variable(integer(1))
        for place in places_between(*self.grid.rows_of(cells)):
            halves, cursor = [Half(self, weighted, place, integer(odd)) for odd in (0, 1)], self._first_stray(place)
            for x in self.box.along_row():
                left, roles = [half.residual(x) for half in halves], roles_at(self.level.roles, halves[0].node + x)
                main = [where(is_main(role), values, 0) for role, values in zip(roles, left, strict=True)]
                for at, values, count in self.grid.onto_cells(x, main):
                    sums.store(at, values + where(is_first.get() != 0, 0, sums[at]), count)
                for strays in self._strays(place, x, cursor):
                    for (mask, entry), merge in zip(strays, (zip_low, zip_high), strict=True):
                        parts.store_packed(entry, merge(*left), mask)
            is_first.set(0)

    def correct(self, place: Place, gain: Value, parts: Row) -> None:
        """e += gain times the value of each node's part."""
        cells, cursor = parts.since(self.grid.coarse.start(self.grid.cell_of(place))), self._first_stray(place)

        def add(x: Value, pair: Pair) -> None:
            for odd, values in enumerate(pair):
                self.e[self.split.start(place, odd) + (x >> 1)] += gain * values

        for x in self.box.along_row():
            roles = roles_at(self.level.roles, self.box.start(place) + x)
            main = [is_main(role) & self.box.within(x, odd) for odd, role in enumerate(roles)]
            for pair in self.grid.from_cells(cells, x):
                add(x, [where(mask, values, 0) for mask, values in zip(main, pair, strict=True)])
            for strays in self._strays(place, x, cursor):
                low, high = (parts.load_packed(entry, mask) for mask, entry in strays)
                add(x, [evens(low, high), odds(low, high)])

    def wrap_row(self, place: Place) -> None:
        """Gives the ghosts at the ends of a row the values that they repeat."""
        row, columns = self.e.since(self.split.start(place)), self.box.columns
        for ghost, home in ((integer(-1), columns - 1), (columns, integer(0))):
            row.set_item(self.split.within_row(ghost), row.item(self.split.within_row(home)))

    def wrap_rows(self, axis: int, place: Place) -> None:
        """The same for the two rows of ghosts that lie in line with a row along another axis."""
        length = self.box.lengths[axis]
        for ghost, home in ((integer(-1), length - 1), (length, integer(0))):
            to, source = (self.split.start([*place[:axis], at, *place[axis + 1 :]]) for at in (ghost, home))
            self.e.since(to).copy(self.e.since(source), self.split.length)


class Half:
    """The even or the odd nodes of a row. Methods take the 16 of them among the 32 nodes from x on."""

    def __init__(self, rows: Rows, weighted: bool, place: Place, odd: Value) -> None:
        level, self.weighted, self.node = rows.level, weighted, rows.box.start(place) + odd
        own, west = rows.split.start(place, odd), rows.split.start(place, 1 - odd) + odd - 1
        beyond = [*(own + offset for stride in rows.split.strides for offset in (-stride, stride)), west, west + 1]
        self.rows, self.e, self.near = rows, rows.e.since(own), [rows.e.since(start) for start in beyond]
        self.odd, self.inverse = odd, level.inverse.since(own)

    def r(self, x: Value) -> Value:
        return pair_at(self.rows.r.since(self.node), x)[0]

    def weight(self, x: Value, factor: Value) -> Value:
        """Of each node's step."""
        level, found = self.rows.level, Variable(factor)
        with when(level.has_seam != 0):
            found.set(where((roles_at(level.roles, self.node + x)[0] & SEAM) != 0, SEAM_SHARE * factor, factor))
        return found.get()

    def _coefficients(self, x: Value) -> tuple[list[Value], Value]:
        return coefficients(self.rows.box, self.rows.level.links, self.rows.level.sink, self.node + x)

    def _pulled(self, x: Value) -> Value:
        """Without link weights: r + Σ wₖ·eₖ."""
        near = [row[x >> 1] for row in self.near]
        same = (spread(weight, FLOAT32) for weight in self.rows.level.same)
        return add_up([self.r(x), *(w * (a + b) for w, a, b in zip(same, near[::2], near[1::2], strict=True))])

    def over_diagonal(self, x: Value, values: Value) -> Value:
        """It is 0 off the free nodes."""
        if not self.weighted:
            return values * self.inverse[x >> 1]
        links, sink = self._coefficients(x)
        diagonal = add_up([sink, *links])
        return where((diagonal > 0) & self.rows.box.within(x, self.odd), values / diagonal, 0)

    def residual(self, x: Value) -> Value:
        """r − A·e. It may be anything off the free nodes."""
        here = self.e[x >> 1]
        if not self.weighted:
            return self._pulled(x) - here / self.inverse[x >> 1]
        links, sink = self._coefficients(x)
        flows = [w * (here - row[x >> 1]) for w, row in zip(links, self.near, strict=True)]
        return self.r(x) - add_up([sink * here, *flows])

    def jacobi_step(self, x: Value) -> Value:
        if self.weighted:
            return self.over_diagonal(x, self.residual(x))
        return self.over_diagonal(x, self._pulled(x)) - self.e[x >> 1]
