"""Kernels of the safe cycle: zebra line relaxation, and the transfers on their own.

A sweep solves the tridiagonal system of every other row, or column, exactly (Thomas's algorithm), with the
lines between them held. Here e is a whole vector that starts as zeros, so its empty blocks can be read.
"""

from functools import partial

from . import steps
from .bands import shared
from .layout import CENTRE, EAST, EMPTY, NORTH, SOUTH, WEST, Table, block_count, pair_count, reciprocal
from .steps import Rows, Step, new_rings, patch, pipeline, residual, store_pair, whole
from .tracing import LANES, Matrix, Row, Value, Variable, either, kernel, loop, team, when
from .tracing.simd import spread, where, zip_low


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


@kernel
def sweep_rows(stencil: Table, r: Matrix, e: Matrix, parity: Value, bands: Matrix, space: Matrix) -> None:
    for thread, _, begin, end in shared(bands):
        for pair in loop(begin, end):
            for odd in either(parity == 1):
                _solve_row(stencil, whole(r), whole(e), pair, odd, space[thread], space[thread].since(r.columns))


@kernel
def sweep_columns(
    stencil: Table, r: Matrix, e: Matrix, parity: Value, threads: Value, values: Matrix, ratios: Matrix
) -> None:
    """One column a lane. Lanes of the other parity get a zero right-hand side, and so stay as they are."""
    pairs, blocks, y, g = pair_count(stencil.slots), block_count(stencil.slots), whole(values), whole(ratios)
    for member in team(threads):
        begin, end = (blocks * (member.number + k) // threads for k in (0, 1))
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


@kernel
def restrict_residual(
    stencil: Table, r: Matrix, e: Matrix, weights: Table, coarse_r: Matrix, bands: Matrix, space: Matrix
) -> None:
    """coarse_r = R(r − A·e)."""
    for thread, _, begin, end in shared(bands):
        (left,) = new_rings(space[thread], r, 1)
        measure = Step(partial(_residual, stencil, whole(r), whole(e), left))
        pipeline([measure, Step(partial(steps.restrict, weights, left, coarse_r), above=0)], begin, end)


@kernel
def interpolate(slots: Matrix, weights: Table, coarse_e: Matrix, e: Matrix, bands: Matrix) -> None:
    """e += P·coarse_e."""
    for _, _, begin, end in shared(bands):
        for pair in loop(begin, end):
            steps.interpolate(slots, weights, coarse_e, whole(e), whole(e), pair)
