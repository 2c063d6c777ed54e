"""Fields as kernels take them: raw bytes, whose length tells the type, so that one compiled kernel serves them all."""

from collections.abc import Iterator

import numpy as np

from ugrid_protocol.arrays import Array, FieldValue

from .cores import thread_count
from .tracing import FLOAT32, FLOAT64, LANES, Matrix, Row, Value, Variable, either, homed_loop, kernel, loop, when
from .tracing.simd import bits, first, highest, larger, smaller, spread, unsigned, where
from .tracing.values import INT32

NO_BYTES = np.frombuffer(b"", np.uint8)
CHUNK = 2**14  # the nodes that a thread takes at a time


def raw(values: FieldValue) -> Array:
    """The bytes of an array; none for a number. All are marked read-only, which is part of a kernel's type."""
    if not isinstance(values, np.ndarray):
        return NO_BYTES
    found = values.reshape(-1).view(np.uint8)
    found.flags.writeable = False
    return found


def number(values: FieldValue) -> float:
    """What the bytes of a field are multiplied by."""
    return 1.0 if isinstance(values, np.ndarray) else values


def read_field(field: Row, nodes: Value, places: list[tuple[Value, Value | None]], factor: Value) -> list[Value]:
    """`factor` times the field, at each index and under each mask. A field with no bytes is 1."""
    found = [Variable(spread(factor, FLOAT64)) for _ in places]
    with when(field.size != 0):
        for single in either(field.size == 4 * nodes):
            for variable, place in zip(found, places, strict=True):
                variable.set(variable.get() * field.view(FLOAT32 if single else FLOAT64).load(*place))
    return [variable.get() for variable in found]


def chunks_of(nodes: int) -> int:
    return -(-nodes // CHUNK)


def shared_chunks(begin: Value | int, end: Value, threads: Value) -> Iterator[tuple[Value, Value, Value]]:
    """Loops over a range in chunks, on all threads, with each chunk's number, begin and end."""
    count = (end - begin + (CHUNK - 1)) // CHUNK
    for index in homed_loop(count, smaller(threads, count >> 1)):
        start = index * CHUNK + begin
        yield index, start, smaller(start + CHUNK, end)


@kernel
def _extent(field: Row, kind: Row, kinds: Value, out: Matrix, threads: Value) -> None:
    for index, begin, end in shared_chunks(0, kind.size, threads):
        for element in either(field.size == 4 * kind.size):
            values = field.view(FLOAT32 if element else FLOAT64)
            below, above = (Variable(spread(-np.inf, values.element)) for _ in range(2))
            for j in loop(begin, end, LANES):
                counts = (((spread(kinds, INT32) >> unsigned(kind[j])) & 1) != 0) & first(end - j)
                for everywhere in either(bits(counts) == -1):
                    value = values[j] if everywhere else where(counts, values.load(j, counts), np.nan)
                    below.set(larger(-value, below.get()))
                    above.set(larger(value, above.get()))
            out[index].set_item(0, highest(below.get()))
            out[index].set_item(1, highest(above.get()))


def extent(values: Array, kind: Array, *kinds: int) -> tuple[float, float] | None:
    """The least and the greatest value at the nodes of some kinds; None if there are none. NaN is passed over."""
    out = np.empty((chunks_of(kind.size), 2))
    _extent(raw(values), raw(kind), sum(1 << each for each in kinds), out, thread_count())
    below, above = out.max(axis=0).tolist()
    return (-below, above) if -below <= above else None
