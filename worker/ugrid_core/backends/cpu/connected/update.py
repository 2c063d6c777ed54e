"""Kernels on the float64 solution. Each fills a row of `out` for every chunk, so that sums keep one order."""

from collections.abc import Iterator

from ....discretise.system import FIXED, FREE
from ....discretise.traced import NodeLanes, Packed, Traced
from ....native.fields import read_field, shared_chunks
from ....native.tracing import FLOAT64, LANES, Matrix, Row, Value, Variable, add_up, kernel, loop, when
from ....native.tracing.simd import absolute, bits, first, highest, larger, spread, total, where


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


@kernel
def change(packed: Packed, vectors: Row, y: Row, scale: Value, kept: Row, u: Row, out: Matrix) -> None:
    """u += Σ yₖ·zₖ / scale, for the zₖ at the addresses in `vectors`. `kept` receives that sum, if it has room."""
    system = Traced(*packed)
    for index, chunk in system.chunks():
        (peak,), inverse = _zeros(1), 1 / scale
        for nodes in chunk:
            (step,) = _zeros(1)
            for k in loop(0, y.size):
                step.add(_wide(kept.at_address(vectors.item(k))[nodes.j]) * y.item(k))
            value = where(nodes.free, step.get(), 0)
            u[nodes.j] += value * inverse
            peak.set(larger(absolute(value), peak.get()))
            with when(kept.size != 0):
                kept[nodes.j] = value
        out[index].set_item(0, highest(peak.get()))


def _links(nodes: NodeLanes, x: Row, faces: slice = slice(None)) -> Iterator[tuple[Value, Value]]:
    """wₖ and x − xₖ, one face at a time."""
    for face, offset in list(enumerate(nodes.system.offsets))[faces]:
        yield nodes.weight(face), _wide(x[nodes.j]) - _wide(x[nodes.j + offset])


@kernel
def measure(packed: Packed, u: Row, scale: Value, r: Row, out: Matrix) -> None:
    """r = scale·(g − Au). `out` receives Σr², max |r| and Σ(scale·D·u)²."""
    for index, chunk in Traced(*packed).chunks(hot=True):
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
            out[index].set_item(k, found)


@kernel
def multiply(packed: Packed, z: Row, p: Row, r: Row, q: Row, out: Matrix) -> None:
    """q = A·z, if q has room. `out` receives z·q, p·q, z·r and p·r."""
    for index, chunk in Traced(*packed).chunks(hot=True):
        sums = _zeros(4)
        for nodes in chunk:
            outflow = add_up(w * difference for w, difference in _links(nodes, z))
            (bulk, rim, _), j = nodes.sink_and_source(), nodes.j
            product = where(nodes.free, (bulk + rim) * _wide(z[j]) + outflow, 0)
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
