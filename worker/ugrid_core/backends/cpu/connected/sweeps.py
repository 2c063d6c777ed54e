"""The finest of the connected levels: red-black sweeps, the residual and the coarse correction.

They are numbered stages. Those of one half of the cycle follow one another through the grid, each a row behind the
last along every axis but x, so that the level is read from memory once.

Threads take bands of planes (of rows, in 2D). A stage needs the one before it on both sides, so within a band each
stage covers a plane less at either end; a second round fills the wedges that this leaves. The result is exactly that
of running each stage over the whole grid.

While it is worked on, e is split: the nodes of even flat index come first, and then those of odd index. A row's nodes
of one colour then lie side by side, and so do their neighbours beyond each face, so no lane of a vector is idle.
"""

from collections.abc import Iterator
from typing import Any

from ....native.tracing import LANES, Row, Value, add_up, homed_loop, integer, kernel, loop, when
from ....native.tracing.simd import evens, every_other_bfloat16, first, larger, smaller, where, zip_high, zip_low

# Two sweeps from e = 0, each red and then black; t = r − A·e; e += the coarse correction; two sweeps, black first;
# and t = e, no longer split.
FROM_ZERO, RESIDUAL, CORRECT, JOIN, STAGES = 0, 4, 5, 10, 11

_TILE_NODES = 4000  # of one plane: the stages' planes then fit in the second-level cache together
_BAND_NODES = 8000

Level = tuple[Row, tuple[Value, ...], tuple[Value, ...], Row]  # of a FinestGrid: weights, at, offsets and sink
Vectors = tuple[Row, Row, Row, Row, Row]  # r, e, t, each node's aggregate, and the coarse correction


def split_place(node: Any, size: Any) -> Any:
    """Where a node is in a split vector of this size."""
    return (node & 1) * (size >> 1) + (node >> 1)


class _Half:
    """Every other node of a row, from `begin` on. k counts them."""

    def __init__(self, level: Level, vectors: Vectors, begin: Value, end: Value) -> None:
        (self.weights, self.at, offsets, self.sink), (self.r, e, _, self.parent, _) = level, vectors
        self.begin, self.count = begin, (end - begin + 1) >> 1
        self.e, *self.near = (e.since(split_place(begin + offset, e.size)) for offset in (0, *offsets))  # type: ignore[operator]

    def __iter__(self) -> Iterator[Value]:
        return loop(0, self.count, LANES)

    def of(self, whole: Row, k: Value) -> Value:
        return evens(whole[self.begin + 2 * k], whole[self.begin + 2 * k + LANES])

    def _links(self, k: Value) -> tuple[list[Value], Value]:
        node = self.begin + 2 * k
        links = [every_other_bfloat16(self.weights.since(node + place)) for place in self.at]
        return links, every_other_bfloat16(self.sink.since(node))

    def residual(self, k: Value) -> Value:
        (links, sink), here = self._links(k), self.e[k]
        flows = [w * (here - other[k]) for w, other in zip(links, self.near, strict=True)]
        return self.of(self.r, k) - add_up([sink * here, *flows])

    def over_diagonal(self, k: Value, values: Value) -> Value:
        links, sink = self._links(k)
        diagonal = add_up([sink, *links])
        return where(diagonal > 0, values / diagonal, 0)

    def store(self, k: Value, values: Value | float) -> None:
        self.e.store(k, values, self.count - k)


def _row(level: Level, vectors: Vectors, stage: Value, factor: Value, begin: Value, end: Value, parity: Value) -> None:
    r, _, t, parent, coarse = vectors
    late = (parity + stage + where(stage > CORRECT, integer(1), 0)) & 1  # whether the stage's colour starts a node in

    def half(skipped: Value | int) -> _Half:
        return _Half(level, vectors, begin + skipped, end)

    def join(k: Value, even: Value, odd: Value) -> None:
        for j, merge in ((begin + 2 * k, zip_low), (begin + 2 * k + LANES, zip_high)):
            t.store(j, merge(even, odd), end - j)

    with when(stage == FROM_ZERO):
        for k in (red := half(late)):
            red.store(k, red.over_diagonal(k, factor * red.of(r, k)))
        for k in (black := half(1 - late)):
            black.store(k, 0)
    with when(stage == CORRECT):
        for skipped in loop(0, 2):
            for k in (nodes := half(skipped)):
                aggregates = where(first(nodes.count - k), nodes.of(parent, k), 0)
                nodes.store(k, nodes.e[k] + factor * coarse.gather(aggregates))
    with when(stage == RESIDUAL):
        even, odd = half(0), half(1)
        for k in even:
            join(k, even.residual(k), odd.residual(k))
    with when(stage == JOIN):
        even, odd = half(0), half(1)
        for k in even:
            join(k, even.e[k], odd.e[k])
    with when((stage != FROM_ZERO) & (stage != RESIDUAL) & (stage != CORRECT) & (stage != JOIN)):
        for k in (nodes := half(late)):
            nodes.store(k, nodes.e[k] + nodes.over_diagonal(k, factor * nodes.residual(k)))


@kernel
def run(
    level: Level, vectors: Vectors, shape: tuple[Value, ...], factors: Row, start: Value, stop: Value, threads: Value
) -> None:
    """The stages from `start` to before `stop`. `factors` has each stage's weight."""
    offsets, count, planes, columns = level[2], stop - start, shape[0] - 2, shape[-1] - 2
    rows, row_stride = (shape[1] - 2, offsets[3]) if len(shape) == 3 else (integer(1), integer(0))
    tile = larger(_TILE_NODES // columns, 8) if len(shape) == 3 else integer(STAGES)
    most = smaller(planes // (2 * count), planes * rows * columns // _BAND_NODES)
    bands = larger(smaller(most, where(threads > 1, 2 * threads, 1)), 1)
    for wedges in loop(0, 2):
        for band in homed_loop(bands - wedges, threads):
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
