"""The two halves of the safe cycle, with zebra line relaxation.

A sweep solves the tridiagonal system of every other row, or column, exactly (Thomas's algorithm), with the
lines between them held. Here e is a whole vector that starts as zeros, so its empty blocks can be read.
"""

from functools import partial

from ...native.tracing import LANES, Matrix, Row, Value, Variable, either, loop, shared_loop, when
from ...native.tracing.simd import spread, where, zip_low
from .layout import CENTRE, EAST, EMPTY, NORTH, SOUTH, WEST, Table, block_count, pair_count, reciprocal
from .levels import Level, Work
from .steps import Rows, Step, interpolate, new_rings, patch, pipeline, residual, restrict, store_pair, whole


def _solve_row(stencil: Table, r: Rows, e: Rows, pair: Value, half: int, values: Row, ratios: Row) -> None:
    """The residual is vectorised; the recurrence along the row cannot be."""
    zero = Value(values.element(0))
    ratio, value = Variable(zero), Variable(zero)
    for first, a in stencil.blocks(pair):
        values[first] = residual(a, half, r(pair, half)[first], patch(e, pair, first))
        for lane in loop(0, LANES):
            west, centre, east = (a.lane(half, offset, lane) for offset in (WEST, CENTRE, EAST))
            inverse = reciprocal(centre - west * ratio.get())
            ratio.set(east * inverse)
            value.set((values.item(first + lane) - west * value.get()) * inverse)
            values.set_item(first + lane, value.get())
            ratios.set_item(first + lane, ratio.get())
    for b in loop(block_count(stencil.slots) - 1, -1, -1):
        with when(stencil.block(pair, b).slot != EMPTY):
            for j in loop((b + 1) * LANES - 1, b * LANES - 1, -1):
                value.set(values.item(j) - ratios.item(j) * value.get())
                e(pair, half).set_item(j, e(pair, half).item(j) + value.get())


def _solve_columns(level: Level, r: Matrix, e: Matrix, parity: Value, values: Matrix, ratios: Matrix) -> None:
    """One column a lane. Lanes of the other parity get a zero right-hand side, and so stay as they are."""
    stencil, threads = level.stencil, level.bands.threads
    pairs, blocks, y, g = pair_count(stencil.slots), block_count(stencil.slots), whole(values), whole(ratios)
    for _, part in shared_loop(threads, threads):
        begin, end = (blocks * (part + k) // threads for k in (0, 1))
        zero, one = spread(0, e.element), spread(1, e.element)
        chosen = where(parity == 1, zip_low(zero, one), zip_low(one, zero))
        for pair in loop(0, pairs):
            for b in loop(begin, end):
                a, j = stencil.block(pair, b), b * LANES
                with when(a.slot != EMPTY):
                    x, above = patch(whole(e), pair, j), stencil.block(pair - 1, b).slot != EMPTY
                    value, ratio = (where(above, v(pair, -1)[j], zero) for v in (y, g))
                    for half in (0, 1):
                        north, left = a.tap(half, NORTH), chosen * residual(a, half, whole(r)(pair, half)[j], x)
                        inverse = reciprocal(a.tap(half, CENTRE) - north * ratio)
                        y(pair, half)[j] = value = (left - north * value) * inverse
                        g(pair, half)[j] = ratio = a.tap(half, SOUTH) * inverse
        for pair in loop(pairs - 1, -1, -1):
            for b in loop(begin, end):
                with when(stencil.block(pair, b).slot != EMPTY):
                    j = b * LANES
                    value = where(stencil.block(pair + 1, b).slot != EMPTY, y(pair, 2)[j], zero)
                    for half in (1, 0):
                        y(pair, half)[j] = value = y(pair, half)[j] - g(pair, half)[j] * value
                        whole(e)(pair, half)[j] += value


def _residual(stencil: Table, r: Rows, e: Rows, out: Rows, pair: Value) -> None:
    for j, a in stencil.blocks(pair):
        x = patch(e, pair, j)
        store_pair(out, pair, j, [residual(a, half, r(pair, half)[j], x) for half in (0, 1)])


def _relax(level: Level, work: Work) -> None:
    r, e = work.r(level), work.e(level)
    for parity in loop(1, -1, -1):
        for thread, _, begin, end in level.bands.shared():
            space = work.rings[thread]
            for pair in loop(begin, end):
                for odd in either(parity == 1):
                    _solve_row(level.stencil, whole(r), whole(e), pair, odd, space, space.since(r.columns))
    for parity in loop(1, -1, -1):
        _solve_columns(level, r, e, parity, work.smoothed(level), work.spare(level))


def down(fine: Level, coarse: Level, work: Work) -> None:
    """Relaxes e from 0; then the coarse r = R(r − A·e)."""
    r, e, coarse_r = work.r(fine), work.e(fine), work.r(coarse)
    e.flat.clear(e.rows * e.columns)
    _relax(fine, work)
    for thread, _, begin, end in fine.bands.shared():
        (left,) = new_rings(work.rings[thread], r, 1)
        measure = Step(partial(_residual, fine.stencil, whole(r), whole(e), left))
        pipeline([measure, Step(partial(restrict, coarse.restriction, left, coarse_r), above=0)], begin, end)


def up(fine: Level, coarse: Level, work: Work) -> None:
    """e += P·(the coarse e), and relaxes again."""
    e, coarse_e = whole(work.e(fine)), work.e(coarse)
    for _, _, begin, end in fine.bands.shared():
        for pair in loop(begin, end):
            interpolate(fine.slots, coarse.interpolation, coarse_e, e, e, pair)
    _relax(fine, work)
