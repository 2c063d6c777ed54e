"""The exact solve on the last level.

A small level is block tridiagonal, a row of nodes to a block: Lᵢ, Dᵢ and Uᵢ couple row i to the row above, to
itself and to the row below. Elimination keeps Mᵢ = (Dᵢ − Lᵢ·Mᵢ₋₁·Uᵢ₋₁)⁻¹ as dense columns in float64. That takes
less time than packing the level for LAPACK, which gets whatever is larger or needs pivoting.
"""

from functools import reduce
from operator import and_

from ...native.tracing import FLOAT64, LANES, Matrix, Row, Value, Variable, add_up, either, integer, kernel, loop, when
from ...native.tracing.simd import lane_is, spread, where
from .layout import CENTRE, TOP, Offset, Table, reciprocal
from .levels import Level

LARGEST_SIDE = 64
_WEAKEST_PIVOT = 0.01  # as a share of its node's diagonal


def _coupling(stencil: Table, i: Value, down: int, x: Row, j: Value) -> Value:
    """16 values of Lᵢ·x, Dᵢ·x or Uᵢ·x, as `down` is −1, 0 or 1."""
    a = stencil.block(i >> 1, j >> 4)
    return add_up(a.tap(i & 1, offset) * x[j + offset[1]] for offset in a.offsets if offset[0] == down)


def _tap(stencil: Table, i: Value, j: Value, offset: Offset) -> Value:
    return stencil.block(i >> 1, j >> 4).lane(i & 1, offset, j & (LANES - 1))


def _is_idle(stencil: Table, i: Value, j: Value) -> Value:
    return reduce(and_, (_tap(stencil, i, j, offset) == 0 for offset in stencil.offsets))


def _invert(stencil: Table, i: Value, m: Matrix, safe: Variable) -> None:
    """Gauss-Jordan in place, without pivoting. Nodes that take no part get zeros."""
    for k in loop(0, m.columns):
        pivot, d = m[k].item(k), _tap(stencil, i, k, CENTRE)
        share = pivot / d
        safe.set(where(_is_idle(stencil, i, k) | (share * share > _WEAKEST_PIVOT**2) & (d != 0), safe.get(), 0))
        m[k].set_item(k, 1)
        for j in loop(0, m.columns, LANES):
            m[k][j] *= reciprocal(pivot)
        for other in loop(0, m.columns):
            factor = m[other].item(k)
            with when((other != k) & (factor != 0)):
                for j in loop(0, m.columns, LANES):
                    m[other][j] = where(lane_is(k - j), 0, m[other][j]) - factor * m[k][j]


@kernel
def eliminate(table: Matrix, like: Row, inverses: Matrix, scratch: Matrix) -> Value:
    """Returns 0 if a pivot was too small. `like` has the levels' precision."""
    stencil = Level(table[table.rows - 1], like.element, False, integer(1)).stencil
    width, safe, v = inverses.columns, Variable(integer(1)), scratch[0].since(1)
    for i in loop(0, inverses.rows // width):
        m = Matrix(inverses[i * width], width, width)
        for c in loop(0, width):
            for j in loop(0, width, LANES):
                v[j] = 0
            for down, right in (offset for offset in stencil.offsets if offset[0] == 1):
                above = _tap(stencil, i - 1, c - right, (down, right))
                with when(above != 0):
                    for j in loop(0, width, LANES):
                        v[j] += above * inverses[(i - 1) * width + c - right][j]
            for j in loop(0, width, LANES):
                a = stencil.block(i >> 1, j >> 4)
                own = sum(where(lane_is(c - right - j), a.tap(i & 1, (0, right)), 0) for right in (-1, 0, 1))
                m[c][j] = own - _coupling(stencil, i, -1, v, j)
        _invert(stencil, i, m, safe)
    return safe.get()


def substitute(stencil: Table, inverses: Matrix, scratch: Matrix, r: Matrix, e: Matrix) -> None:
    """Down the rows, xᵢ = Mᵢ(rᵢ − Lᵢ·xᵢ₋₁); then up, xᵢ −= Mᵢ·Uᵢ·xᵢ₊₁."""
    width, rows, v = inverses.columns, inverses.rows // inverses.columns, scratch[0].since(1)

    def x(i: Value) -> Row:
        return scratch[i + 2].since(1)

    def times_inverse(i: Value, j: Value) -> Value:
        product = Variable(spread(0, FLOAT64))
        for c in loop(0, width):
            product.add(inverses[i * width + c][j] * v.item(c))
        return product.get()

    for i in loop(0, rows):
        for j in loop(0, width, LANES):
            takes_part = stencil.block(i >> 1, j >> 4).tap(i & 1, CENTRE) != 0
            v[j] = where(takes_part, r[TOP + i][LANES + j], 0) - _coupling(stencil, i, -1, x(i - 1), j)
        for j in loop(0, width, LANES):
            x(i)[j] = times_inverse(i, j)
    for j in loop(0, width, LANES):
        e[TOP + rows][LANES + j] = 0  # the second row of the last pair, if the level ends before it
    for i in loop(rows - 1, -1, -1):
        for j in loop(0, width, LANES):
            v[j] = _coupling(stencil, i, 1, x(i + 1), j)
        for j in loop(0, width, LANES):
            e[TOP + i][LANES + j] = x(i)[j] = x(i)[j] - times_inverse(i, j)


@kernel
def unpack(table: Matrix, depth: Value, out: Matrix) -> None:
    """A level's stencil, as [(y, x, row), column]."""
    for finest in either(depth == 0):
        level = Level(table[depth], out.element, finest, integer(1))
        for i in loop(0, level.rows):
            for j in loop(0, level.columns):
                for y, x in level.stencil.offsets:
                    out[(3 * y + x + 4) * level.rows + i].set_item(j, _tap(level.stencil, i, j, (y, x)))
