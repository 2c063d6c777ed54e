"""Kernels on the float64 solution: its start, its corrections, its residual, and the Krylov step's products."""

from functools import cache
from operator import add

from ...discretise.system import FIXED, FREE
from ...native.fields import read_field
from ...native.tracing import FLOAT64, LANES, Matrix, Row, Value, Variable, either, kernel, loop, when
from ...native.tracing.simd import absolute, bits, first, highest, larger, smaller, spread, total, where
from .equation import SINK, SOURCE, Equation, NodeBlock, Packed
from .layout import TOP, UNIFORM, Offset, occupied
from .steps import Patch, Rows, whole

Start = tuple[Row, Row, Row]  # the bytes of the boundary values and of the guess; and both as numbers, if to be used


def _zeros() -> Variable:
    return Variable(spread(0, FLOAT64))


def _stacked(stack: Matrix, like: Matrix, k: Value) -> Rows:
    return whole(Matrix(stack[k * like.rows], like.rows, like.columns))


def _apply(weights: dict[Offset, Value], c: Value, x: Patch, half: int) -> Value:
    """Σ wₖ·(x − xₖ) + c·x."""
    here = x(half, 0)
    return sum((w * (here - x(half + down, right)) for (down, right), w in weights.items()), c * here)


def _start_row(equation: Equation, start: Start, u: Row, i: Value) -> None:
    """Row i of the user's grid: the boundary values, the guess, and 0 in walls."""
    columns, numbers = equation.columns, [start[2].item(k) for k in (0, 1)]
    kinds = equation.kind[i + (TOP - 1)].since(LANES - 1)
    for j in loop(0, columns, LANES):
        within, at, value = first(columns - j), i * columns + j, _zeros()
        for k, mask in enumerate((kinds[j] == FIXED, (kinds[j] & FREE) != 0)):
            with when(bits(mask) != 0):
                (given,) = read_field(start[k], equation.nodes, [(at, mask & within)], numbers[k])
                value.set(where(mask, given, value.get()))
        u.store(at, value.get(), columns - j)
        for k in (0, LANES // 2):
            u.prefetch(at + 2 * columns + k)


def _change(equation: Equation, start: Start, z: Matrix, y: Row, u: Row, pair: Value, largest: Variable) -> None:
    """Sets a pair of rows of u from `start`, if that has numbers; else u += Σ yₖ·zₖ."""
    with when(start[2].size != 0):
        for i in loop(2 * pair + 1, smaller(2 * pair + 3, equation.rows - 1)):
            _start_row(equation, start, u, i)
    with when(y.size != 0):
        factor = y.item(0)
        for j, slot in occupied(equation.slots, pair):
            steps = [Variable(spread(whole(z)(pair, half)[j], FLOAT64) * factor) for half in (0, 1)]
            for k in loop(1, y.size):
                for half, step in enumerate(steps):
                    step.add(spread(_stacked(z, equation.kind, k)(pair, half)[j], FLOAT64) * y.item(k))
            for plain in either(slot == UNIFORM):
                nodes = NodeBlock(equation, pair, j, plain)
                count = equation.columns - 1 - j
                values = [u.load(nodes.index(half), None if plain else first(count)) for half in (0, 1)]
                for half, step in enumerate(steps):
                    change = step.get() if plain else where(nodes.free(half), step.get(), 0)
                    u.store(nodes.index(half), values[half] + change, None if plain else count)
                    largest.set(larger(absolute(change), largest.get()))


def _measure(equation: Equation, u: Row, z: Matrix, scale: Value, r: Matrix, pair: Value, sums: list[Variable]) -> None:
    """A pair of rows of r = scale·(g − Au). It also starts to fetch what the next pair will need."""
    squares, peak, magnitude = sums
    for nodes, weights in equation.blocks(pair):
        values = []
        for half, (c, source) in enumerate(zip(nodes.term(SINK), nodes.term(SOURCE), strict=True)):
            x = cache(lambda down, right, n=nodes, half=half: u.load(n.index(down, right), n.mask(half)))
            value = (source - _apply(weights[half], c, x, half)) * scale
            size = (sum(weights[half].values()) + absolute(c)) * (x(half, 0) * scale)
            if not nodes.plain:
                value, size = (where(nodes.free(half), v, 0) for v in (value, size))
            squares.add(value * value)
            magnitude.add(size * size)
            peak.set(larger(absolute(value), peak.get()))
            values.append(value)
        for half, value in enumerate(values):
            whole(r)(pair, half)[nodes.j] = value
            u.prefetch(nodes.index(4 + half))
            u.prefetch(nodes.index(4 + half, LANES // 2))
            whole(z)(pair, 4 + half).prefetch(nodes.j)


@kernel
def correct_and_measure(
    packed: Packed, u: Row, start: Start, z: Matrix, y: Row, scale: Value, r: Matrix, out: Matrix
) -> None:
    """Changes u (see `_change`), then r = scale·(g − Au), in one pass: the change runs one pair of rows ahead.

    Each band's first and last pair are changed beforehand, since its neighbours read them.
    Each band fills a row of `out`, and the first then receives Σr², max |r|, Σ(scale·D·u)² and the largest change.
    """
    equation = Equation(*packed)
    with when(start[2].size != 0):
        for side in loop(0, 2):
            _start_row(equation, start, u, side * (equation.rows - 1))
    for index in loop(0, equation.bands.count):
        (begin, end), largest = equation.bands.band(index), _zeros()
        for side in loop(0, smaller(end - begin, 2)):
            _change(equation, start, z, y, u, begin + side * (end - 1 - begin), largest)
        out[index].set_item(3, highest(largest.get()))
    for _, index, begin, end in equation.bands.shared():
        sums, largest = [_zeros() for _ in range(3)], Variable(spread(out[index].item(3), FLOAT64))
        for pair in loop(begin, end):
            with when(pair + 2 < end):
                _change(equation, start, z, y, u, pair + 1, largest)
            _measure(equation, u, z, scale, r, pair, sums)
        for k, (variable, gather) in enumerate(zip([*sums, largest], (total, highest) * 2, strict=True)):
            out[index].set_item(k, gather(variable.get()))
    for index in loop(1, equation.bands.count):
        for k, join in enumerate((add, larger) * 2):
            out[0].set_item(k, join(out[index].item(k), out[0].item(k)))


@kernel
def add_direction(packed: Packed, e: Matrix, r: Matrix, z: Matrix, q: Matrix, newest: Value, dots: Matrix) -> None:
    """Stores z = e and q = A·e at place `newest` of their stacks. A row of `dots` sums a band's qₖ·q and qₖ·r."""
    equation = Equation(*packed)
    for _, index, begin, end in equation.bands.shared():
        new_z, new_q = _stacked(z, r, newest), _stacked(q, r, newest)
        for pair in loop(begin, end):
            for nodes, weights in equation.blocks(pair):

                def x(down: int, right: int, nodes: NodeBlock = nodes, pair: Value = pair) -> Value:
                    value = whole(e)(pair, down)[nodes.j + right]
                    return spread(value if nodes.plain else where(nodes.free(down, right), value, 0), FLOAT64)

                for half, c in enumerate(nodes.term(SINK)):
                    product = _apply(weights[half], c, cache(x), half)
                    new_z(pair, half)[nodes.j] = x(half, 0)
                    new_q(pair, half)[nodes.j] = product if nodes.plain else where(nodes.free(half), product, 0)
            for k in loop(0, dots.columns >> 1):
                sums = {new_q: _zeros(), whole(r): _zeros()}
                for j, _ in occupied(equation.slots, pair):
                    for half in (0, 1):
                        old = spread(_stacked(q, r, k)(pair, half)[j], FLOAT64)
                        for other, running in sums.items():
                            running.add(old * other(pair, half)[j])
                for place, running in zip((2 * k, 2 * k + 1), sums.values(), strict=True):
                    dots[index].set_item(place, dots[index].item(place) + total(running.get()))


@kernel
def largest(packed: Packed, e: Matrix, out: Matrix) -> None:
    """max |e| over each band, into the first column of `out`."""
    equation = Equation(*packed)
    for _, index, begin, end in equation.bands.shared():
        peak = Variable(spread(0, e.element))
        for pair in loop(begin, end):
            for j, _ in occupied(equation.slots, pair):
                for half in (0, 1):
                    peak.set(larger(absolute(whole(e)(pair, half)[j]), peak.get()))
        out[index].set_item(0, highest(peak.get()))
