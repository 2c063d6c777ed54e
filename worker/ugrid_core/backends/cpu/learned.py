"""The two halves of the cycle with the learned smoother S = D⁻¹(K∘A)D⁻¹, each in one pass over the level.

`k` holds a kernel's four distinct taps for even and for odd rows, with lanes that alternate between its values
for even and odd columns.
"""

from functools import partial

from ...native.tracing import LANES, Row, Value
from .layout import CENTRE, EAST, NORTH, SOUTH, SQUARE, WEST, Table
from .levels import Level, Work
from .steps import (
    Rows,
    Step,
    Sweep,
    coupled,
    interpolate,
    new_rings,
    patch,
    pipeline,
    residual,
    restrict,
    store_pair,
    sweeps,
    whole,
)

# The kernel is symmetric under reflection, so the taps in each of these groups are equal.
GROUPS = ((CENTRE,), (NORTH, SOUTH), (WEST, EAST), SQUARE[5:])


def _scale(stencil: Table, r: Rows, t: Rows, pair: Value) -> None:
    """t = D⁻¹r."""
    for j, a in stencil.blocks(pair):
        store_pair(t, pair, j, [a.inverse(half) * r(pair, half)[j] for half in (0, 1)])


def _smooth(sweep: Sweep, k: Row, t: Rows, e: Rows | None, out: Rows, pair: Value) -> None:
    """out = e + S·r, given t = D⁻¹r."""
    taps = [[k[(half * len(GROUPS) + index) * LANES] for index in range(len(GROUPS))] for half in (0, 1)]
    for j, a in sweep(pair):
        x, values, groups = patch(t, pair, j), [], [group for group in GROUPS[1:] if group[0] in a.offsets]
        for half, (centre, *others) in enumerate(taps):
            pull = sum(tap * coupled(a, half, x, group) for tap, group in zip(others, groups, strict=False))
            values.append(centre * x(half, 0) + (e(pair, half)[j] if e else 0) + a.inverse(half) * pull)
        store_pair(out, pair, j, values)


def _keep_and_measure(sweep: Sweep, r: Rows, e: Rows, kept: Rows, out: Rows, pair: Value) -> None:
    """out = r − A·e, and kept = e."""
    for j, a in sweep(pair):
        x = patch(e, pair, j)
        store_pair(out, pair, j, [residual(a, half, r(pair, half)[j], x) for half in (0, 1)])
        store_pair(kept, pair, j, [x(half, 0) for half in (0, 1)])


def _scaled_residual(sweep: Sweep, r: Rows, e: Rows, t: Rows, pair: Value) -> None:
    """t = D⁻¹(r − A·e)."""
    for j, a in sweep(pair):
        x, values = patch(e, pair, j), []
        for half in (0, 1):
            values.append(a.inverse(half) * (r(pair, half)[j] - coupled(a, half, x, a.offsets[1:])) - x(half, 0))
        store_pair(t, pair, j, values)


def down(k: Row, fine: Level, coarse: Level, work: Work) -> None:
    """e = S·r, and the coarse r = R(r − A·e)."""
    r, e, coarse_r = work.r(fine), work.smoothed(fine), work.r(coarse)
    for thread, _, begin, end in fine.bands.shared():
        t, smoothed, left = new_rings(work.rings[thread], r, 3)
        second, third = sweeps(fine.stencil, coarse.restriction, [r, e], range(1, 3))
        steps = [
            Step(partial(_scale, fine.stencil, whole(r), t)),
            Step(partial(_smooth, second, k, t, None, smoothed)),
            Step(partial(_keep_and_measure, third, whole(r), smoothed, whole(e), left)),
            Step(partial(restrict, coarse.restriction, left, coarse_r), above=0),
        ]
        pipeline(steps, begin, end)


def up(kernels: list[Row], fine: Level, coarse: Level, work: Work) -> None:
    """e += P·(the coarse e); then, with each kernel, e += S(r − A·e)."""
    r, e, out, coarse_e = work.r(fine), work.smoothed(fine), work.e(fine), work.e(coarse)
    for thread, _, begin, end in fine.bands.shared():
        rings = new_rings(work.rings[thread], r, 2 * len(kernels))
        stages = [*rings[::2], whole(out)]
        loops = iter(sweeps(fine.stencil, coarse.interpolation, [r, e, out], range(1, len(rings) + 1)))
        steps = [Step(partial(interpolate, fine.slots, coarse.interpolation, coarse_e, whole(e), stages[0]))]
        for k, before, t, after in zip(kernels, stages, rings[1::2], stages[1:], strict=False):
            steps.append(Step(partial(_scaled_residual, next(loops), whole(r), before, t)))
            steps.append(Step(partial(_smooth, next(loops), k, t, before, after)))
        pipeline(steps, begin, end)
