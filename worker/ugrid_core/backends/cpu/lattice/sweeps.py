"""The finest of the connected levels: red-black sweeps, the residual and the coarse correction.

They are numbered stages. Those of one half of the cycle follow one another through the grid, each a row behind the
last along every axis but x, so that the level is read from memory once.

Threads take bands of planes (of rows, in 2D). A stage needs the one before it on both sides, so within a band each
stage covers a plane less at either end; a second round fills the wedges that this leaves. The result is exactly that
of running each stage over the whole grid.
"""

from collections.abc import Callable

from ....native.tracing import LANES, Row, Value, Variable, add_up, either, integer, kernel, loop, shared_loop, when
from ....native.tracing.simd import every_other, first, from_brain, from_east, from_west, larger, smaller, where

# Two sweeps from e = 0, each red and then black; t = r − A·e; e += the coarse correction; two sweeps, black first.
FROM_ZERO, RESIDUAL, CORRECT, STAGES = 0, 4, 5, 10

_TILE_NODES = 5000  # of one plane: the stages' planes then fit in the second-level cache together
_BAND_NODES = 8000

Level = tuple[Row, tuple[Value, ...], tuple[Value, ...], Row]  # of a Lattice: weights, at, offsets and sink
Vectors = tuple[Row, Row, Row, Row, Row]  # r, e, t, each node's aggregate, and the coarse correction


def _row(level: Level, vectors: Vectors, stage: Value, factor: Value, begin: Value, end: Value, parity: Value) -> None:
    (weights, at, offsets, sink), (r, e, t, parent, coarse) = level, vectors
    colour = every_other(parity + stage + where(stage > CORRECT, integer(1), 0))

    def links(j: Value) -> list[Value]:
        return [from_brain(weights[j + place]) for place in at]

    def relaxed(j: Value, left: Value) -> Value:
        diagonal = add_up([*links(j), from_brain(sink[j])])
        return where(diagonal > 0, factor * left / diagonal, 0)

    def with_residual(use: Callable[[Value, Value], None]) -> None:
        # The western neighbours stay in a register. Loading what was just stored would stall each step.
        before = Variable(e[begin - LANES])
        for j in loop(begin, end, LANES):
            here = e[j]
            near = [
                *(e[j + offset] for offset in offsets[:-2]),
                from_west(before.get(), here),
                from_east(here, e[j + LANES]),
            ]
            before.set(here)
            flows = [w * (here - other) for w, other in zip(links(j), near, strict=True)]
            use(j, r[j] - add_up([*flows, from_brain(sink[j]) * here]))

    with when(stage == FROM_ZERO):
        for j in loop(begin, end, LANES):
            e.store(j, where(colour, relaxed(j, r[j]), 0), first(end - j))
    with when(stage == CORRECT):
        for j in loop(begin, end, LANES):
            e.store(j, e[j] + factor * coarse.gather(parent[j]), first(end - j))
    with when((stage != FROM_ZERO) & (stage != CORRECT)):
        for measures in either(stage == RESIDUAL):
            if measures:
                with_residual(lambda j, left: t.store(j, left, first(end - j)))
            else:
                with_residual(lambda j, left: e.store(j, e[j] + relaxed(j, left), colour & first(end - j)))


@kernel
def run(
    level: Level, vectors: Vectors, shape: tuple[Value, ...], factors: Row, start: Value, stop: Value, threads: Value
) -> None:
    """The stages from `start` to before `stop`. `factors` has each stage's weight."""
    offsets, count, planes, columns = level[2], stop - start, shape[0] - 2, shape[-1] - 2
    rows, row_stride = (shape[1] - 2, offsets[3]) if len(shape) == 3 else (integer(1), integer(0))
    tile = larger(_TILE_NODES // columns, 8) if len(shape) == 3 else integer(STAGES)
    most = smaller(planes // (2 * count), planes * rows * columns // _BAND_NODES)
    bands = larger(smaller(most, where(threads > 1, 4 * threads, 1)), 1)
    for wedges in loop(0, 2):
        for _, band in shared_loop(bands - wedges, larger(smaller(threads, bands - wedges), 1)):
            low, high = planes * (band + wedges) // bands, planes * (band + 1) // bands
            # How each end moves inwards from one stage to the next.
            inward = [where(wedges == 1, -1, where(edge, integer(0), 1)) for edge in (low == 0, high == planes)]
            for top in loop(0, (rows + count - 2) // tile + 1):
                for front in loop(low, high + 2 * count):
                    for lag in loop(0, count):
                        plane = front - lag
                        with when((plane >= low + lag * inward[0]) & (plane < high - lag * inward[1])):
                            for y in loop(larger(top * tile - lag, 0), smaller((top + 1) * tile - lag, rows)):
                                begin = (plane + 1) * offsets[1] + (y + 1) * row_stride + 1
                                stage = start + lag
                                _row(level, vectors, stage, factors.item(stage), begin, begin + columns, plane + y)
