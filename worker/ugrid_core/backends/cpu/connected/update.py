"""Kernels on the float64 solution. Each fills a row of `out` for every chunk, so that sums keep one order."""

from collections.abc import Iterator

from llvmlite import ir

from ....discretise.system import FIXED, FREE, IMAGE
from ....discretise.traced import NodeLanes, Packed, Traced
from ....native.fields import CHUNK, read_field, shared_chunks
from ....native.tracing import (
    FLOAT64,
    LANES,
    Matrix,
    Row,
    Value,
    Variable,
    add_up,
    either,
    homed_loop,
    kernel,
    loop,
    when,
)
from ....native.tracing.simd import absolute, bits, first, highest, larger, smaller, spread, total, where

Step = tuple[Row, Row, Row]  # the addresses of vectors, their factors, and what receives their sum

_LEAD = 8 * LANES  # beyond a plane, so that no load has to wait for a store that it overlaps
_LEADS_PER_BAND = 2


def _zeros(count: int) -> list[Variable]:
    return [Variable(spread(0, FLOAT64)) for _ in range(count)]


def _wide(v: Value) -> Value:
    return spread(v, FLOAT64)


@kernel
def start(packed: Packed, values: Row, guess: Row, numbers: Row, u: Row) -> None:
    """u = the boundary values, the guess, and 0 in walls."""
    system = Traced(*packed)
    for _, begin, end in shared_chunks(0, system.size, system.threads):
        for j in loop(begin, end, LANES):
            value, kind, within = spread(0, FLOAT64), system.kind[j], first(end - j)
            for k, (field, mask) in enumerate(((values, kind == FIXED), (guess, (kind & FREE) != 0))):
                value = where(mask, read_field(field, system.size, [(j, mask & within)], numbers.item(k))[0], value)
            u.store(j, value, end - j)


def _links(
    nodes: NodeLanes, x: Row, faces: slice = slice(None), element: ir.Type = FLOAT64
) -> Iterator[tuple[Value, Value]]:
    """wₖ and x − xₖ, one face at a time."""
    for face, offset in list(enumerate(nodes.system.offsets))[faces]:
        yield nodes.weight(face, element), x[nodes.j] - x[nodes.j + offset]


class _Change:
    """u += Σ yₖ·zₖ / scale, for the zₖ at the addresses in `vectors`. `kept` receives that sum, if it has room.

    Images change as the nodes that they repeat do, provided that the zₖ have them.
    """

    def __init__(self, kind: Row, step: Step, scale: Value, u: Row) -> None:
        self.kind, (self.vectors, self.y, self.kept), self.inverse, self.u = kind, step, 1 / scale, u
        (self.largest,) = _zeros(1)

    def __call__(self, j: Value) -> None:
        with when(bits(moves := (self.kind[j] & (FREE | IMAGE)) != 0) != 0):
            (step,) = _zeros(1)
            for k in loop(0, self.y.size):
                step.add(_wide(self.kept.at_address(self.vectors.item(k))[j]) * self.y.item(k))
            value = where(moves, step.get(), 0)
            self.u[j] += value * self.inverse
            self.largest.set(larger(absolute(value), self.largest.get()))
            with when(self.kept.size != 0):
                self.kept[j] = value


def _measure(chunk: Iterator[NodeLanes], u: Row, scale: Value, r: Row, out: Row) -> None:
    squares, peak, magnitude = _zeros(3)
    for nodes in chunk:
        outflow, diagonal = _zeros(2)
        for w, difference in _links(nodes, u):
            outflow.add(w * difference)
            diagonal.add(w)
        (bulk, rim, source), here = nodes.sink_and_source(), u[nodes.j]
        value = where(nodes.free, (source - (bulk + rim) * here - outflow.get()) * scale, 0)
        size = where(nodes.free, (diagonal.get() + absolute(bulk + rim)) * (here * scale), 0)
        r[nodes.j] = value
        squares.add(value * value)
        magnitude.add(size * size)
        peak.set(larger(absolute(value), peak.get()))
    for k, found in enumerate((total(squares.get()), highest(peak.get()), total(magnitude.get()))):
        out.set_item(k, found)


@kernel
def correct_and_measure(packed: Packed, step: Step, u: Row, scale: Value, r: Row, out: Matrix) -> None:
    """Changes u (see `_Change`), then r = scale·(g − Au), in one pass: the change runs a plane ahead.

    Each band of chunks has its two ends changed beforehand, since its neighbours read them.
    `out` receives Σr², max |r|, Σ(scale·D·u)² and the largest change.
    """
    system = Traced(*packed)
    lead = (system.offsets[1] + (_LEAD + LANES - 1)) & -LANES
    most = where(system.threads > 1, 2 * system.threads, 1)
    bands = larger(smaller(most, system.size // (_LEADS_PER_BAND * larger(lead, CHUNK))), 1)
    for is_second in loop(0, 2):
        for band in homed_loop(bands, system.threads):
            low, high = (out.rows * each // bands for each in (band, band + 1))
            begin, end = low * CHUNK, smaller(high * CHUNK, (system.size + (LANES - 1)) & -LANES)
            end = where(step[1].size == 0, begin, end)  # with no step, there is nothing to change
            head = smaller(begin + lead, end)
            tail, change = larger(end - lead, head), _Change(system.kind, step, scale, u)

            def ahead(j: Value, change: _Change = change, tail: Value = tail) -> None:
                with when(j + lead < tail):
                    change(j + lead)

            for at_ends in either(is_second == 0):
                if at_ends:
                    for j in loop(begin, head + (end - tail), LANES):
                        change(where(j < head, j, j - head + tail))
                    out[low].set_item(3, highest(change.largest.get()))
                    continue
                for index in loop(low, high):
                    for chunk in system.chunk(index, hot=True, before=ahead):
                        _measure(chunk, u, scale, r, out[index])
                out[low].set_item(3, larger(highest(change.largest.get()), out[low].item(3)))


@kernel
def multiply(packed: Packed, z: Row, p: Row, r: Row, q: Row, out: Matrix) -> None:
    """q = A·z in the precision of z, if q has room. `out` receives z·q, p·q, z·r and p·r."""
    for index, chunk in Traced(*packed).chunks(hot=True):
        sums = _zeros(4)
        for nodes in chunk:
            outflow = add_up(w * difference for w, difference in _links(nodes, z, element=z.element))
            (bulk, rim, _), j = nodes.sink_and_source(with_source=False), nodes.j
            product = where(nodes.free, (bulk + rim) * z[j] + outflow, 0)
            with when(q.size != 0):
                q[j] = product
            for running, (one, other) in zip(sums, ((z, product), (p, product), (z, r[j]), (p, r[j])), strict=True):
                running.add(_wide(one[j]) * other)
        for k, running in enumerate(sums):
            out[index].set_item(k, total(running.get()))


@kernel
def products(packed: Packed, vectors: Row, q: Row, r: Row, out: Matrix) -> None:
    """`out` receives qₖ·q and qₖ·r, for each of the qₖ at the addresses in `vectors`."""
    system = Traced(*packed)
    for index, begin, end in shared_chunks(0, system.size, system.threads):
        for k in loop(0, vectors.size):
            sums = _zeros(2)
            for j in loop(begin, end, LANES):
                for running, other in zip(sums, (q, r), strict=True):
                    running.add(_wide(q.at_address(vectors.item(k))[j]) * other[j])
            for side, running in enumerate(sums):
                out[index].set_item(2 * k + side, total(running.get()))


@kernel
def energy(packed: Packed, u: Row, out: Matrix) -> None:
    """`out` receives Σ w·(u − uₖ)² over the forward links, and Σ sink·(u − source/sink)² over the rim."""
    for index, chunk in Traced(*packed).chunks(hot=True):
        (running,) = _zeros(1)
        for nodes in chunk:
            _, sink, source = nodes.sink_and_source()
            forward = _links(nodes, u, slice(1, None, 2))
            running.add(where(nodes.free, add_up(w * difference * difference for w, difference in forward), 0))
            with when(bits(sink > 0) != 0):
                flow = source - sink * u[nodes.j]
                running.add(where(sink > 0, flow * flow / sink, 0))
        out[index].set_item(0, total(running.get()))
