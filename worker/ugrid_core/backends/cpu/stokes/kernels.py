"""Each kernel is one pass over the grid. Those that sum fill a row of `sums` for every chunk, to keep one order."""

from collections.abc import Iterator

from llvmlite import ir

from ....native.fields import shared_chunks
from ....native.tracing import FLOAT32, FLOAT64, LANES, Matrix, Row, Value, Variable, add_up, kernel, loop, when
from ....native.tracing.simd import bits, spread, total, unsigned, where
from ....native.tracing.values import builder, vector_of
from ....stokes.system import BITS, ON_END, others

Block = tuple[Row, ...]
Grid = tuple[Block, tuple[Value, ...], Row]  # the bytes of the faces and the cells; each axis's stride; and its 1/h


def _as_real(whole: Value, element: ir.Type) -> Value:
    return Value(builder().sitofp(whole.raw, vector_of(element)))


def _share(code: Value, element: ir.Type) -> Value:
    """How much of a cell a face stands for."""
    return where((code & ON_END) != 0, spread(0.5, element), 1)


def _rows(grid: Grid, x: Block, j: Value, element: ir.Type) -> Iterator[tuple[int, Value, Value, Value]]:
    """For each part of the block that has an unknown at these 16 nodes: its number, its bytes, x and K·x.

    The caller's body runs only there. K·x is junk at the other nodes.
    """
    codes, strides, inverses = grid
    inverse, dimensions = [spread(inverses.item(axis), element) for axis in range(len(strides))], len(strides)

    def at(part: int, offset: Value | int = 0) -> Value:
        return spread(x[part][j + offset], element)

    for axis, stride in enumerate(strides):
        with when(bits((code := unsigned(codes[axis][j])) != 0) != 0):
            u, share = at(axis), _share(code, element)
            sums = [at(axis, -each) + at(axis, each) for each in strides]
            across = add_up(
                (_as_real((code >> BITS * place) & 7, element) * u - sums[other]) * (inverse[other] * inverse[other])
                for place, other in enumerate(others(axis, dimensions))
            )
            along = (2 * share * u - sums[axis]) * inverse[axis] + (at(-1) - at(-1, -stride))
            yield axis, code, u, share * across + along * inverse[axis]
    with when(bits((code := unsigned(codes[-1][j])) != 0) != 0):
        inflow = add_up((at(axis) - at(axis, stride)) * inverse[axis] for axis, stride in enumerate(strides))
        yield dimensions, code, at(-1), inflow


def _sum() -> Variable:
    return Variable(spread(0, FLOAT64))


@kernel
def apply(grid: Grid, z: Block, out: Block, factors: Row, sums: Matrix, threads: Value) -> None:
    for index, begin, end in shared_chunks(0, z[0].size, threads):
        product = _sum()
        for j in loop(begin, end, LANES):
            for part, code, here, row in _rows(grid, z, j, FLOAT32):
                out[part][j] = found = where(code != 0, row * factors.item(0) + out[part][j] * factors.item(1), 0)
                product.add(spread(here * found, FLOAT64))
        sums[index].set_item(0, total(product.get()))


@kernel
def measure(grid: Grid, x: Block, axis: Value, out: Block, sums: Matrix, threads: Value) -> None:
    for index, begin, end in shared_chunks(0, x[0].size, threads):
        squares, work, excess = _sum(), _sum(), _sum()
        for j in loop(begin, end, LANES):
            for part, code, here, row in _rows(grid, x, j, FLOAT64):
                force = where(code != 0, where(axis == part, _share(code, FLOAT64), 0), 0)
                r = where(code != 0, force - row, 0)
                with when(out[part].size != 0):
                    out[part][j] = r
                squares.add(r * r)
                work.add(force * here)
                excess.add(r * here)
        for place, running in enumerate((squares, work, excess)):
            sums[index].set_item(place, total(running.get()))


@kernel
def combine(out: Row, addresses: Row, factors: Row, threads: Value) -> None:
    for _, begin, end in shared_chunks(0, out.size, threads):
        for j in loop(begin, end, LANES):
            found = Variable(out[j] * factors.item(0))
            for k in loop(0, addresses.size):
                found.add(out.at_address(addresses.item(k))[j] * factors.item(k + 1))
            out[j] = found.get()


@kernel
def dot(codes: Row, one: Row, other: Row, sums: Matrix, threads: Value) -> None:
    """Over the unknowns alone, since the vectors may have images."""
    for index, begin, end in shared_chunks(0, one.size, threads):
        product = _sum()
        for j in loop(begin, end, LANES):
            product.add(spread(where(codes[j] != 0, one[j] * other[j], 0), FLOAT64))
        sums[index].set_item(0, total(product.get()))
